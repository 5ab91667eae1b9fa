"""Names for the symbolic arguments of distributions, models and step methods."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from pytensor.tensor import TensorVariable

#: A number, an array or a symbolic expression.
TensorLike: TypeAlias = float | Sequence | np.ndarray | TensorVariable
#: Distributions made with ``.dist``, by parameter name.
Priors: TypeAlias = Mapping[str, TensorVariable]
#: One or more of a model's variables, or their names.
Variables: TypeAlias = str | TensorVariable | Sequence[str | TensorVariable]
