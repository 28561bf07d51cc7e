import warnings

import pytest
from analyses import collisions, write_tree

import anisoflow as af


@pytest.fixture(scope="session")
def branches():
    return collisions()


@pytest.fixture(scope="session")
def events(tmp_path_factory, branches):
    return write_tree(tmp_path_factory.mktemp("input") / "events.root", **branches)


@pytest.fixture
def run(events):
    """Run on the small file, which has too few events for the warnings about statistics."""

    def run(config, **keywords):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", af.StatisticsWarning)
            return af.run(events, config, **keywords)

    return run
