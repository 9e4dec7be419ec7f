"""Every setting of a solve, each default beside its description."""

from __future__ import annotations

import difflib
import math
import numbers
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..runtime import OptionError
from .foreign_options import advice_on, asks_for_the_default, our_name
from .settings import Settings


@dataclass(frozen=True)
class Values:
    """What an option accepts. `convert` also takes text, and raises ValueError or TypeError to refuse."""

    description: str
    convert: Callable[[Any], Any]


def _choice(*names: str, prefix: str = "") -> Values:
    def convert(value: Any) -> str:
        if value in names or (prefix and str(value).startswith(prefix) and value != prefix):
            return str(value)
        raise ValueError

    return Values("one of " + ", ".join([*names, f"{prefix}<SOLVER>"] if prefix else names), convert)


def _number(least: float, *, strict: bool = False, whole: bool = False, infinite: bool = False) -> Values:
    def convert(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise TypeError
        number = float(value)
        if not (number > least if strict else number >= least) or (math.isinf(number) and not infinite):
            raise ValueError
        if whole and not number.is_integer():
            raise ValueError
        return int(number) if whole else number

    return Values(f"{'an integer' if whole else 'a number'} {'>' if strict else '>='} {least:g}", convert)


def _switch(value: Any) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError
    return word in ("true", "yes", "on", "1")


def _executor(value: Any) -> Any:
    if hasattr(value, "get_executor"):  # a Dask client; a resubmitted task must run again
        return value.get_executor(pure=False)
    if not hasattr(value, "submit"):
        raise TypeError
    return value


def _function(value: Any) -> Any:
    if not callable(value):
        raise TypeError
    return value


def _square_matrix(value: Any) -> Any:
    matrix = np.array(value.toarray() if hasattr(value, "toarray") else value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError
    return matrix


def _option(default: Any, values: Values, description: str) -> Any:
    return field(default=default, metadata={"values": values, "description": description})


@dataclass(frozen=True)
class Options:
    method: str = _option(
        "auto",
        _choice("auto", "global", "local", "relax", "psdp", "sequential", "penalty_milp", "cppa", "conic_dual", "admm"),
        "auto goes on while that plainly pays, for up to about 10 s; global goes on until the gap closes; local is "
        "one descent, with no bound; relax gives the bound alone; the others run one algorithm.",
    )
    relaxation: str = _option(
        "auto",
        _choice("auto", "sdp", "sdp+rlt", "2x2", "2x2+rlt", "chordal", "spectral", "lp"),
        "The convex relaxation. auto chooses from estimates of time and memory.",
    )
    block_size: int | None = _option(
        None, _number(2, whole=True), "Use r×r blocks in place of 2×2 in the relaxations 2x2 and 2x2+rlt."
    )
    engine: str = _option(
        "auto",
        _choice("auto", "interior", "splitting", "lowrank", "clarabel", prefix="cvxpy:"),
        "The solver of the relaxation. auto chooses by structure and size.",
    )
    polish: bool = _option(
        True,
        Values("true or false", _switch),
        "False leaves a named method as its paper defines it: no local search, no sampling and no repair.",
    )
    timelimit: float | None = _option(None, _number(0, infinite=True), "Wall-clock seconds for the whole solve.")
    rel_gap: float = _option(1e-4, _number(0), "A gap of at most this share of the objective counts as closed.")
    abs_gap: float = _option(1e-6, _number(0), "A gap of at most this size counts as closed.")
    feas_tol: float = _option(
        1e-6, _number(0, strict=True), "The largest absolute violation of a row or cone in a returned point."
    )
    node_limit: int | None = _option(None, _number(0, whole=True), "The most nodes of the tree to solve.")
    max_rounds: int | None = _option(
        None,
        _number(0, whole=True),
        "The most rounds of a named method. Unset, it is 200 for psdp, sequential and penalty_milp, 1000 for cppa "
        "and 2000 for admm.",
    )
    tol: float | None = _option(
        None,
        _number(0, strict=True),
        "For method local, the scaled error in the KKT conditions at which the descent ends. Unset, it is 1e-8.",
    )
    max_iter: int | None = _option(
        None, _number(0, whole=True), "For method local, the most steps of the descent. Unset, it is 3000."
    )
    eta: float | None = _option(
        None,
        _number(0, strict=True),
        "The penalty of sequential, in the model's own units. Unset, it rises and falls with the rounds.",
    )
    step_rule: str = _option(
        "auto",
        _choice("auto", "polyak", "constant", "shifted"),
        "How psdp raises its penalty P: by a Polyak step along Z, by mu·Z, or by mu·Z + delta·I. auto "
        "takes polyak after a feasible round, and otherwise a step along Z that grows while Z shrinks slowly.",
    )
    mu: float = _option(1.0, _number(0), "The step of psdp's rules constant and shifted, and the first of auto's.")
    delta: float = _option(0.01, _number(0), "The multiple of the identity in psdp's rule shifted.")
    start: str = _option(
        "auto",
        _choice("auto", "random"),
        "Where cppa, admm, sequential and penalty_milp begin without a warm start: at their own point, "
        "or a random one.",
    )
    matrix: Any = _option(
        None,
        Values("a square matrix of finite numbers", _square_matrix),
        "X or [[1, x'], [x, X]] from a relaxation. It is rounded and sampled, and gives the method its start.",
    )
    solutions: int = _option(
        1,
        _number(1, whole=True),
        "How many of the best points to return. They differ in their integers, or are separate local optima.",
    )
    resume: bool = _option(
        False,
        Values("true or false", _switch),
        "Go on with the point, the bound and the trees of the last solve in this process, if it left a gap.",
    )
    seed: int = _option(0, _number(0, whole=True), "Seeds all randomness. One seed gives one answer.")
    threads: int = _option(1, _number(1, whole=True), "The number of processes that search, this one included.")
    executor: Any = _option(
        None,
        Values("a concurrent.futures.Executor or a Dask client", _executor),
        "Runs heuristics, roots and nodes in place of a local pool. Set threads to its number of workers.",
    )
    callback: Any = _option(
        None,
        Values("a function of one event", _function),
        "Receives each event that the log prints. It stops the run by returning True.",
    )

    settings: Settings = field(default_factory=Settings)
    is_last_in_process: bool = False  # as in the command, where nothing can be resumed

    @staticmethod
    def parse(*layers: Mapping[str, Any] | None) -> Options:
        """Check and convert users' options. The later wins, under whichever of its names; None unsets."""
        known = {entry.name: entry.metadata["values"] for entry in fields(Options) if entry.metadata}
        given = {our_name(name): (name, value) for layer in layers if layer for name, value in layer.items()}
        settings: dict[str, Any] = {}
        if isinstance(given.get("settings", (None, None))[1], Settings):
            settings["settings"] = given.pop("settings")[1]
        for name, (written, value) in given.items():
            if name not in known:
                raise OptionError(f"Unknown option {name!r}. {advice_on(name) or _hint(name, known)}")
            if value is None or asks_for_the_default(written, value):
                continue
            try:
                settings[name] = known[name].convert(value)
            except (TypeError, ValueError):
                raise OptionError(f"Option {written!r} must be {known[name].description}, not {value!r}.") from None
        options = Options(**settings)
        if options.block_size and options.relaxation not in ("auto", "2x2", "2x2+rlt"):
            raise OptionError(f"block_size goes with relaxation 2x2 or 2x2+rlt, not {options.relaxation!r}.")
        for name in ("tol", "max_iter") if options.method != "local" else ():
            if name in settings:
                raise OptionError(f"Option {given[name][0]!r} goes with method=local. {advice_on(name)}")
        if options.solutions > 1 and not (options.searches or options.method == "local"):
            raise OptionError(f"Option {given['solutions'][0]!r} goes with method auto, global or local.")
        if options.resume and not options.searches:
            raise OptionError("Option 'resume' goes with method auto or global. Use warmstart=True for the others.")
        return options

    @property
    def is_automatic(self) -> bool:
        """Whether the relaxation and its engine are left to the planner."""
        return (self.relaxation, self.engine, self.block_size) == ("auto", "auto", None)

    @property
    def searches(self) -> bool:
        """Whether the method is one of the two that run trees and heuristics."""
        return self.method in ("auto", "global")

    def rounds(self, default: int) -> int:
        return default if self.max_rounds is None else self.max_rounds

    def tolerance(self, objective: float) -> float:
        """The largest gap that counts as closed at this objective value."""
        return max(self.abs_gap, self.rel_gap * abs(objective))


def parse_assignments(words: str | Iterable[str]) -> dict[str, str]:
    """Read `key=value` words. As in AMPL, `key value` and spaces round the sign are also taken."""
    try:
        tokens = shlex.split(words) if isinstance(words, str) else list(words)
    except ValueError as error:
        raise OptionError(f"Cannot read the options {words!r}: {error}.") from None
    parts = [part.strip("\"'") for token in tokens for part in token.split("=", 1) if part]
    if len(parts) % 2:
        raise OptionError(f"Options are written key=value, but {' '.join(tokens)!r} lacks a value.")
    assignments: dict[str, str] = {}
    for name, value in zip(parts[::2], parts[1::2]):
        assignments.pop(name, None)  # a repeated name must also come after its synonyms
        assignments[name] = value
    return assignments


def describe_options() -> list[tuple[str, Any, str, str]]:
    """Name, default, accepted values and description of each option."""
    public = (f for f in fields(Options) if f.metadata)
    return [(f.name, f.default, f.metadata["values"].description, f.metadata["description"]) for f in public]


def _hint(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(name), list(known), n=1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Options: {', '.join(known)}."
