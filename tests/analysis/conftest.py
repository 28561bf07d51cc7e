import warnings

import pytest

import anisoflow as af


@pytest.fixture
def run(events):
    """Run on the small file, which has too few events for the warnings about statistics."""

    def run(config, **keywords):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", af.StatisticsWarning)
            return af.run(events, config, **keywords)

    return run
