"""Makes a site, in site/, of pages that are written to be read in the repository.

Usage: python docs/build.py [build | serve]
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parent.parent
STAGE = ROOT / "target" / "pages"
"""The `docs_dir` of mkdocs.yml."""
FILES = (
    "docs/*.md",
    "docs/*.png",
    "CHANGELOG.md",
    "benches/*.py",
    "examples/*.py",
    "rust/core/src/*/settings.rs",
)
"""The pages, and the files that they link to."""
FORMULA = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)


def with_docstrings(markdown: str) -> str:
    """Put in the docstrings of the names that the page's first table lists, in its order."""
    cells = re.findall(r"^\| (`.*?) \|", markdown.partition("\n## ")[0], re.MULTILINE)
    names = re.findall(r"`(\w+)`", " ".join(cells))
    return markdown.replace("<!-- docstrings -->", "\n\n".join(f"::: calmed.{name}" for name in names))


def for_the_site(markdown: str) -> str:
    """Point links at the staged files, add the docstrings, and set formulas as MathML, to need no script."""
    markdown = re.sub(r"\]\((\.\.|docs)/", "](", with_docstrings(markdown))
    return FORMULA.sub(lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)


def stage() -> None:
    """Copy the pages, with the other files at the paths that they have in the repository."""
    shutil.rmtree(STAGE, ignore_errors=True)
    for path in (path for pattern in FILES for path in ROOT.glob(pattern)):
        copy = STAGE / path.relative_to(ROOT).as_posix().removeprefix("docs/")
        copy.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".md":
            copy.write_text(for_the_site(path.read_text(encoding="utf-8")), encoding="utf-8")
        else:
            shutil.copy(path, copy)


if __name__ == "__main__":
    stage()
    command = sys.argv[1:] or ["build", "--clean", "--strict"]
    sys.exit(subprocess.run([sys.executable, "-m", "zensical", *command], cwd=ROOT, check=False).returncode)
