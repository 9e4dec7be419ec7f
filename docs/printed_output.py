"""Runs the code on the manual's pages, and writes what it prints and draws back into them.

python docs/printed_output.py

A `text` block after a `python` block is that block's output. A page's picture is the `figure` that its code leaves.
"""

import contextlib
import io
import re
from pathlib import Path

DOCS = Path(__file__).parent
PAGES = [
    DOCS.parent / "README.md",
    *(DOCS / f"{name}.md" for name in ("index", "arrays", "solving-again", "lifting")),
    *sorted((DOCS / "tutorials").glob("*.md")),
]
BLOCK = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def run_page(path):
    """The page with the outputs of this run, and the names that its code has defined."""
    names = {}

    def with_output(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], names)
        return match[1] + (f"\n```text\n{printed.getvalue()}```\n" if match[3] else "")

    return BLOCK.sub(with_output, path.read_text(encoding="utf-8")), names


if __name__ == "__main__":
    for page in PAGES:
        run_page(page)  # so that the times shown hold no loading of kernels
        text, names = run_page(page)
        page.write_text(text, encoding="utf-8")
        if "figure" in names:
            names["figure"].savefig(page.with_suffix(".png"), dpi=100, bbox_inches="tight")
