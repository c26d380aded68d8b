"""The files of a Delta table whose rows all count, by the reconciliation rules of its protocol."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from ..._errors import optional_module


def _actions(system: Any, log: str, fs: Any) -> Iterator[dict[str, Any]]:
    """Yield those of the last checkpoint, and then those of each later commit."""
    entries = sorted(system.get_file_info(fs.FileSelector(log)), key=lambda entry: entry.path)
    files = [(entry.base_name.split("."), entry.path) for entry in entries if entry.base_name[:1].isdigit()]
    checkpoints = [(name[0], path) for name, path in files if "checkpoint" in name and name[-1] == "parquet"]
    last = max((version for version, _ in checkpoints), default="")
    for path in (path for version, path in checkpoints if version == last):
        with system.open_input_file(path) as stream:
            yield from (
                optional_module("pyarrow.parquet", "parquet").ParquetFile(stream).read(["add"]).to_pylist()
            )
    for path in (path for name, path in files if name[1:] == ["json"] and name[0] > last):
        with system.open_input_stream(path) as stream:
            yield from map(json.loads, stream.read().splitlines())


def live_files(system: Any, log: str, fs: Any) -> set[str]:
    """Replay a log. A file with a deletion vector holds rows that no longer count."""
    live = set()
    for action in _actions(system, log, fs):
        added = action.get("add")
        if named := added or action.get("remove"):
            path = posixpath.join(posixpath.dirname(log), unquote(named["path"]))
            live.discard(path)
            if added and not added.get("deletionVector"):
                live.add(path)
    return live
