"""Fits from Parquet beside a bare scan, and on Dask. Usage: python benches/streaming.py [scratch folder]

It writes 11 GB of files, and removes them at the end. Dask's workers keep about as much in memory.
"""

import measure  # isort: skip

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyarrow.dataset as ds

from measure import duration, fit, in_new_process, names, resident, seconds, workload

FILE_ROWS = 1_000_000
REPLICATES = 10_000


def scan(files: list[str]) -> float:
    return seconds(lambda: sum(batch.num_rows for batch in ds.dataset(files).to_batches()))


def stream(data: Any, basis: str) -> tuple[float, int, float, int]:
    results = []
    time = seconds(lambda: results.append(fit(data, covariates=names(workload(1, 10)), basis=basis)))
    buckets = seconds(lambda: results[0].bootstrap(REPLICATES, seed=1, method="buckets").effects)
    return time, results[0].n_passes, buckets, resident("VmHWM")


def on_dask(files: list[str], basis: str) -> tuple[float, int, float, int]:
    """The memory is the sum of each process's peak."""
    # Imported here, so that the other cases' memory does not hold them.
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, memory_limit=None) as client:
        time, passes, buckets, peak = stream(dd.read_parquet(files), basis)
        return time, passes, buckets, peak + sum(client.run(resident, "VmHWM").values())


def written(folder: str) -> list[str]:
    files = [str(Path(folder, f"{number:03}.parquet")) for number in range(100)]
    with ThreadPoolExecutor(2) as writers:
        list(
            writers.map(lambda seed: workload(FILE_ROWS, 10, seed).to_parquet(files[seed]), range(len(files)))
        )
    return files


def rows(files: list[str]) -> Iterator[list[str]]:
    cases = [(10, "linear", stream), (100, "linear", stream), (10, "auto", stream), (100, "linear", on_dask)]
    for count, basis, run in cases:
        some = files[:count]
        before = in_new_process(scan, some)
        time, passes, buckets, peak = in_new_process(run, some, basis)
        after = in_new_process(scan, some)
        bare = min(before, after)
        yield [
            f"{count * FILE_ROWS:,}",
            basis + ", on Dask" * (run is on_dask),
            str(passes),
            duration(time),
            duration(bare),
            f"{time / bare:.1f}",
            duration(buckets),
            f"{peak / 1e6:,.0f} MB",
        ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        header = ["rows", "basis", "passes", "time", "one scan", "scans", "buckets", "peak memory"]
        measure.table("Parquet, 10 covariates", header, rows(written(scratch)))
