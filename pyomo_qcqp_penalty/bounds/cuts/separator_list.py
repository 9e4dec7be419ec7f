"""Every separator, in the order in which they run."""

from .aggregated_rows import aggregated_mir_cuts
from .bound_products import bound_products
from .clique import clique_cuts
from .cone_tangents import cone_tangents
from .curve_estimators import curve_estimators
from .geometric_mean import geometric_mean_cuts
from .gomory import gomory_cuts
from .hypermetric import hypermetric_cuts
from .knapsack_cover import cover_cuts
from .row_products import row_products
from .separator import Separator
from .triangle import triangle_cuts

# At each node of the linear tree.
LINEAR_SEPARATORS = [
    Separator("cone tangents", cone_tangents),
    Separator("curve estimators", curve_estimators),
    Separator("geometric means", geometric_mean_cuts),
]
# At its root, if the problem has integers. These cuts are stored, and come back whenever they are violated.
ROOT_SEPARATORS = [
    Separator("Gomory", gomory_cuts),
    Separator("aggregated MIR", aggregated_mir_cuts),
    Separator("knapsack covers", cover_cuts),
    Separator("cliques", clique_cuts),
]
# On a dense semidefinite block. Products go first, since they are what ties the rows to the block.
BLOCK_SEPARATORS = [
    Separator("bound products", bound_products, priority=4.0),
    Separator("row products", row_products, priority=4.0),
    Separator("triangles", triangle_cuts),
    Separator("hypermetric", hypermetric_cuts),
]
