"""PyMC building blocks for changepoint models, each with a log density and random draws."""

from cpzoo.distributions import automatic, prediction
from cpzoo.distributions.changepoints import Changepoints
from cpzoo.distributions.regimes import by_regime
from cpzoo.distributions.switching_ar1 import SwitchingAR1

__all__ = ["Changepoints", "SwitchingAR1", "by_regime"]

automatic.register()
prediction.register()
