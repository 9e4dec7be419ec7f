"""Names for the array types in signatures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so these names are for the reader.
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array, CSR unless said otherwise
