"""root:// against a real XRootD server, which the tests start on the loopback interface."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import generators as g
import pytest

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.xrootd


@pytest.fixture(scope="module")
def server():
    """The served directory, and its URL."""
    with tempfile.TemporaryDirectory() as name:
        yield from serve(Path(name))
