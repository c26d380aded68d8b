"""Makes a pyarrow dataset of some paths, or takes the caller's apart so that it can be pickled."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

from ..._errors import DataError, listed, quoted
from ..input.frames import pandas_types
from .paths import arrow, files_in
from .table_formats import pandas_reader

_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
"""An integer as a program would print it. A key such as "01" is a code, and stays text."""
_NANOSECONDS = re.compile(r"\.\d{7}")
_PART_OF_DASK = re.compile(r"/part\.\d+\.parquet$")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_NOTED_TYPES = {
    "bool": "bool",
    "date": "date32",
    "datetime": "timestamp[us]",
    "float64": "float64",
    "float32": "float32",
    "uint64": "uint64",
    "unicode": "string",
    "object": "string",
}
"""The Arrow type for each that pandas notes in a file. An object, such as a duration, is no mere integer."""
INT96_UNIT = "us"
"""Spark's old timestamps are read in nanoseconds by default, and those wrap around after the year 2262."""


@contextmanager
def reading(path: str | None) -> Iterator[None]:
    """Turn pyarrow's errors about a file, or else about the dataset, into ours."""
    try:
        yield
    except (OSError, arrow().ArrowException) as error:
        if path is not None and (reader := pandas_reader(path)):
            raise DataError(
                f"{quoted(path)} is not Parquet, which is the one format that calmed opens itself. Read it "
                f"first with {reader}, and pass that frame.",
                "unreadable_data",
            ) from error
        place = "the dataset" if path is None else quoted(path)
        raise DataError(
            f"Cannot read {place}: {error}. Check that it is a whole Parquet file.", "unreadable_data"
        ) from error


def _keys_of(file: str) -> dict[str, str | None]:
    """Read folders such as ``site=north``. If two have one name, the inner is the partition."""
    pairs = (map(unquote, folder.split("=", 1)) for folder in file.split("/")[:-1] if "=" in folder)
    return {name: None if value == _NULL else value for name, value in pairs}


def _key_type(values: Sequence[str | None], noted: str | None) -> Any:
    if noted == "datetime" and any(_NANOSECONDS.search(value or "") for value in values):
        return arrow().timestamp("ns")
    is_whole = all(value is None or _WHOLE.fullmatch(value) for value in values)
    return arrow().type_for_alias(_NOTED_TYPES.get(noted or "", "int64" if is_whole else "string"))


def keys_of_dask(dataset: Any) -> list[str]:
    """List the whole numbers that Dask partitioned on. It notes no type, and reads them as a category."""
    files = getattr(dataset, "files", ())
    noted = pandas_types(dataset.schema)
    if not (files and noted and _PART_OF_DASK.search(files[0])):
        return []
    keys = _keys_of(files[0]).keys() - noted.keys()
    return [
        field.name for field in dataset.schema if field.name in keys and arrow().types.is_integer(field.type)
    ]


def _condition(keys: Mapping[str, str | None], fields: Sequence[Any]) -> Any:
    """Write what a file's folders say of its rows."""
    pa = arrow()
    datasets = arrow(".dataset")
    condition = datasets.scalar(True)
    for field in (field for field in fields if field.name in keys):
        column = datasets.field(field.name)
        value = pa.scalar(keys[field.name], pa.string()).cast(field.type)
        condition &= column == value if value.is_valid else column.is_null()
    return condition


def open_paths(paths: Sequence[str], needed: Sequence[Hashable]) -> Any:
    """Open Parquet files. A column that they do not store may be in the names of their folders."""
    pa = arrow()
    datasets = arrow(".dataset")
    parquet = datasets.ParquetFileFormat(coerce_int96_timestamp_unit=INT96_UNIT)
    with reading(paths[0]):
        system, files = files_in(paths)
    with reading(files[0]):
        stored = datasets.dataset(files, format=parquet, filesystem=system)
        if all(name in stored.schema.names for name in needed):
            return stored
        keys = list(map(_keys_of, files))
        noted = pandas_types(stored.schema)
        fields = [
            pa.field(
                name,
                _key_type([own.get(name) for own in keys], noted.get(name) if name in needed else "unicode"),
            )
            for name in sorted(set().union(*keys) - set(stored.schema.names))
        ]
        schema = pa.schema([*stored.schema, *fields], stored.schema.metadata)
        conditions = [_condition(own, fields) for own in keys]
        return datasets.FileSystemDataset.from_paths(files, schema, parquet, system, conditions)


def check_int96(fragment: Any, needed: Sequence[Hashable]) -> None:
    """Refuse old timestamps that a caller's own dataset would read wrapped around."""
    options = getattr(fragment.format, "read_options", None)
    if getattr(options, "coerce_int96_timestamp_unit", None) != "ns":
        return
    names = [
        one.path for one in fragment.metadata.schema if one.physical_type == "INT96" and one.path in needed
    ]
    if not names:
        return
    with fragment.open() as stream:
        file = arrow(".parquet").ParquetFile(stream, coerce_int96_timestamp_unit=INT96_UNIT)
        for batch in file.iter_batches(columns=names):
            try:
                batch.cast(arrow().schema([(name, arrow().timestamp("ns")) for name in batch.schema.names]))
            except arrow().ArrowInvalid:
                raise DataError(
                    f"Column {listed(names)} has dates that nanoseconds cannot hold. Pass the path, or "
                    "make the dataset with format=ParquetFileFormat("
                    f"coerce_int96_timestamp_unit={INT96_UNIT!r}).",
                    "column_type",
                    names,
                ) from None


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
