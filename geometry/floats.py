"""numpy, for the files that need it. How many threads its BLAS starts is left to the program."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["NDArray", "np"]
