import tarfile
from pathlib import Path

import pytest
from fixtures import cases


@pytest.fixture(scope="session")
def frozen(tmp_path_factory):
    """A folder with what release 0.1 stored, and with the inputs that it was given."""
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(Path(cases.__file__).with_name("release-0.1.tar.xz")) as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    cases.write_inputs(folder)
    return folder
