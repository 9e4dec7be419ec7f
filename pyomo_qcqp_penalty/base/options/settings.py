"""Switches for tests and benchmarks, which pass them as the option `settings`. They are not public.

Work is in the estimated seconds of `base/runtime/costs.py`.
"""

from collections.abc import Container
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The numbers by which a test takes a small model where only large ones go.

    Attributes:
        auto_least: The method auto goes on for this much work in any case,
        auto_most: and while that pays, until the whole solve has had this much.
        small_tree: The work of a tree that is tried before the linear root is strengthened.
        fewest_for_a_restart: The integers that a root must fix for a restart.
        sparse_solutions: The relaxation is doubly nonnegative if at most this share of the variables can be at the top.
        mostly_squared: Shor's relaxation may well be exact if this share of the factors have a square.
        quick_root: It gets a task of its own in factored form if a solve of the main relaxation takes longer than this,
        far_sooner: and this many times as long as that.
        disabled: The names of the tasks, separators and propagators that are left out.
    """

    auto_least: float = 1.5
    auto_most: float = 7.0
    small_tree: float = 0.04
    fewest_for_a_restart: int = 50
    sparse_solutions: float = 0.27
    mostly_squared: float = 0.9
    quick_root: float = 0.3
    far_sooner: float = 2.5
    disabled: Container[str] = ()

    def allows(self, name: str) -> bool:
        return name not in self.disabled
