"""A walk over an expression tree of any depth. Pyomo's own visitor costs more to set up than a short term to read."""

from collections.abc import Callable, Generator
from types import GeneratorType
from typing import Any, TypeVar

T = TypeVar("T")
Visit = Generator[Any, T, T]  # it yields each child that it needs, is sent that child's result, and returns its own


def walk(root: Any, visit: Callable[[Any], T | Visit[T]]) -> T:
    """The result for the root. `visit` gives that of a node at once, or a generator that works it out."""
    waiting: list[Visit[T]] = []
    result: Any = visit(root)
    while True:
        if result.__class__ is GeneratorType:
            waiting.append(result)
            result = None
        elif not waiting:
            return result
        try:
            child = waiting[-1].send(result)
        except StopIteration as finished:
            waiting.pop()
            result = finished.value
        else:
            result = visit(child)


def results_of(children: Any) -> Generator[Any, Any, list[Any]]:
    results = []
    for child in children:
        results.append((yield child))
    return results
