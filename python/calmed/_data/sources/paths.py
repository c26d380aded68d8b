"""Which files a path names.

What the caller spells out is taken as it is. Below that, a file or folder whose name starts with a
dot or an underscore is not data, as pyarrow has it.
"""

from __future__ import annotations

import fnmatch
import glob
import os
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from ..._errors import DataError, optional_module, quoted
from .table_formats import check_not_a_table

Path: TypeAlias = str | os.PathLike[str]

_HIDDEN = (".", "_")
_WILD = re.compile(r"[*?[]")


def arrow(module: str = "") -> Any:
    """Import a module of pyarrow."""
    return optional_module(f"pyarrow{module}", "parquet")


def locate(path: Path) -> tuple[Any, str]:
    """Give the file system of a path or a URI, and the path within it."""
    text = os.fspath(path)
    if "://" not in text:
        return arrow(".fs").LocalFileSystem(), os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/")
    try:
        found: tuple[Any, str] = arrow(".fs").FileSystem.from_uri(text)
    except (OSError, arrow().ArrowException) as error:
        raise DataError(
            f"Cannot open {quoted(text)}: {error}. Give a path, or a URI that pyarrow knows.",
            "unreadable_data",
        ) from error
    return found


def _inside(system: Any, folder: str) -> list[str]:
    entries = system.get_file_info(arrow(".fs").FileSelector(folder, recursive=True, allow_not_found=True))
    return sorted(entry.path for entry in entries if entry.is_file)


def _is_data(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Match the names along a path. A folder that matches stands for the files in it."""
    if not pattern:
        return not any(name.startswith(_HIDDEN) for name in names)
    if not names:
        return False
    if pattern[0] == "**":
        return _is_data(names, pattern[1:]) or (
            not names[0].startswith(_HIDDEN) and _is_data(names[1:], pattern)
        )
    is_named = pattern[0].startswith(_HIDDEN) or not names[0].startswith(_HIDDEN)
    return is_named and fnmatch.fnmatchcase(names[0], pattern[0]) and _is_data(names[1:], pattern[1:])


def _kind(system: Any, path: str) -> Any:
    """Say whether a path is a file, a folder or neither. Windows will not even look up a wildcard."""
    try:
        return system.get_file_info(path).type
    except OSError:
        if not _WILD.search(path):
            raise
        return arrow(".fs").FileType.NotFound


def _literal_steps(system: Any, steps: Sequence[str]) -> int:
    """Count the names before the first pattern. A name that exists, such as "study [2024]", is none."""
    missing = arrow(".fs").FileType.NotFound
    for count, name in enumerate(steps):
        if _WILD.search(name) and _kind(system, "/".join(steps[: count + 1])) == missing:
            return count
    return len(steps)


def _expand(system: Any, path: str) -> list[str]:
    kinds = arrow(".fs").FileType
    kind = _kind(system, path)
    if kind == kinds.File:
        return [path]
    steps = path.rstrip("/").split("/")
    fixed = _literal_steps(system, steps)
    pattern = steps[fixed:]
    if not pattern and kind == kinds.NotFound:
        raise DataError(
            f"There is no file or folder {quoted(path)}. Give the path of Parquet data, or a frame.",
            "unreadable_data",
        )
    roots = ["/".join(steps[:fixed]) or "/"]
    if pattern and system.type_name == "local":
        # Listing all that lies below the fixed part could take far longer.
        matches = glob.glob("/".join([*map(glob.escape, steps[:fixed]), *pattern]), recursive=True)
        roots = sorted(match.replace(os.sep, "/") for match in matches)
    found = (
        file
        for root in roots
        for file in ([root] if _kind(system, root) == kinds.File else _inside(system, root))
    )
    files = [file for file in dict.fromkeys(found) if _is_data(file.split("/")[fixed:], pattern)]
    check_not_a_table(system, files, arrow(".fs"))
    return files


def files_in(paths: Sequence[str]) -> tuple[Any, list[str]]:
    """Give the file system of some files, folders or globs, and each of their data files once."""
    places = [locate(path) for path in paths]
    found = dict[str, str]()
    system = places[0][0]
    for given, (other, path) in zip(paths, places, strict=True):
        if not other.equals(system):
            raise DataError(
                f"{quoted(given)} is not on the file system of {quoted(paths[0])}. Give paths on one.",
                "unreadable_data",
            )
        if not (files := _expand(system, path)):
            raise DataError(
                f"There is no file in {quoted(given)} that holds data. Check the path.", "unreadable_data"
            )
        for file in files:
            found.setdefault(os.path.realpath(file) if system.type_name == "local" else file, file)
    return system, list(found.values())
