import pytest

from anisoflow.read.models import index, parquet


@pytest.fixture(autouse=True)
def _empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_baskets(monkeypatch):
    """Make a small file as many baskets as a large one has."""
    monkeypatch.setattr(index, "_BASKET_BYTES", 2000)
    monkeypatch.setattr(parquet, "_BASKET_VALUES", 20)
    monkeypatch.setattr("anisoflow.read.models.cursor._BUFFER_BYTES", 700)
    monkeypatch.setattr("anisoflow.read.models.stream.Stream.pieces.__defaults__", (0, 700))
    monkeypatch.setattr("anisoflow.read.models.formats.table._LINES", 13)
