import os
from pathlib import Path

import pytest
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
