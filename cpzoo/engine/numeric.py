"""What the uncompiled engine uses in place of the C types and functions of ``numeric.pxd``.

They are NumPy's, which like C's return infinities where the `math` module raises.
"""

from typing import TypeAlias

import numpy as np
from scipy.special import erfc, gammaln  # noqa: F401

Ints: TypeAlias = np.ndarray
Floats: TypeAlias = np.ndarray
Pair: TypeAlias = tuple[float, float]
INFINITY, PI = np.inf, np.pi
exp, expm1, log, log1p, sqrt = np.exp, np.expm1, np.log, np.log1p, np.sqrt
tanh, atanh, lgamma, whole = np.tanh, np.arctanh, gammaln, int
decay = np.exp
