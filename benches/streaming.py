"""Fits from Parquet beside a bare scan. Usage: python benches/streaming.py [scratch folder]

It writes 11 GB of files, and removes them at the end.
"""

import measure  # isort: skip

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.dataset as ds

from measure import duration, fit, in_new_process, names, resident, seconds, workload

FILE_ROWS = 1_000_000
REPLICATES = 10_000


def scan(files: list[str]) -> float:
    return seconds(lambda: sum(batch.num_rows for batch in ds.dataset(files).to_batches()))


def stream(files: list[str], basis: str) -> tuple[float, int, float, int]:
    results = []
    time = seconds(lambda: results.append(fit(files, covariates=names(workload(1, 10)), basis=basis)))
    buckets = seconds(lambda: results[0].bootstrap(REPLICATES, seed=1, method="buckets").effects)
    return time, results[0].n_passes, buckets, resident("VmHWM")


def rows(folder: str) -> Iterator[list[str]]:
    files = [str(Path(folder, f"{number:03}.parquet")) for number in range(100)]
    with ThreadPoolExecutor(2) as writers:
        list(
            writers.map(lambda seed: workload(FILE_ROWS, 10, seed).to_parquet(files[seed]), range(len(files)))
        )
    for count, basis in ((10, "linear"), (100, "linear"), (10, "auto")):
        some = files[:count]
        before = in_new_process(scan, some)
        time, passes, buckets, peak = in_new_process(stream, some, basis)
        after = in_new_process(scan, some)
        bare = min(before, after)
        yield [
            f"{count * FILE_ROWS:,}",
            basis,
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
        measure.table("Parquet, 10 covariates", header, rows(scratch))
