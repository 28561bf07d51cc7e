"""``anisoflow export``, from Python."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from anisoflow.errors import InputError
from anisoflow.export import rows
from anisoflow.export.csv_file import write_csv
from anisoflow.export.hepdata import write_hepdata
from anisoflow.export.yoda import write_yoda
from anisoflow.outputs import CSV, YODA, PathLike, check_output
from anisoflow.store.results import load_results, read_about


def write_tables(
    path: PathLike,
    *,
    csv: PathLike | None = None,
    hepdata: PathLike | None = None,
    yoda: PathLike | None = None,
    select: str | Sequence[str] = (),
    overwrite: bool = False,
) -> list[str]:
    """Export a result file, as ``anisoflow export`` does.

    Use CSV for a spreadsheet, HEPData to publish, and YODA for Rivet's tools.

    Parameters
    ----------
    path : path
        The result file.
    csv, hepdata, yoda : path, optional
        What to write. ``hepdata`` is a new directory, or an archive that ends in ``.tar.gz``.
    select : str or list of str
        Names of results, or patterns such as ``"v2_*_pt"``. By default, all but the counts.
    overwrite : bool
        Replace files of another kind, or an earlier submission.

    Returns
    -------
    list of str
        The names of the results that were written.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("toy.root", events=500)
    >>> _ = af.run("toy.root", output="flow.root")
    >>> af.write_tables("flow.root", csv="flow.csv", yoda="flow.yoda", select="v2_[24]")
    ['v2_2', 'v2_4']
    """
    if not (csv or hepdata or yoda):
        raise InputError("Say what to write: --csv OUT.csv, --hepdata DIR or --yoda OUT.yoda.")
    for output, kind, name in ((csv, CSV, "csv"), (yoda, YODA, "yoda")):
        if output and Path(output).suffix.lower() in (".root", ".gz"):
            raise InputError(
                f"--{name} would write text to {output}. Give a name that ends in .{name}."
            )
        if output:
            check_output(output, kind, [path], overwrite=overwrite)
    names = [name for name in (path, csv, hepdata, yoda) if name]
    for index, file in enumerate(names):
        if Path(file).resolve() in (Path(other).resolve() for other in names[:index]):
            raise InputError(f"{file} is the input or another output. Choose another name.")

    results = rows.select(load_results(path), [select] if isinstance(select, str) else select)
    if hepdata:
        write_hepdata(hepdata, results, read_about(path), overwrite=overwrite)
    if csv:
        write_csv(csv, results, overwrite=overwrite)
    if yoda:
        write_yoda(yoda, results, overwrite=overwrite)
    return list(results)
