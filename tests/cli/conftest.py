import pytest
from analyses import collisions, write_tree


@pytest.fixture(scope="session")
def branches():
    return collisions()


@pytest.fixture(scope="session")
def events(tmp_path_factory, branches):
    return write_tree(tmp_path_factory.mktemp("input") / "events.root", **branches)


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
