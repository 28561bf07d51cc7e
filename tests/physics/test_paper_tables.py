"""The paper's simulations with a fraction of its events; ``nox -s paper`` runs them whole."""

import importlib.util
import sys
from pathlib import Path

import pytest

_spec = importlib.util.spec_from_file_location(
    "paper_tables", Path(__file__).parents[2] / "validation" / "paper.py"
)
tables = sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(tables)

FRACTION = {"I": 0.1, "II": 0.01, "III": 0.3, "IV": 0.3}


@pytest.mark.parametrize(
    "index", range(len(tables.ROWS)), ids=[f"{row.table}: {row.name}" for row in tables.ROWS]
)
def test_the_corrected_flow_is_the_truth(index):
    for entry in tables.simulate(index, FRACTION[tables.ROWS[index].table]):
        assert entry.passes, str(entry)
        if entry.row.pairs and entry.result == tables.V2_2:
            assert entry.pull > 20
