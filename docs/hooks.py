"""MkDocs hooks: formulas become MathML at build time, and the table of options must match the settings type.

Run this file to write that table.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert

from pyomo_qcqp_penalty.problem.options import describe_options

OPTIONS_PAGE = Path(__file__).with_name("options.md")
TABLE = re.compile(r"^\| Option \|.*?\n(?!\|)", re.MULTILINE | re.DOTALL)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def with_current_options(page):
    rows = [["Option", "Default", "Values", "Meaning"], ["---"] * 4]
    for name, default, values, description in describe_options():
        rows.append([f"`{name}`", "unset" if default is None else f"`{default}`", html.escape(values), description])
    return TABLE.sub(lambda _: "".join(f"| {' | '.join(row)} |\n" for row in rows), page)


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
