"""Print the tables of docs/explanation/speed.md, and draw its figure, or only the named parts."""

from __future__ import annotations

import argparse

import commands
import filling
import growth
import models
import variations

PARTS = {
    part.__name__: part
    for part in (
        filling.rates,
        filling.stages,
        filling.peers,
        growth.scaling,
        growth.ten_times,
        growth.large,
        commands.files,
        models.models,
        variations.variations,
        commands.start_up,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*PARTS, []], metavar="|".join(PARTS))
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()
