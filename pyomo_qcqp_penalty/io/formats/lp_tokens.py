"""An LP file as sections of tokens."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator

from ...base.runtime import FormatError
from .draft import Draft, quoted

_READ = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?",
    "bounds": r"bounds?",
    "integers": r"gen(?:erals?)?|integers?",
    "binaries": r"bin(?:ary|aries)?",
    "semicontinuous": r"semi-?continuous|semis?",
    "sets": r"sos",
    "end": r"end",
}
_REFUSED = {
    "several objectives": r"(?:min|max)[a-z]*\s+multi-objectives?",
    "lazy constraints": r"lazy\s+constraints?|delayed\s+rows",
    "user cuts": r"(?:user|model)\s+cuts",
    "general constraints": r"general\s+constr[a-z]*|gen\s?cons[a-z]*|g\.c\.",
    "piecewise-linear functions": r"pwl(?:obj)?",
    "scenarios": r"scenarios?",
    "sections of partial integers or semi-integers": r"(?:partial|semi)[\s-]+integers?|[ps]\.i\.",
}
# The refused come first, since "general constraints" begins like "general".
_KINDS = _REFUSED | _READ
_HEADING = re.compile(rf"(?:{'|'.join(f'({words})' for words in _KINDS.values())})(?::?$|\s+)", re.IGNORECASE)
_AFTER_A_NAME = re.compile(r"[-+*^:<>=]|free$", re.IGNORECASE)
_LISTS = ("integers", "binaries", "semicontinuous")

# Typeset operators are no letters, or x² would be a new variable.
_LETTER = r"[^-+*^:<>=\[\]\s\x00-\x1f²³·×−–≤≥]"
_NAME = re.compile(rf"(?![0-9.,;/(]){_LETTER}(?:{_LETTER}|\[[^\[\]\s]*\])*")
_LABEL = re.compile(r"[(0-9][^\s:<>=]*(?=\s*:(?!:))")  # one that is no name, such as (85) or 2b
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{_NAME.pattern}|<?->|[<>=]=|=[<>]|::|\S")


def is_name(token: str) -> bool:
    return _NAME.match(token) is not None


def is_label(token: str) -> bool:
    return is_name(token) or is_numeral(token) or (token.startswith("(") and len(token) > 1)


def is_numeral(token: str) -> bool:
    return token != "" and token[0] in "0123456789."


class Section:
    """The tokens of one section, with a cursor. Past the last token it gives empty strings."""

    def __init__(self, kind: str, draft: Draft) -> None:
        self.kind = kind
        self._draft, self._heading_line = draft, draft.line
        self._tokens: list[str] = []
        self._lines = array("q")
        self._next = 0

    def extend(self, tokens: list[str], line: int) -> None:
        self._tokens += tokens
        self._lines.extend([line] * len(tokens))

    def peek(self, ahead: int = 0) -> str:
        place = self._next + ahead
        return self._tokens[place] if place < len(self._tokens) else ""

    def starts_line(self, ahead: int = 0) -> bool:
        place = self._next + ahead
        return not 0 < place < len(self._lines) or self._lines[place] > self._lines[place - 1]

    def take(self) -> str:
        token = self.peek()
        self._draft.line = self._lines[min(self._next, len(self._lines) - 1)] if self._lines else self._heading_line
        self._next += 1
        return token

    def skip(self, *choices: str) -> bool:
        """Take the next token if it is one of these, and return whether it was."""
        return self.peek() in choices and bool(self.take())

    def unexpected(self, wanted: str) -> FormatError:
        token = self.take()
        if token in ("->", "<->"):
            return self._draft.refusal("indicator constraints")
        return self._draft.error(f"expected {wanted}, not {quoted(token) if token else 'the end of the section'}")


def sections(text: str, draft: Draft) -> list[Section]:
    """The file's sections, without End. The first is the objective."""
    splitter = _Splitter(draft)
    for draft.line, depth, content in _lines(text):
        splitter.add_line(depth, content)
    return splitter.finish()


