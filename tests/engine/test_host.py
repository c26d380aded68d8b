"""Nothing kills or trips the program that calmed runs in."""

import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from samples import SIMPLE, fit

START = f"""
import calmed, numpy as np
def analyse(data, **options):
    return calmed.mediate(data, **{SIMPLE!r} | dict(basis="linear", threads=1) | options)
small = calmed.simulate(2000, seed=0).data
analyse(small)
"""
SQUEEZE = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for room in {rooms}:
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + room * 10**6, resource.RLIM_INFINITY))
    try:
        {call}
    except MemoryError:
        print("refused")
"""
HUNGRY = {
    "weights": ("result = analyse(calmed.simulate(2_000_000, seed=0).data)", "result.weights()"),
    "levels": (
        "data = calmed.simulate(60_000, seed=0).data.assign(x2=np.arange(60_000) % 1500)\n"
        "data = data.astype({'x2': 'category'})",
        "analyse(data)",
    ),
    "clusters": (
        "data = calmed.simulate(2_000_000, seed=0).data.assign(c=np.arange(2_000_000) // 2)",
        "analyse(data, cluster='c')",
    ),
}


def output_of(script):
    environment = os.environ | {"RUST_BACKTRACE": "0"}
    done = subprocess.run(
        [sys.executable, "-c", START + script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr[-500:]
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("case", HUNGRY)
def test_running_out_of_memory_raises(case):
    before, call = HUNGRY[case]
    assert "refused" in output_of(before + SQUEEZE.format(rooms=(30, 80, 160), call=call))


def test_a_thread_may_outlive_the_main_one(tmp_path):
    script = f"""
import threading, dask.dataframe as dd
small.to_parquet(path := {str(tmp_path / "a.parquet")!r})
sources = [small, path, dd.from_pandas(small, npartitions=2)]
list(map(analyse, sources))
def serve():
    threading.main_thread().join()
    print(*(analyse(source).n for source in sources))
threading.Thread(target=serve).start()
"""
    assert output_of(script).split() == ["2000"] * 3


def test_a_result_survives_buffers_at_any_address(data):
    result = fit(data, weights="pull", cluster="school")
    buffers = []
    head = pickle.dumps(result, protocol=5, buffer_callback=buffers.append)
    moved = [memoryview(bytearray(b"\0" + one.raw().tobytes()))[1:] for one in buffers]
    np.testing.assert_array_equal(pickle.loads(head, buffers=moved).weights(), result.weights())


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len, flush=lambda: None)])
def test_a_fit_needs_no_terminal(data, monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    assert fit(data).n == len(data)


def test_every_report_is_ascii(data):
    result = fit(data, distance=-0.5)
    for report in (result, result.sensitivity(), result.bootstrap(100, seed=0)):
        assert str(report).isascii()
