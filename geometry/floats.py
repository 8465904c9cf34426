"""numpy, loaded without a pool of BLAS threads.

The matrices here are too small to share out, and a machine may run fifty daemons. BLAS reads its setting
once, on loading, so a program that imported numpy first or set the variable itself keeps its own choice.
"""

import os
import sys

_VARIABLE = "OPENBLAS_NUM_THREADS"
_ours = "numpy" not in sys.modules and _VARIABLE not in os.environ
if _ours:
    os.environ[_VARIABLE] = "1"
try:
    import numpy as np
    from numpy.typing import NDArray
finally:
    if _ours:
        del os.environ[_VARIABLE]

__all__ = ["NDArray", "np"]
