"""A real cluster, and a real web server, both on loopback."""

import os
import re
import signal
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from running.samples import CONFIG, assert_same, one_fill

import anisoflow as af
from anisoflow import read, store
from anisoflow.analysis.running import fill_files, tasks
from anisoflow.analysis.sections import read_configuration
from anisoflow.cli import main


def test_the_sums_are_added_on_the_workers(sample, cluster, monkeypatch):
    arrived, restore = [], store.Job.__setstate__
    monkeypatch.setattr(store.Job, "__setstate__", lambda *a: arrived.append(restore(*a)))
    flags = ["-c", sample.toml, "--scheduler", cluster.scheduler.address, "-o", "job.root"]
    assert main(["fill", *sample.files, *flags]) == 0
    assert_same(af.load("job.root"), sample.truth)
    assert len(arrived) == 1  # of eight tasks


def test_errors_and_warnings_come_back_from_the_workers(sample, cluster):
    files = [sample.damaged("damaged.root"), *sample.files[1:]]
    with pytest.raises(af.InputError, match=r"damaged.root"):
        af.fill(files, CONFIG, executor=cluster)
    # The workers have another working directory.
    with pytest.warns(af.DataWarning, match=r"Left out: .*damaged.root: cannot read"):
        flow = af.fill(files, CONFIG, executor=cluster, skip_bad=True)
    assert_same(flow, one_fill(*sample.parts[1:]))
    with pytest.raises(af.InputError, match="either -j"):
        af.fill(files, CONFIG, executor=cluster, workers=2)


def test_killing_a_worker_changes_nothing(sample, cluster, monkeypatch):
    monkeypatch.setattr(tasks, "_TASK_BYTES", sum(map(os.path.getsize, sample.files)) / 70)
    monkeypatch.setattr(tasks, "_BYTES_READ_PER_BYTE_OF_SUMS", 0)
    victim, killed_at = min(cluster.run(os.getpid).values()), []

    def kill(done, _):
        if not killed_at:
            killed_at.append(done)
            os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    inputs = read.expand(sample.files)
    analysis = read_configuration(CONFIG)[0].resolved(inputs)
    store.write_job("job.root", fill_files(inputs, analysis, executor=cluster, progress=kill))
    assert 0 < killed_at[0] < 300
    assert_same(af.load("job.root"), sample.truth)
    cluster.wait_for_workers(2)
    assert victim not in cluster.run(os.getpid).values()


@contextmanager
def served(*files):
    """Serve files with range requests, as a storage element does, and yield their URLs."""
    contents = {f"/{Path(file).name}": Path(file).read_bytes() for file in files}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path not in contents:
                self.send_error(404)
                return
            body = contents[self.path]
            part = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            self.send_response(206 if part else 200)
            if part:
                start, last = int(part[1]), min(int(part[2]), len(body) - 1)
                self.send_header("Content-Range", f"bytes {start}-{last}/{len(body)}")
                body = body[start : last + 1]
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield [f"http://127.0.0.1:{server.server_port}{name}" for name in contents]
        finally:
            server.shutdown()


def test_inputs_and_jobs_are_read_over_http(sample):
    pytest.importorskip("aiohttp")
    with served(*sample.files) as urls:
        assert_same(af.fill(urls, CONFIG, output="job.root"), sample.truth)
        with pytest.raises(af.InputError, match=r"absent.root"):
            af.fill([urls[0], urls[0].replace("a.root", "absent.root")], CONFIG)
        with pytest.raises(af.InputError, match="twice"):
            af.fill([urls[0], sample.files[0]], CONFIG)
    with served("job.root") as urls:
        assert_same(af.load(urls[0]), sample.truth)
