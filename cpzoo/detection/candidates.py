"""A model that `detect` considers, with its trend, cycles and lags."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, softmax

from cpzoo import models
from cpzoo.data.covariates import seasonal, trend
from cpzoo.detection.screening import Cycle

#: The prior on the number of changes is Poisson with this mean, so no change has 74% of it.
EXPECTED_CHANGES = 0.3


@dataclass(frozen=True)
class Candidate:
    model: str
    degree: int = 0  # of the trend
    cycles: tuple[Cycle, ...] = ()
    order: int = 0
    logarithm: bool = False
    most: int = 0
    log_evidence: float = field(default=np.nan, compare=False)
    changes: int = field(default=0, compare=False)  # the most probable number
    p_change: float = field(default=np.nan, compare=False)

    def __str__(self) -> str:
        words = [self.model]
        if self.logarithm:
            words.append("of the logarithm")
        if self.model == "autoregression":
            words.append(f"of order {self.order}")
        extras = [f"a cycle of {period:g} steps" for period, _ in self.cycles]
        if self.degree:
            curve = "a straight trend" if self.degree == 1 else f"a trend of degree {self.degree}"
            extras.insert(0, curve)
        if extras:
            words.append("with " + " and ".join(extras))
        return " ".join(words)

    def covariates(self, y: pd.Series, given: pd.DataFrame | None) -> pd.DataFrame | None:
        parts = [] if given is None else [given]
        parts += [trend(y, self.degree)] if self.degree else []
        parts += [seasonal(y, *cycle) for cycle in self.cycles]
        table = pd.concat(parts, axis=1) if parts else None
        return None if table is None else table.loc[:, ~table.columns.duplicated()]

    def build(self, y: pd.Series, given: pd.DataFrame | None, exposure: Any) -> pm.Model:
        covariates = self.covariates(y, given)
        inputs = {"covariates": covariates, "exposure": exposure}
        options = {name: value for name, value in inputs.items() if value is not None}
        options["expected_changes"] = EXPECTED_CHANGES
        if self.model == "autoregression":
            options["order"] = self.order
        else:
            options["min_segment"] = shortest_regime(len(y))
        if self.model == "latent_poisson":  # a level may shift while its cycle goes on
            cyclic = {name for cycle in self.cycles for name in seasonal(y, *cycle)}
            names = [] if covariates is None else list(covariates)
            options["vary"] = ["intercept", *(name for name in names if name not in cyclic)]
        options["changepoints"] = (0, min(self.most, len(y) // options.get("min_segment", 1) - 1))
        return getattr(models, self.model)(np.log(y) if self.logarithm else y, **options)

    def log_weight(self, y: pd.Series) -> float:
        """The evidence, less a handicap that settles near ties for the simpler reading."""
        handicap = np.log(len(y)) * len(self.cycles)  # each period was searched for
        handicap += 4 * self.logarithm + (self.model == "latent_poisson")
        # Large whole numbers are more often measured than counted.
        handicap += 4 * (self.model != "autoregression" and y.median() > 100)
        return self.log_evidence - handicap

    def weighed(self, log_terms: Any, numbers: Any, log_constant: float = 0.0) -> "Candidate":
        """With the evidence that these terms add up to, each for some number of changes."""
        shares, numbers = softmax(log_terms), np.asarray(numbers)
        return replace(
            self,
            log_evidence=logsumexp(log_terms) + log_constant,
            changes=int(numbers[np.argmax(shares)]),
            p_change=float(shares[numbers > 0].sum()),
        )


def shortest_regime(n: int) -> int:
    """The shortest regime allowed in a series of counts or categories."""
    return 3 if n > 8 else 2
