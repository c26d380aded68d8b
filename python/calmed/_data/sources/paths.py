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
from typing import Any

from ..._errors import DataError, optional_module, quoted

_HIDDEN = (".", "_")
_WILD = re.compile(r"[*?[]")


def arrow(module: str = "") -> Any:
    """Import a module of pyarrow."""
    return optional_module(f"pyarrow{module}", "parquet")


def locate(path: str | os.PathLike[str]) -> tuple[Any, str]:
    """Give the file system of a path or a URI, and the path within it."""
    text = os.fspath(path)
    if "://" not in text:
        return arrow(".fs").LocalFileSystem(), os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/")
    try:
        found: tuple[Any, str] = arrow(".fs").FileSystem.from_uri(text)
    except (OSError, arrow().ArrowException) as error:
        raise DataError(
            f"Cannot open {quoted(text)}: {error}. Give a path, or a URI that pyarrow knows."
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


def _expand(system: Any, path: str) -> list[str]:
    kinds, entry = arrow(".fs").FileType, system.get_file_info(path)
    if entry.is_file:
        return [path]
    steps = path.rstrip("/").split("/")
    wild = (step for step, name in enumerate(steps) if entry.type == kinds.NotFound and _WILD.search(name))
    fixed = next(wild, len(steps))
    if fixed == len(steps) and entry.type == kinds.NotFound:
        raise DataError(
            f"There is no file or folder {quoted(path)}. Give the path of Parquet data, or a frame."
        )
    roots = ["/".join(steps[:fixed]) or "/"]
    if fixed < len(steps) and system.type_name == "local":
        # Listing all that lies below the fixed part could take far longer.
        roots = sorted(match.replace(os.sep, "/") for match in glob.glob(path, recursive=True))
    files = (
        file
        for root in roots
        for file in ([root] if system.get_file_info(root).is_file else _inside(system, root))
    )
    return [file for file in dict.fromkeys(files) if _is_data(file.split("/")[fixed:], steps[fixed:])]


def files_in(paths: Sequence[str]) -> tuple[Any, list[str]]:
    """Give the file system of some files, folders or globs, and each of their data files once."""
    places, found = [locate(path) for path in paths], dict[str, str]()
    system = places[0][0]
    for given, (other, path) in zip(paths, places, strict=True):
        if not other.equals(system):
            raise DataError(
                f"{quoted(given)} is not on the file system of {quoted(paths[0])}. Give paths on one."
            )
        if not (files := _expand(system, path)):
            raise DataError(f"There is no file in {quoted(given)} that holds data. Check the path.")
        for file in files:
            found.setdefault(os.path.realpath(file) if system.type_name == "local" else file, file)
    return system, list(found.values())
