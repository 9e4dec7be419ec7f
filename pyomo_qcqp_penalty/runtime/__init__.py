"""What every layer needs of the machine: the deadline, the work of each step, compilation, memory and signals."""

from .deadline import Deadline, Stopped
from .environment import interrupt_ends, numerical_environment, termination_as_interrupt, worker_start
from .errors import FormatError, ModelError, OptionError
from .kernels import Kernel, kernel_helper, vector_kernel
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
from .types import Indices, Mask, Matrix, Sparse, Vector
from .version import __version__
from .witness import tell_witness, watched_by
