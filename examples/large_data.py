"""The same analysis from a folder of Parquet files, and on a Dask cluster."""

import tempfile
from pathlib import Path

import dask.dataframe as dd
from dask.distributed import Client, LocalCluster

import calmed

COLUMNS = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["x1", "x2"]}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "study")
        folder.mkdir()
        for part in range(4):
            calmed.simulate(250_000, seed=part).data.to_parquet(folder / f"part-{part}.parquet")

        result = calmed.mediate(folder, **COLUMNS)
        print(result)
        result.weights(Path(scratch, "weights.parquet"))

        with LocalCluster(n_workers=2, dashboard_address="127.0.0.1:0") as cluster, Client(cluster):
            on_workers = calmed.mediate(dd.read_parquet(folder), **COLUMNS)
            print(f"\nOn Dask, in {on_workers.n_passes} passes:\n{on_workers.effects}")
