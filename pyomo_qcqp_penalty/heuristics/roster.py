"""Every heuristic, in the order in which they get their first turn."""

from .annealing import ANNEALING
from .cover import COVER
from .dive import DIVE
from .envelope import ENVELOPE
from .exchange import EXCHANGE
from .factored import FACTORED
from .initial_values import INITIAL_VALUES
from .multistart import MULTISTART
from .neighbourhood import NEIGHBOURHOOD
from .penalty_milp import PENALTY_MILP
from .penalty_sdp import PSDP, SEQUENTIAL
from .perturbation import PERTURBATION
from .relocation import RELOCATION
from .sampling import SAMPLING
from .switching import SWITCHING
from .transfer import TRANSFER

HEURISTICS = [
    MULTISTART,
    INITIAL_VALUES,
    ANNEALING,
    EXCHANGE,
    TRANSFER,
    PENALTY_MILP,
    ENVELOPE,
    COVER,
    NEIGHBOURHOOD,
    DIVE,
    SWITCHING,
    PERTURBATION,
    RELOCATION,
    SAMPLING,
    FACTORED,
    PSDP,
    SEQUENTIAL,
]
