"""root:// against a real XRootD server, which the tests start on the loopback interface."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import generators as g
import pytest

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.xrootd


# The server has no setting for the address that it listens on, so its calls of bind() are narrowed.
LOOPBACK_ONLY = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netinet/in.h>
int bind(int fd, const struct sockaddr *address, socklen_t size) {
    int (*next)(int, const struct sockaddr *, socklen_t) = dlsym(RTLD_NEXT, "bind");
    if (address->sa_family == AF_INET6) return -1;
    if (address->sa_family != AF_INET) return next(fd, address, size);
    struct sockaddr_in local = *(const struct sockaddr_in *)address;
    local.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return next(fd, (const struct sockaddr *)&local, size);
}
"""


def listening_on(port):
    """The addresses, in the kernel's notation."""
    tables = (path.read_text() for path in Path("/proc/net").glob("tcp*"))
    rows = (line.split() for table in tables for line in table.splitlines()[1:])
    return [row[1][:-5] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"]


@pytest.fixture(scope="module")
def server():
    """The directory that is served, read-only, and its URL."""
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        (served := home / "data").mkdir()
        (home / "xrootd.cfg").write_text(
            f"all.export / readonly\noss.localroot {served}\n"
            f"all.adminpath {home}\nall.pidpath {home}\n"
        )
        compiler = ["cc", "-shared", "-fPIC", "-o", home / "loopback.so", "-xc", "-", "-ldl"]
        subprocess.run(compiler, input=LOOPBACK_ONLY, text=True, check=True)
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        command = ["xrootd", "-I", "v4", "-p", str(port), "-c", home / "xrootd.cfg"]
        if os.getuid() == 0:  # as which it will not run
            shutil.chown(home, "nobody")
            command += ["-R", "nobody"]
        environment = os.environ | {"LD_PRELOAD": str(home / "loopback.so")}
        with subprocess.Popen(command, cwd=home, env=environment) as process:
            try:
                deadline = time.monotonic() + 60
                while not listening_on(port):
                    assert process.poll() is None
                    assert time.monotonic() < deadline
                    time.sleep(0.1)
                assert listening_on(port) == ["0100007F"]
                yield served, f"root://127.0.0.1:{port}/"
            finally:
                process.kill()


def test_a_root_file_in_shards_and_workers(server):
    served, url = server
    ToyModel().write(served / "toy.root", events=200)
    expected = g.measured(af.fill(served / "toy.root", output="local.root"))
    assert g.measured(af.fill(f"{url}/toy.root", workers=2)) == pytest.approx(expected)
    for shard in range(2):
        af.fill(f"{url}/toy.root:events", shard=(shard, 2), output=f"job{shard}.root")
        shutil.copy(f"job{shard}.root", served)
    assert main(["merge", f"{url}/job0.root", f"{url}/job1.root", "-o", "job.root"]) == 0
    assert g.measured(af.load("job.root")) == pytest.approx(expected)
    assert main(["merge", "job.root", "local.root", "-o", "twice.root"]) == 2


@pytest.mark.parametrize(
    "write",
    [g.oscar2013, g.smash_binary, g.parquet, lambda x: g.COMPRESSIONS["gzip"](g.urqmd(x))],
)
@pytest.mark.usefixtures("small_baskets")
def test_a_generator_s_file(write, server, tmp_path):
    served, url = server
    sample = g.collisions(20)
    path = g.written(served / tmp_path.name, write(sample))
    assert g.momenta(g.everything(f"{url}/{path.name}")) == g.momenta(sample)
    assert af.fill(f"{url}/{path.name}", shard=(1, 2)).events == 10
    assert main(["inspect", f"{url}/{path.name}"]) == 0
    with pytest.raises(af.InputError, match="counted twice"):
        af.fill([path, f"{url}/{path.name}"])


@pytest.mark.parametrize("name", ["missing.root", "missing.oscar"])
def test_a_missing_file_is_named(name, server, capsys):
    assert main(["fill", f"{server[1]}/{name}", "-o", "job.root"]) == 2
    assert f"{name}: " in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.root", "a.oscar"])
def test_without_the_client_the_extra_is_named(name, server):
    code = "import sys; sys.modules['fsspec_xrootd'] = None"
    code += "; from anisoflow.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "fill", f"{server[1]}/{name}", "-o", "job.root"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("[xrootd]")) == (2, 1), done.stderr
