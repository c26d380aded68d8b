"""Makes a pyarrow dataset of some paths, or takes the caller's apart so that it can be pickled."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

from ..._errors import DataError, quoted
from ..input.frames import pandas_types
from .paths import arrow, files_in

_WHOLE = re.compile(r"-?\d{1,9}")
"""The keys that pyarrow too would take for integers."""
_NULL = "__HIVE_DEFAULT_PARTITION__"
_NOTED_TYPES = {
    "bool": "bool",
    "date": "date32",
    "float64": "float64",
    "float32": "float32",
    "int64": "int64",
}


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Turn pyarrow's errors into ours."""
    try:
        yield
    except (OSError, arrow().ArrowException) as error:
        raise DataError(f"Cannot read {place}: {error}. Check that it is a whole Parquet file.") from error


def _keys_in_folders(files: Sequence[str]) -> dict[str, set[str]]:
    keys: dict[str, set[str]] = {}
    for folder in {folder for file in files for folder in file.split("/")[:-1] if "=" in folder}:
        name, _, value = map(unquote, folder.partition("="))
        keys.setdefault(name, set()).update({value} - {_NULL})
    return keys


def open_paths(paths: Sequence[str], needed: Sequence[Hashable]) -> Any:
    """Open Parquet files. A column that they do not store may be in the names of their folders."""
    pa, datasets = arrow(), arrow(".dataset")
    with reading(quoted(paths[0])):
        system, files = files_in(paths)
        stored = datasets.dataset(files, format="parquet", filesystem=system)
        keys = {
            name: values
            for name, values in _keys_in_folders(files).items()
            if name not in stored.schema.names
        }
        if not keys or all(name in stored.schema.names for name in needed):
            return stored
        noted = pandas_types(stored.schema)
        guesses = {
            name: "int32" if all(map(_WHOLE.fullmatch, values)) else "string" for name, values in keys.items()
        }
        fields = [
            pa.field(
                name,
                pa.type_for_alias(
                    _NOTED_TYPES.get(noted.get(name, ""), guess) if name in needed else "string"
                ),
            )
            for name, guess in sorted(guesses.items())
        ]
        return datasets.dataset(
            files,
            schema=pa.schema([*stored.schema, *fields], stored.schema.metadata),
            format="parquet",
            filesystem=system,
            partitioning=datasets.partitioning(pa.schema(fields), flavor="hive"),
        )


def without_filter(dataset: Any) -> tuple[Any, Any]:
    """Give a dataset and its filter apart, since a filtered one neither lists its files nor pickles."""
    options = getattr(dataset, "_scan_options", {})
    if options.keys() != {"filter"}:
        return dataset, None
    bare = dataset.replace_schema(dataset.schema)
    bare._scan_options = {}
    return bare, options["filter"]


def is_on_disk(dataset: Any) -> bool:
    """Say whether a dataset only names its rows. A pickle of any other would hold all its columns."""
    datasets = arrow(".dataset")
    if isinstance(dataset, datasets.UnionDataset):
        return all(map(is_on_disk, dataset.children))
    return isinstance(dataset, datasets.FileSystemDataset) and dataset.filesystem is not None


def frugal_options(dataset: Any, buffer_bytes: int) -> Any:
    """Give scan options that read little ahead, unless the caller has set their own."""
    datasets = arrow(".dataset")
    if not isinstance(getattr(dataset, "format", None), datasets.ParquetFileFormat):
        return None
    own = dataset.format.default_fragment_scan_options
    is_encrypted = any(
        getattr(own, name, None) for name in ("parquet_decryption_config", "decryption_properties")
    )
    if is_encrypted or not own.equals(datasets.ParquetFragmentScanOptions()):
        return None
    return datasets.ParquetFragmentScanOptions(
        use_buffered_stream=True, buffer_size=buffer_bytes, pre_buffer=False
    )
