"""Threads, processes, signals, progress bars and instruction sets."""

import io
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from samples import fit, numbers, people

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def draws(seed=0):
    return fit(people(20_000), threads=2).bootstrap(100, seed=seed).draws


def run(script, *arguments, **environment):
    command = [sys.executable, "-c", f"from samples import *\n{script}", *map(str, arguments)]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_threads_change_no_bit():
    data = people(150_000)
    one, three = (numbers(fit(data, basis="auto", cluster="school", threads=threads)) for threads in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)


def test_python_threads_and_joblib_get_the_same_draws():
    with ThreadPoolExecutor(3) as threads:
        threaded = list(threads.map(draws, range(3)))
    spawned = joblib.Parallel(2)(joblib.delayed(draws)(seed) for seed in range(3))
    assert all(
        draws(seed).equals(threaded[seed]) and threaded[seed].equals(spawned[seed]) for seed in range(3)
    )


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_worker_makes_its_own_threads():
    here = draws()
    with multiprocessing.get_context("fork").Pool(1) as workers:
        assert workers.apply_async(draws).get(60).equals(here)


INTERRUPTED = """
import os, signal, sys, threading
data = people(400_000)
result = fit(data)
data.to_parquet(sys.argv[2])
work = {
    "fit": lambda: fit(data, basis=calmed.Polynomial(7)),
    "bootstrap": lambda: result.bootstrap(10**6),
    "stream": lambda: fit(sys.argv[2], basis=calmed.Polynomial(7)),
}[sys.argv[1]]
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    work()
except KeyboardInterrupt:
    print("stopped", fit(data).effects.equals(result.effects))
"""


@posix
@pytest.mark.parametrize("work", ["fit", "bootstrap", "stream"])
def test_ctrl_c_stops_the_work_and_leaves_the_process_usable(work, tmp_path):
    assert run(INTERRUPTED, work, tmp_path / "rows.parquet", CALMED_MEMORY_MB="0").split() == [
        "stopped",
        "True",
    ]


BEYOND_MEMORY = """
import resource
result = fit(people(), threads=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, used + 2**27))
try:
    result.bootstrap(10**7)
except calmed.DataError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_bootstrap_beyond_the_memory_is_refused():
    assert "fewer replicates" in run(BEYOND_MEMORY)


def test_progress_shows_when_asked_and_not_in_a_pipe(data, capsys):
    fit(data).bootstrap(200)
    assert capsys.readouterr() == ("", "")
    fit(data, progress=True).bootstrap(200)
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "/200" in shown


@pytest.mark.parametrize("instructions", ["avx2", "scalar"])
def test_every_instruction_set_gives_the_same_answer(data, instructions):
    script = "print(fit(people(), basis='auto').bootstrap(100, seed=1).effects.to_csv())"
    there = pd.read_csv(io.StringIO(run(script, CALMED_SIMD=instructions)), index_col=0)
    np.testing.assert_allclose(there, fit(data, basis="auto").bootstrap(100, seed=1).effects, atol=1e-5)


def test_a_missing_extra_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"calmed\[plot\]"):
        fit(data).plot()
