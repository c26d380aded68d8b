"""Writes a document in the format of its suffix. A write that fails changes nothing."""

from __future__ import annotations

import os
import re
import tempfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..._errors import DataError, listed, optional_module, quoted
from .blocks import Block, Figure
from .markup import as_html, as_latex, as_markdown
from .word import as_word

_SUFFIXES = (".docx", ".tex", ".md", ".html")


def _files(path: Path, blocks: Sequence[Block]) -> dict[Path, bytes]:
    """Give the document last. Markdown and LaTeX keep their figures beside it."""
    suffix = path.suffix.lower()
    if suffix == ".docx":
        return {path: as_word(blocks)}
    if suffix == ".html":
        return {path: as_html(blocks).encode()}
    # Both formats can name such a file as it is. The checksum keeps two stems from becoming one.
    stem = re.sub(r"[^A-Za-z0-9_-]", "-", path.stem)
    stem += f"-{zlib.crc32(os.fsencode(path.stem)):08x}" * (stem != path.stem)
    figures = (block for block in blocks if isinstance(block, Figure))
    names = {figure: f"{stem}-figure-{number}.png" for number, figure in enumerate(figures, 1)}
    text = (as_latex if suffix == ".tex" else as_markdown)(blocks, names)
    return {path.with_name(name): figure.png for figure, name in names.items()} | {path: text.encode()}


def _replace(files: Mapping[Path, bytes], folder: Path) -> None:
    """Write all the files aside, and only then move them into place."""
    if folders := [path for path in files if path.is_dir()]:
        raise DataError(f"{quoted(folders[0])} is a folder. Give the name of a file.", "unsafe_path")
    with tempfile.TemporaryDirectory(prefix=".calmed-", dir=folder) as aside:
        for path, contents in files.items():
            Path(aside, path.name).write_bytes(contents)
        for path in files:
            os.replace(Path(aside, path.name), path)


def save(path: str | os.PathLike[str], blocks: Iterable[Block]) -> None:
    """Check the path and the libraries, before any of the blocks is made."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise DataError(
            f"A report's format follows its suffix, and {quoted(path)} has none of {listed(_SUFFIXES)}."
        )
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise DataError(f"There is no folder {quoted(target.parent)}. Make it first.", "unsafe_path")
    for module in ("matplotlib", *["docx"] * (target.suffix.lower() == ".docx")):
        optional_module(module, "report")
    _replace(_files(target, list(blocks)), target.parent)
