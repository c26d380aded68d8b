"""Refuses folders whose files are not all rows of the table, and says how to read other formats."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ..._errors import DataError, quoted
from .delta_log import live_files

_LOGS = {
    "_delta_log": ("a Delta table", "deltalake.DeltaTable(path).to_pyarrow_dataset()"),
    "metadata": ("an Iceberg table", "pyiceberg's table.scan().to_arrow()"),
    ".hoodie": ("a Hudi table", "the rows of its snapshot, as Hudi reads them"),
    "manifest": ("a Paimon table", "the rows of its snapshot, as Paimon reads them"),
    "_spark_metadata": ("the output of a Spark stream", "the rows as Spark reads them"),
}
"""The folder in which each format lists the files that count, and what to pass instead."""
_SIGNS = {
    "metadata": re.compile(r"(v\d+|\d+-[-0-9a-f]{36})(\.gz)?\.metadata\.json(\.gz)?"),
    "manifest": re.compile(r"manifest-list-.*"),
}
"""An ordinary folder may have these names, so they count only if they hold a file that the format names."""
_READERS = {
    ".csv": "read_csv({})",
    ".txt": "read_csv({}, sep=None, engine='python')",
    ".tsv": "read_csv({}, sep='\\t')",
    ".dta": "read_stata({})",
    ".sav": "read_spss({})",
    ".zsav": "read_spss({})",
    ".sas7bdat": "read_sas({})",
    ".xpt": "read_sas({})",
    ".xlsx": "read_excel({})",
    ".xlsm": "read_excel({})",
    ".xls": "read_excel({})",
    ".ods": "read_excel({})",
    ".json": "read_json({})",
    ".jsonl": "read_json({}, lines=True)",
    ".feather": "read_feather({})",
    ".arrow": "read_feather({})",
}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")


def pandas_reader(path: str) -> str | None:
    """Give the line of pandas that reads a file, if its name shows it not to be Parquet."""
    stem, suffix = posixpath.splitext(path.lower())
    call = _READERS.get(posixpath.splitext(stem)[1] if suffix in _COMPRESSED else suffix)
    return None if call is None else f"pandas.{call.format(repr(path))}"


def _folders_above(file: str) -> Iterator[str]:
    while (folder := posixpath.dirname(file)) not in (file, ""):
        yield (file := folder)


def _is_log(system: Any, path: str, fs: Any) -> bool:
    # A folder above the data may be closed to the caller.
    with suppress(OSError):
        if system.get_file_info(path).type == fs.FileType.Directory:
            sign = _SIGNS.get(posixpath.basename(path))
            return sign is None or any(
                sign.fullmatch(one.base_name) for one in system.get_file_info(fs.FileSelector(path))
            )
    return False


def _logs_above(system: Any, files: Iterable[str], fs: Any) -> Iterator[str]:
    folders = {folder for file in files for folder in _folders_above(file)}
    logs = sorted(posixpath.join(folder, name) for folder in folders for name in _LOGS)
    return (log for log in logs if _is_log(system, log, fs))


def _refusal(log: str) -> DataError:
    table, name = posixpath.split(log)
    kind, remedy = _LOGS[name]
    return DataError(
        f"{quoted(table)} is {kind}. Its folder also holds rows that were replaced or deleted, and "
        f"only its log says which count. Pass {remedy}.",
        "unreadable_data",
    )


def check_not_a_table(system: Any, files: Iterable[str], fs: Any) -> None:
    """Refuse files that were found by listing a folder, if a table's log says which of them count."""
    for log in _logs_above(system, files, fs):
        raise _refusal(log)


def is_read_from_a_log(dataset: Any) -> bool:
    """Say whether deltalake made a dataset. It reads through a file system of its own."""
    handler = getattr(getattr(dataset, "filesystem", None), "handler", None)
    return type(handler).__module__.startswith("deltalake")


def check_listing(dataset: Any, fs: Any) -> None:
    """Refuse a caller's dataset that holds a table's every file, unless the log shows that they all count."""
    for child in getattr(dataset, "children", ()):
        check_listing(child, fs)
    system = getattr(dataset, "filesystem", None)
    if system is None or is_read_from_a_log(dataset):
        return
    files = {
        os.path.abspath(file).replace(os.sep, "/") if system.type_name == "local" else file
        for file in dataset.files
    }
    for log in _logs_above(system, files, fs):
        own = {file for file in files if file.startswith(f"{posixpath.dirname(log)}/")}
        entries = (
            one
            for folder in set(map(posixpath.dirname, own))
            for one in system.get_file_info(fs.FileSelector(folder))
        )
        listing = {one.path for one in entries if one.is_file and not one.base_name.startswith((".", "_"))}
        # One who picked among the files has read the log, perhaps for an earlier version.
        if own >= listing and not (log.endswith("_delta_log") and own <= live_files(system, log, fs)):
            raise _refusal(log)