class _Splitter:
    """Splits lines into sections.

    A word such as `gen` may open a section or name a variable. Indentation decides, or the file is refused.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._sections: list[Section] = []
        self._seen: set[str] = set()
        self._margin = 0  # the indentation of the first heading
        self._ambiguity: FormatError | None = None
        self._has_indented_line = False
        self._has_unindented_list = False

    @property
    def _current(self) -> str:
        return self._sections[-1].kind if self._sections else ""

    def add_line(self, depth: int, content: str) -> None:
        draft, (kind, rest) = self._draft, _heading(content)
        if not self._sections:
            self._margin = depth
            _require_objective(kind, content, draft)
        elif self._current == "end":
            raise draft.error("there is more text after End")
        elif kind and self._is_data(depth > self._margin, content, rest):
            kind, rest = "", content
        if kind:
            self._open(kind, content.split()[0])
        label = _LABEL.match(rest)
        tokens = [label[0], *_TOKEN.findall(rest, label.end())] if label else _TOKEN.findall(rest)
        if kind == "end" and tokens:
            raise draft.error("there is more text after End")
        if self._current in _LISTS:
            self._check_list(tokens, is_at_margin=not kind and depth <= self._margin)
        self._sections[-1].extend(tokens, draft.line)
        self._seen.update(tokens)
        self._has_indented_line |= depth > self._margin and not kind

    def finish(self) -> list[Section]:
        if self._current != "end":
            raise self._draft.error("the file stops before the word End, so it may be cut short")
        if self._ambiguity and (self._has_unindented_list or not self._has_indented_line):
            raise self._ambiguity
        return self._sections[:-1]

    def _is_data(self, is_indented: bool, content: str, rest: str) -> bool:
        words = content.removesuffix(rest).split()
        if len(words) > 1:
            return False
        if is_indented and (words[0] in self._seen or (self._current not in _LISTS and (rest or ":" in content))):
            return True
        return _AFTER_A_NAME.match(rest) is not None

    def _open(self, kind: str, word: str) -> None:
        if kind in _REFUSED:
            raise self._draft.refusal(kind)
        if self._sections and kind in ("minimize", "maximize"):
            raise self._draft.refusal("several objectives")
        if self._current in _LISTS and word in self._seen:
            self._ambiguity = self._draft.error(f"{quoted(word)} may be a variable or a heading. Indent the variables")
            self._has_unindented_list |= kind == self._current
        self._sections.append(Section(kind, self._draft))

    def _check_list(self, tokens: list[str], is_at_margin: bool) -> None:
        """Refuse a new name in a list of variables if it may be a misspelt or misplaced heading."""
        self._has_unindented_list |= is_at_margin
        for token in tokens:
            if token not in self._seen and (is_at_margin or _heading(token)[0]):
                raise self._draft.error(f"{quoted(token)} is no variable so far, and opens no section here")


def _heading(content: str) -> tuple[str, str]:
    """The kind of section that a line seems to open, or nothing, and the rest of the line."""
    match = _HEADING.match(content)
    return (list(_KINDS)[match.lastindex - 1], content[match.end() :]) if match and match.lastindex else ("", content)


def _lines(text: str) -> Iterator[tuple[int, int, str]]:
    """The number, the indentation and the content of each line that has any."""
    for number, line in enumerate(text.split("\n"), 1):
        if content := line.partition("\\")[0].strip():
            yield number, len(line) - len(line.lstrip()), content


def _require_objective(kind: str, content: str, draft: Draft) -> None:
    if re.match(r"/[*/]|(?:min|max)[a-z]*\s*:.*;", content, re.IGNORECASE):
        raise draft.refusal("lp_solve's LP format, only CPLEX's. Write an MPS file")
    if kind not in ("minimize", "maximize", *_REFUSED):
        raise draft.error(f"an LP file starts with Minimize or Maximize, not {quoted(content)}")
