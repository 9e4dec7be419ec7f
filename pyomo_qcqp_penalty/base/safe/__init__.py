"""The trusted core. It owns every safety margin, the error terms of functions, and the bounds from multipliers.

Other packages may use only the names below. tests/test_trusted_core.py checks that, and docs/safety.md says why
the bounds hold.
"""

from .box import Box
from .conic_program import Block, ConeGroup, ConicProgram, Duals, Folding, OpenError, objective_limit_row
from .dual_bound import (
    FAR_SIDE,
    OPEN_PRODUCT,
    exceeds_every_value,
    into_cones,
    points_beyond,
    reduced_costs,
    weak_duality_bound,
)
from .eigenvalues import convex_minimum, is_semidefinite_to_its_last_digit
from .granularity import Granularity
from .interval_propagation import enclose_pieces, propagate_pieces, split_into_pieces
from .intervals import enclosure, interval_product
from .lagrangian import lagrangian_about, separable_minimum
from .level_sets import dual_slack_ranges, enclose_level_set, reduced_cost_ranges
from .linear_bound import LinearData, linear_bound
from .margins import (
    FARTHEST_ERROR,
    LAST_DIGIT,
    NEARLY_WHOLE,
    derivation_margin,
    eigenvalue_error,
    inflated,
    inflated_after_inverse,
    rounding_error,
    sum_margin,
)
from .mccormick import McCormick, product_ranges, square_tangents
from .mixed_integer_rounding import RoundingProblem, VariableBounds, rounding_cuts
from .quadratics import ONE, Quadratics, SafeTerms, Terms
from .rewriting import collected, composed, rotated, substitution_forms
from .rounding import (
    accurate_product,
    accurate_sums,
    directed_quotient,
    directed_sum,
    float_above,
    is_exactly_semidefinite,
    looks_rounded,
    outward_roots,
    product_error,
    sum_error,
    triple_product,
)
from .rows import NO_ROWS, Rows
from .univariate import hull_of_values, intercept_at, intercept_on_pieces
