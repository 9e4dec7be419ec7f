"""The tuned numbers of the search. They are not public: tests and benchmarks pass them as the option `settings`.

Work is in the estimated seconds of `runtime/costs.py`.
"""

from collections.abc import Container
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RootSettings:
    """Which roots are solved, and what is done at them."""

    # Limits on the planner's estimate for one solve of a relaxation.
    cheap_linear: float = 0.03  # such a linear root goes first
    expensive: float = 0.3  # such a root waits for the heuristics; if it is linear, it is left out
    largest_early_sdp: float = 1.0  # such a root may come before the linear one is strengthened
    largest_in_auto: float = 60.0  # auto solves a dearer root only while it has no point
    largest_node_in_auto: float = 0.5  # a dearer root gets no tree
    largest_node: float = 15.0  # the same for global
    # Work.
    cutting: float = 0.8  # the rounds of cuts at a conic root
    small_tree: float = 0.04  # a tree that is tried before the linear root is strengthened
    strengthening: float = 0.5  # of the linear root, before it takes turns with the heuristics
    sampling: float = 0.3  # and this share of the root's work, if that is more
    # A restart follows when the root has fixed this share of the integers, and this many.
    share_for_a_restart: float = 0.25
    fewest_for_a_restart: int = 50


@dataclass(frozen=True)
class PlannerSettings:
    """When the planner leaves its usual choice."""

    sparse_solutions: float = 0.27  # doubly nonnegative, if at most this share of the variables can be at the top
    quick_root: float = 0.3  # Shor's relaxation in factored form goes before a main root that takes longer than this,
    far_sooner: float = 2.5  # and this many times as long as it does,
    mostly_squared: float = 0.9  # if this share of the factors have a square


@dataclass(frozen=True)
class SharingSettings:
    """How the trees and the heuristics share the work, and when auto stops."""

    auto_least: float = 1.5  # auto goes on for this much work in any case,
    auto_most: float = 7.0  # and while that pays, until the whole solve has had this much
    promising: float = 0.67  # it pays while the scheduler's promise is above this
    least_share: float = 0.05  # the heuristics' share of the work is between these two
    full_share: float = 0.85
    wide_gap: float = 0.02  # a narrower gap leaves them less to gain, and so lowers their share
    first_allowance: float = 0.15  # the work of a heuristic's first attempt,
    allowance_growth: float = 0.25  # which grows by this share of all that it has had
    confirmations: int = 4  # descents from a root's samples that must end at the incumbent's value


@dataclass(frozen=True)
class TreeSettings:
    """The shares of a tree's work that its optional steps may take."""

    heuristics: float = 0.05
    obbt: float = 0.1
    strong_branching: float = 0.4


@dataclass(frozen=True)
class Settings:
    """`disabled` holds the names of heuristics, propagators and rules of the strategy that are to be left out."""

    roots: RootSettings = field(default_factory=RootSettings)
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    sharing: SharingSettings = field(default_factory=SharingSettings)
    tree: TreeSettings = field(default_factory=TreeSettings)
    disabled: Container[str] = ()

    def allows(self, name: str) -> bool:
        """A rule asks only when it is about to act, so that a benchmark can see where it does."""
        return name not in self.disabled
