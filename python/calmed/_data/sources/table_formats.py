"""Refuses folders whose files are not all rows of the table, and says how to read other formats."""

from __future__ import annotations

import posixpath
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ..._errors import DataError, quoted

_LOGS = {
    "_delta_log": ("a Delta table", "deltalake.DeltaTable(path).to_pyarrow_dataset()"),
    "metadata": ("an Iceberg table", "pyiceberg's table.scan().to_arrow()"),
    ".hoodie": ("a Hudi table", "the rows of its snapshot, as Hudi reads them"),
    "manifest": ("a Paimon table", "the rows of its snapshot, as Paimon reads them"),
    "_spark_metadata": ("the output of a Spark stream", "the rows as Spark reads them"),
}
"""The folder in which each format lists the files that count, and what to pass instead."""
_SIGNS = {"metadata": ".metadata.json", "manifest": "manifest-list-"}
"""An ordinary folder may have these names, so they count only if a file in them has this in its name."""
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
                sign in one.base_name for one in system.get_file_info(fs.FileSelector(path))
            )
    return False


def check_not_a_table(system: Any, files: Iterable[str], fs: Any) -> None:
    """Refuse files that were found by listing a folder, if a table's log says which of them count."""
    folders = {folder for file in files for folder in _folders_above(file)}
    # A partition is never the root of a table, and there may be thousands.
    roots = (folder for folder in folders if "=" not in posixpath.basename(folder))
    logs = [posixpath.join(folder, name) for folder in roots for name in _LOGS]
    for log in sorted(logs):
        table, name = posixpath.split(log)
        if _is_log(system, log, fs):
            kind, remedy = _LOGS[name]
            raise DataError(
                f"{quoted(table)} is {kind}. Its folder also holds rows that were replaced or deleted, and "
                f"only its log says which count. Pass {remedy}."
            )
