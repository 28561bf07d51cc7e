import os
from pathlib import Path

import pytest
from analyses import collisions, write_tree
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

DATA = Path(os.environ.get("ANISOFLOW_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real files that others wrote, which is not part of the project."""
    if not DATA.is_dir():
        reason = f"no folder of real files at {DATA}; set ANISOFLOW_DATA"
        if os.environ.get("ANISOFLOW_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA


@pytest.fixture(scope="session")
def branches():
    return collisions()


@pytest.fixture(scope="session")
def events(tmp_path_factory, branches):
    return write_tree(tmp_path_factory.mktemp("input") / "events.root", **branches)
