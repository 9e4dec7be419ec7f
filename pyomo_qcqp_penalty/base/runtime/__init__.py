"""What every layer needs of the machine: the deadline, the work of each step, compilation, memory and signals."""

from .child_python import NoProcess, start_python
from .compiler import kernel_helper
from .deadline import Deadline, Stopped
from .environment import interrupt_ends, numerical_environment, termination_as_interrupt, worker_start
from .errors import FormatError, ModelError, OptionError
from .kernel_list import kernel_named, kernel_names
from .kernels import Kernel, compiling_told_to, vector_kernel
from .memory import (
    address_space_left,
    available_memory,
    refusing_without_memory,
    release_frames,
    semidefinite_cone_memory,
)
from .pausing import in_slices
from .scheduler import Scheduler, Steps, Task
from .stopwatch import Stopwatch
from .types import IndexTable, Indices, Mask, Matrix, Sparse, SparseArrays, UnsignedIndices, UnsignedStarts, Vector
from .version import __version__
from .witness import tell_witness, watched_by
