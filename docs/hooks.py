"""Makes a site of pages that are written to be read in the repository."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
LINKED = ("CHANGELOG.md", "benches/*.py", "examples/*.py")
"""The files outside docs/ that pages link to."""
FORMULA = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the linked files, at the paths that they have in the repository."""
    for path in (path for pattern in LINKED for path in sorted(ROOT.glob(pattern))):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def _with_docstrings(markdown: str) -> str:
    """Put in the docstrings of the names that the page's first table lists, in its order."""
    cells = re.findall(r"^\| (`.*?) \|", markdown.partition("\n## ")[0], re.MULTILINE)
    names = re.findall(r"`(\w+)`", " ".join(cells))
    return markdown.replace("<!-- docstrings -->", "\n\n".join(f"::: calmed.{name}" for name in names))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links at those files, add the docstrings, and set formulas as MathML, which needs no script."""
    markdown = re.sub(r"\]\((\.\.|docs)/", "](", _with_docstrings(markdown))
    return FORMULA.sub(lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)
