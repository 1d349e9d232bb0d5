import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from distributed import Client

import jaxrank
from jaxrank.studies import report
from tests.studies.own import CALLS, STUDY


@pytest.fixture
def dask(tmp_path):
    """A scheduler's process, its client, a way to start workers, and a thread for the sweep."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(module, *arguments):
            loopback = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{module}",
                *arguments,
                *loopback,
            ]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", str(port))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        Client(address, timeout=120).close()  # waits for the scheduler
        client = stack.enter_context(Client(address, timeout=5))
        yield (
            scheduler,
            client,
            lambda: start("worker", address, "--no-nanny", "--nthreads", "1"),
            pool,
        )


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Without the report, which has its own tests and takes most of the time."""
    monkeypatch.setattr(report, "write_report", lambda *arguments: None)

    def run(folder="out", **changes):
        CALLS.clear()
        return jaxrank.sweep(STUDY | changes, tmp_path / folder, progress=False)

    return run
