"""One seed gives one result: in one process, in a pool, after a kill, and on a Dask cluster that loses a worker."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from risisac.errors import InputError, RunError
from risisac.study import load_study, run_study

# While the file `hold` exists, the first process to reach trial 500 leaves its id in `held` and waits to be killed.
ESTIMATOR = """
import os, pathlib, sys, time

def locate(plan, sweep):
    folder = pathlib.Path(__file__).parent
    if sweep.number == 500 and (folder / "hold").exists():
        (folder / "hold").write_text(str(os.getpid()))
        (folder / "hold").rename(folder / "held")
        time.sleep(200)
    if "distributed" in sys.modules and "WORKER" in os.environ:
        assert "gnuradio" not in sys.modules
    return [8, 22, 1e6 * abs(sweep.echoes[0])]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "slow.py").write_text(ESTIMATOR)
    (tmp_path / "study.toml").write_text('methods = ["abp", "rate-partial", "slow.py:locate"]\ntrials = 1100')
    return load_study(tmp_path / "study.toml")


def numbers(results):
    scene = results.study.scene
    errors = [results.errors_m(scene, method) for method in ("abp", "slow.py:locate")]
    return np.array([*errors, results.rates_bps_hz(scene, "rate-partial")])


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextlib.contextmanager
def process(*arguments, **environment):
    child = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], env={**os.environ, **environment})
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def test_a_killed_study_resumes_in_a_pool_with_the_single_process_result(study, tmp_path):
    expected = numbers(run_study(study, tmp_path / "alone", workers=1))
    (tmp_path / "hold").touch()
    with process("risisac", "study", tmp_path / "study.toml", "--workers", 1, "--out", tmp_path / "out"):
        wait_for((tmp_path / "held").exists)
    seen = []
    results = run_study(study, tmp_path / "out", workers=2, progress=lambda done, total: seen.append(done))
    assert (seen[0], seen[-1]) == (500, 1100)
    np.testing.assert_array_equal(numbers(results), expected)


def test_a_local_worker_that_dies_ends_the_study_with_a_message(study, tmp_path):
    (tmp_path / "hold").touch()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run_study, study, tmp_path / "out", workers=2)
        wait_for((tmp_path / "held").exists)
        os.kill(int((tmp_path / "held").read_text()), signal.SIGKILL)
        with pytest.raises(RunError, match="worker process died"):
            running.result()


def test_a_dask_cluster_that_loses_a_worker_gives_the_single_process_result(study, tmp_path):
    expected = numbers(run_study(study, tmp_path / "alone", workers=1))
    (tmp_path / "hold").touch()
    contact = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    loopback += ["--scheduler-file", contact]
    with contextlib.ExitStack() as stack:
        thread = stack.enter_context(ThreadPoolExecutor(1))
        stack.enter_context(process("distributed.cli.dask_scheduler", *loopback, "--port", 0))
        worker = [
            "distributed.cli.dask_worker",
            *loopback,
            "--no-nanny",
            "--nthreads",
            1,
            "--local-directory",
            tmp_path,
        ]
        workers = {child.pid: child for child in (stack.enter_context(process(*worker, WORKER="1")) for _ in range(2))}
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        running = thread.submit(
            run_study, study, tmp_path / "out", scheduler=json.loads(contact.read_text())["address"]
        )
        wait_for(lambda: (tmp_path / "held").exists() or running.done())
        assert not running.done(), running.result()
        workers[int((tmp_path / "held").read_text())].kill()
        np.testing.assert_array_equal(numbers(running.result(timeout=120)), expected)


def test_an_address_where_no_scheduler_answers_is_reported(study, tmp_path, monkeypatch):
    monkeypatch.setattr("risisac.study._workers._CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            run_study(study, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize(
    "address", ["", "bad://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:99999", "tls://127.0.0.1:1"]
)
def test_an_unusable_scheduler_address_is_refused_before_any_work(study, tmp_path, address):
    with pytest.raises(InputError, match="scheduler: "):
        run_study(study, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
