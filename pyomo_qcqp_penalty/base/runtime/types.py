"""Names for the array types in signatures.

NumPy's stubs lose the element type in most arithmetic, so these names are for the reader. Only in the signature of a
kernel do they bind: it is compiled ahead for the Numba types that they carry.
"""

from typing import Annotated, Any, TypeAlias

from numpy.typing import NDArray

Vector: TypeAlias = Annotated[NDArray[Any], "float64[::1]"]
Matrix: TypeAlias = Annotated[NDArray[Any], "float64[:, ::1]"]
Indices: TypeAlias = Annotated[NDArray[Any], "int64[::1]"]
IndexTable: TypeAlias = Annotated[NDArray[Any], "int64[:, ::1]"]
Mask: TypeAlias = Annotated[NDArray[Any], "boolean[::1]"]
Sparse: TypeAlias = Any  # a scipy.sparse array, CSR unless said otherwise
SparseArrays: TypeAlias = tuple[Indices, Indices, Vector]  # the starts, columns and values of such an array
# Numba tests each signed index for being negative, which the innermost loops cannot afford.
UnsignedStarts: TypeAlias = Annotated[NDArray[Any], "uint64[::1]"]
UnsignedIndices: TypeAlias = Annotated[NDArray[Any], "uint32[::1]"]
