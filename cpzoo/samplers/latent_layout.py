"""Translation between a latent Poisson model in PyMC and the arrays of its kernels."""

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import gammaln

from cpzoo.distributions.introspect import INTERPRETED, as_normal
from cpzoo.distributions.switching_ar1 import ar_table
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.ar1 import ALPHA, TAU
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.trace import Trace
from cpzoo.kernels.record import by_reference
from cpzoo.samplers._ar1 import conjugate_priors
from cpzoo.samplers._counts import read_counts
from cpzoo.samplers._locations import Locations
from cpzoo.samplers.program import Values, data_value, named, wide_normal

#: Beyond this, rounding in a count's log likelihood would reach the acceptance decisions.
LARGEST_COUNT = 1e11


class Layout:
    """Reads the model's data and priors into a `Problem`.

    A prior outside the conjugate families is replaced by a wide stand-in, and `exact` is then
    false: the problem can still shape proposals, but not judge them.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model, self.exact = model, True
        placement = Locations(model, named(model, "changepoints", free=True)).prior
        self._regimes = placement.most + 1
        self._columns = self._find_coefficients()
        self._ar = {
            column: f"{name}_shared" if f"{name}_shared" in model.named_vars else name
            for column, name in ((ALPHA, "alpha"), (TAU, "tau"))
        }
        self.names = ("changepoints", *self._columns, *self._ar.values(), "latent")
        for name in self.names:
            named(model, name, free=True)

        counts, exposure = read_counts(model, LARGEST_COUNT)
        design = data_value(named(model, "design"))
        if len(design) != len(counts) or not np.isfinite(design).all():
            raise ValueError(f"design must be finite, with a row for each of {len(counts)} times.")
        if not np.all(design[:, 0] == 1):
            raise UnsupportedModelError("the design's first column is not the intercept")
        beta_varies = np.ones(design.shape[1], dtype=bool)
        beta_varies[self._columns.get("beta_shared", [])] = False
        ar_varies = np.array([not name.endswith("_shared") for name in self._ar.values()])
        mean, precision = self._beta_priors(design.shape[1])
        ar_prior, conjugate = conjugate_priors(
            {column: model[name] for column, name in self._ar.items()}, self._regimes
        )
        self.exact &= conjugate
        constants = np.column_stack([np.log(precision / (2 * np.pi)) / 2, *_constants(ar_prior)])
        counted = (np.arange(self._regimes)[:, None] == 0) | np.append(beta_varies, ar_varies)
        problem = Problem(
            counts,
            exposure,
            np.log(np.where(counts > 0, counts, 1) / np.where(counts > 0, exposure, 1)),
            np.ascontiguousarray(design.T, dtype=float),
            placement,
            beta_varies,
            mean,
            precision,
            ar_varies,
            ar_prior,
            self._ar_guide(ar_prior, conjugate),
            (constants * counted).sum(axis=1),
        )
        self.problem = by_reference(problem)

    def _find_coefficients(self) -> dict[str, list[int]]:
        """The columns of beta that each free variable holds."""
        model = self._model
        parts = [name for name in ("beta_varying", "beta_shared") if name in model.named_vars]
        labels = list(model.coords["coefficient"])
        return {
            name: [
                labels.index(label) for label in model.coords[model.named_vars_to_dims[name][-1]]
            ]
            for name in parts or ["beta"]
        }

    def _prior_draws(self, name: str) -> np.ndarray:
        return pm.draw(self._model[name], 200, random_seed=0, mode=INTERPRETED)

    def _beta_priors(self, size: int) -> np.ndarray:
        table = np.empty((2, self._regimes, size))
        for name, columns in self._columns.items():
            normal = as_normal(self._model[name])
            if normal is None:
                self.exact = False
                normal = wide_normal(self._prior_draws(name))
            table[0][:, columns], table[1][:, columns] = normal
        return table

    def _ar_guide(self, prior: np.ndarray, conjugate: bool) -> np.ndarray:
        """The centre and precision of a Normal with the priors' quartiles, unconstrained."""
        levels = np.array([0.25, 0.5, 0.75])
        if conjugate:
            sd = np.maximum(prior["precision"], 1e-8) ** -0.5
            ends = ((prior[end] - prior["mean"]) / sd for end in ("lower", "upper"))
            alpha = stats.truncnorm.ppf(levels[:, None], *ends, prior["mean"], sd)
            tau = stats.gamma.ppf(levels[:, None], prior["shape"]) / prior["rate"]
        else:
            alpha, tau = (
                np.quantile(self._prior_draws(n), levels, axis=0) for n in self._ar.values()
            )
        guide = np.empty((self._regimes, 2, 2))
        # However diffuse a prior is, proposals stay where floating point can follow them.
        unconstrained = np.arctanh(np.clip(alpha, -0.9999, 0.9999)), np.log(np.maximum(tau, 1e-4))
        for column, (low, middle, high) in enumerate(unconstrained):
            guide[:, column, 0] = middle
            guide[:, column, 1] = np.where(high > low, (high - low) / 1.35, 3) ** -2
        return guide

    def state(self, values: Values) -> State:
        beta = np.empty_like(self.problem.beta_mean)
        for name, columns in self._columns.items():
            beta[:, columns] = values[name]
        ar = ar_table(values[self._ar[ALPHA]], values[self._ar[TAU]], self._regimes)
        return State(np.array(values["changepoints"]), beta, ar, np.array(values["latent"]))

    def values(self, state: State | Trace) -> Values:
        """The free variables of a state, or of each draw of a trace."""
        values = {"changepoints": state.changepoints, "latent": state.latent}
        for name, columns in self._columns.items():
            values[name] = state.beta[..., columns]
        for column, name in self._ar.items():
            values[name] = state.ar[..., column]
        for name in self.names:
            if name.endswith("_shared"):
                values[name] = np.asarray(values[name].take(0, axis=state.ar.ndim - 2))
        return values


def _constants(prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log normalizing constants of the priors of alpha and of tau."""
    flat = prior["precision"] == 0
    sd = np.where(flat, 1, prior["precision"]) ** -0.5
    low, high = ((prior[end] - prior["mean"]) / sd for end in ("lower", "upper"))
    middle = (low + high) / 2
    bell = stats.truncnorm.logpdf(middle, low, high) + middle**2 / 2 - np.log(sd)
    alpha = np.where(flat, -np.log(prior["upper"] - prior["lower"]), bell)
    return alpha, prior["shape"] * np.log(prior["rate"]) - gammaln(prior["shape"])
