"""Every heuristic, in the order in which they get their first turn."""

from .annealing import ANNEALING
from .dive import DIVE, STATED_DIVE
from .envelope_milp import ENVELOPE
from .exchange import EXCHANGE
from .factored import FACTORED
from .flips import FLIPS
from .initial_values import INITIAL_VALUES
from .input_sampling import INPUT_SAMPLING
from .jumping import FEASIBILITY_JUMP
from .linear_dive import LINEAR_DIVE, NEIGHBOURHOOD_TREE
from .milp_rounds import PENALTY_MILP
from .multistart import MULTISTART
from .neighbourhood import NEIGHBOURHOOD
from .perturbation import PERTURBATION
from .relocation import RELOCATION
from .restriction import RESTRICTION
from .sampling import SAMPLING
from .stated_descents import STATED_RESTARTS
from .switching import SWITCHING
from .undercover import COVER

HEURISTICS = [
    FLIPS,
    MULTISTART,
    INITIAL_VALUES,
    INPUT_SAMPLING,
    STATED_RESTARTS,
    LINEAR_DIVE,
    FEASIBILITY_JUMP,
    ANNEALING,
    EXCHANGE,
    PENALTY_MILP,
    ENVELOPE,
    COVER,
    RESTRICTION,
    NEIGHBOURHOOD,
    NEIGHBOURHOOD_TREE,
    DIVE,
    STATED_DIVE,
    SWITCHING,
    PERTURBATION,
    RELOCATION,
    SAMPLING,
    FACTORED,
]
