"""A step or a bend at a date that was known beforehand. Its prior is centred on no effect."""

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.covariate import Covariate


class Known(Covariate):
    def default_scale(self, scales: Scales) -> np.ndarray:
        """It is wide enough not to shrink an effect that lasts for only a few values."""
        return priors.KNOWN_REACH * scales.signal / self.spreads(scales)
