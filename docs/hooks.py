"""MkDocs hooks: formulas become MathML at build time, and the tables of options must match the source.

Run this file to write those tables.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert

from pyomo_qcqp_penalty.base.options.foreign_options import SYNONYMS
from pyomo_qcqp_penalty.base.options.options import describe_options

OPTIONS_PAGE = Path(__file__).with_name("options.md")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def with_table(page, header, rows):
    lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
    return re.sub(rf"^{re.escape(lines[0])}(\|.*\n)*", lambda _: "".join(lines), page, flags=re.MULTILINE)


def with_current_options(page):
    options = [
        [f"`{name}`", "unset" if default is None else f"`{default}`", html.escape(values), description]
        for name, default, values, description in describe_options()
    ]
    synonyms = [[f"`{ours}`", ", ".join(f"`{name}`" for name in theirs)] for ours, theirs in SYNONYMS.items() if theirs]
    page = with_table(page, ["Option", "Default", "Values", "Meaning"], options)
    return with_table(page, ["Option", "Also accepted"], synonyms)


def on_pre_build(config):
    page = OPTIONS_PAGE.read_text(encoding="utf-8")
    if page != with_current_options(page):
        raise SystemExit("docs/options.md is out of date. Run: python docs/hooks.py")


def on_page_content(content, **context):
    def rendered(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(rendered, content)


if __name__ == "__main__":
    OPTIONS_PAGE.write_text(with_current_options(OPTIONS_PAGE.read_text(encoding="utf-8")), encoding="utf-8")
