import pytest
from fixtures import cases
from release.comparison import unpack


@pytest.fixture(scope="session")
def frozen(tmp_path_factory):
    """A folder with what release 0.1 stored, and with the inputs that it was given."""
    folder = tmp_path_factory.mktemp("release")
    unpack("0.1", folder)
    cases.write_inputs(folder)
    return folder
