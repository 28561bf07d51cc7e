"""``anisoflow compile``: compile every kernel now, so that no job has to."""

from __future__ import annotations

import argparse
from typing import Any

from anisoflow.cli import process
from anisoflow.errors import InputError, collecting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Run it as the last step of building a container image. The code is for one kind of "
        "processor. For an image that suits any with AVX2, set NUMBA_CPU_NAME=haswell and an "
        "empty NUMBA_CPU_FEATURES, both when building it and when running it."
    )


def execute(args: argparse.Namespace) -> None:
    process.prepare_to_fill()
    from numba.core.registry import cpu_target

    from anisoflow.kernels.formulas import evaluate

    if (folder := evaluate.stats.cache_path) is None:  # type: ignore[attr-defined]
        raise InputError(
            "There is no writable folder for the compiled code. Run this as the user who "
            "installed anisoflow, or name a folder in NUMBA_CACHE_DIR."
        )
    with collecting([]):
        use_every_kernel()
    _, processor, _ = cpu_target.target_context.codegen().magic_tuple()
    print(f"The kernels are compiled for {processor}, in {folder}")


def use_every_kernel() -> None:
    """Fill every method with a few tracks. A kernel compiles for each precision that it meets."""
    import awkward as ak
    import hist
    import numpy as np

    import anisoflow as af
    from anisoflow.engine.axes import count_into
    from anisoflow.kernels.text import find_lines, parse_rows
    from anisoflow.tracks.flat import Column

    text, (slots, fields, starts) = np.frombuffer(b"1\n", np.uint8), np.zeros((3, 1), np.int64)
    parse_rows(text, 0, slots, np.empty((1, 1)), fields, starts)
    find_lines(text, 0, starts, np.empty(1, np.uint8))
    x = np.random.default_rng(0).uniform(-3, 3, (40, 20))
    axes = hist.axis.Regular(2, 0, 3, name="pt"), hist.axis.Variable([-3, 0, 3], name="phi")
    zeros = af.LeeYangZeros().fill(phi=x)
    methods: list[Any] = [
        af.Cumulants(*axes, fixed_multiplicity=10),
        af.Correlators(["{2'} {-2''}"], *axes),
        af.EventPlane(*axes),
        af.PairCorrelations(*axes),
        af.InterpolatedCumulants(*axes),
        af.LeeYangZeros(*axes, first_pass=zeros),
        af.Ridge(axes[0], eta=(-3, 3), subsamples=2),
    ]
    for first in (x, x.astype(np.float32)):
        count_into(hist.Hist(axes[0]), [Column(first.ravel())], first.ravel() > 0)
        for second in (x, x.astype(np.float32)):
            af.fill_together(methods, phi=first, pt=second, eta=second, weight=1 + x**2)
            af.Cumulants().fill(ak.zip({"px": first, "py": second}))
