"""The names of variables and rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...base.runtime import Indices


class LazyNames(Sequence[str]):
    """Names that are worked out only for a message, because Pyomo's cost more than its coefficients."""

    def __init__(self, owners: Sequence[Any], source: Any = None) -> None:
        """`source` keeps the model alive: the components refer to it only weakly, and lose their names with it."""
        self._owners, self._source = owners, source

    def __len__(self) -> int:
        return len(self._owners)

    def __getitem__(self, index: Any) -> Any:
        owner = self._owners[index]
        return owner if isinstance(owner, str) else owner.name

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@dataclass(frozen=True, eq=False)
class ExtendedNames(Sequence[str]):
    """The model's own names, and then one for each auxiliary: the prefix, and the name of its owner."""

    own: Sequence[str]
    prefix: str
    owners: Sequence[str]
    owner_of: Indices

    def __len__(self) -> int:
        return len(self.own) + len(self.owner_of)

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        if index < len(self.own):
            return self.own[index]
        return self.prefix + self.owners[self.owner_of[index - len(self.own)]]
