"""Published tables, from HEPData's YAML and from Rivet's YODA files."""

from __future__ import annotations

import tarfile
import zlib
from pathlib import Path

import yaml

from anisoflow.errors import InputError
from anisoflow.published.hepdata import read_hepdata
from anisoflow.published.table import PublishedTable
from anisoflow.published.yoda import read_yoda

__all__ = ["SUFFIXES", "PublishedTable", "read_tables"]

_YODA = (".yoda", ".yoda.gz")
SUFFIXES = (*_YODA, ".yaml", ".yml", ".tar.gz", ".tgz")


def read_tables(path: Path) -> list[PublishedTable]:
    """Return each column of numbers that a file, or a directory of HEPData, has against an axis."""
    is_yoda = path.name.lower().endswith(_YODA)
    if not (path.is_dir() or path.name.lower().endswith(SUFFIXES)) and path.exists():
        raise InputError(
            f"{path} is not a published table. Give HEPData's .yaml file, directory or .tar.gz "
            "archive, or a .yoda or .yoda.gz file."
        )
    try:
        tables = list((read_yoda if is_yoda else read_hepdata)(path))
    except (OSError, EOFError, zlib.error, tarfile.TarError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path and the file.") from error
    except (
        yaml.YAMLError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        reason = (
            f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        )
        raise InputError(
            f"{path} is not valid {'YODA' if is_yoda else 'HEPData YAML'}: {reason[:300]}. "
            "Download it again."
        ) from error
    if not tables:
        kinds = " Only Scatter2D, Estimate1D, Histo1D and Profile1D objects are read." * is_yoda
        raise InputError(f"{path} has no table of numbers against a numerical axis.{kinds}")
    return tables
