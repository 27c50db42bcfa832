"""Short names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
#: Unsigned, which spares the kernels a test for negative indices.
Indices = NDArray[np.uint32]
Mask = NDArray[np.bool_]
#: A position in an array.
Row = int | np.integer[Any]
