"""Settings that suit the program's own process, and that a caller in Python must be spared."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_owned = False


def take_over() -> None:
    global _owned
    _owned = True
    # The libraries make a million lasting objects. Searching them for garbage, over and over
    # and once more on leaving, is a fifth of the time of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # The matrices are tiny, and OpenBLAS would start a spinning thread for each core of the node.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # If a standard stream is closed, the next file to be opened would take its place.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    # A branch or a file may have a name that the terminal's encoding cannot show.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def prepare_to_fill() -> None:
    """Cut the fixed costs of a fill. Workers that are forked afterwards share the gain."""
    if not _owned:
        return
    import ctypes

    from numba.core import entrypoints

    # Numba would load the extensions of every installed package, and the kernels need none.
    entrypoints._already_initialized = True
    # Each chunk's arrays would go back to the system, and their pages be cleared for the next.
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
