"""The two encodings of an NL file's body. Both are a sequence of letters, integers and reals."""

from __future__ import annotations

import math
import re
import struct
from abc import ABC, abstractmethod

from ...base.runtime import FormatError

_LINE = re.compile(r"([^\n#]*)[^\n]*\n?")


class Tokens(ABC):
    @abstractmethod
    def error(self, problem: str) -> FormatError:
        """An error that names the current place."""

    @abstractmethod
    def letter(self) -> str:
        """The character that opens a segment, a node of an expression or a bound; "" at the end."""

    @abstractmethod
    def new_line(self) -> None:
        """Begin an item that has no letter."""

    @abstractmethod
    def _number(self, code: str) -> float:
        """The next number; `code` is its `struct` code in the binary form."""

    @abstractmethod
    def word(self) -> str: ...

    def integer(self, limit: float, what: str) -> int:
        """An integer from 0 to below the limit."""
        value = self._number("i")
        if not (0 <= value < limit and value == int(value)):
            raise self.error(f"{value:g} is out of range for {what}")
        return int(value)

    def real(self, code: str = "d", finite: bool = True) -> float:
        value = self._number(code)
        if math.isnan(value) or (finite and math.isinf(value)):
            raise self.error(f"expected a finite number, not {value}")
        return float(value)


class TextTokens(Tokens):
    def __init__(self, path: str, text: str) -> None:
        self._path, self._lines = path, _LINE.finditer(text)
        self._line = 0
        self._words: list[str] = []

    def error(self, problem: str) -> FormatError:
        return FormatError(f"{self._path}, line {max(self._line, 1)}: {problem}.")

    def _content(self) -> str:
        for match in self._lines:
            self._line += bool(match.group())
            if content := match.group(1).strip():
                return content
        return ""

    def letter(self) -> str:
        content = self._content()
        self._words = content[1:].split()[::-1]
        return content[:1]

    def new_line(self) -> None:
        self._words = self._content().split()[::-1]

    @property
    def has_more_on_line(self) -> bool:
        return bool(self._words)

    def word(self) -> str:
        if not self._words:
            raise self.error("a field is missing, or the file is cut short")
        return self._words.pop()

    def _number(self, code: str) -> float:
        word = self.word()
        try:
            return float(word)
        except ValueError:
            raise self.error(f"expected a number, not {word[:20]!r}") from None


class BinaryTokens(Tokens):
    def __init__(self, path: str, content: bytes, start: int, big_endian: bool) -> None:
        self._path, self._content, self._place = path, content, start
        self._order = ">" if big_endian else "<"

    def error(self, problem: str) -> FormatError:
        return FormatError(f"{self._path}, byte {self._place}: {problem}.")

    def _take(self, count: int) -> bytes:
        if self._place + count > len(self._content):
            raise self.error("the file is cut short")
        self._place += count
        return self._content[self._place - count : self._place]

    def letter(self) -> str:
        return self._take(1).decode("latin-1") if self._place < len(self._content) else ""

    def new_line(self) -> None:
        """The binary form has no lines."""

    def word(self) -> str:
        return self._take(self.integer(math.inf, "the length of a name")).decode(errors="replace")

    def _number(self, code: str) -> float:
        return struct.unpack(self._order + code, self._take(struct.calcsize(self._order + code)))[0]
