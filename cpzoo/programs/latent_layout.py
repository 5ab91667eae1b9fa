"""Translation between a latent Poisson model in PyMC and the arrays of its kernels."""

import numpy as np
import pymc as pm
import scipy
from scipy.special import gammaln

from cpzoo.distributions.introspect import INTERPRETED, as_normal, parameters
from cpzoo.distributions.switching_ar1 import ar_table
from cpzoo.engine.placements import Placement
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.ar1 import ALPHA, OMEGA, TAU
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.trace import Trace
from cpzoo.kernels.record import by_reference
from cpzoo.programs.base import Values, wide_normal
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import data_value, named, read_counts
from cpzoo.programs.process import conjugate_priors, find_process, observed_path

#: Beyond this, rounding in a count's log likelihood would reach the acceptance decisions.
LARGEST_COUNT = 1e11
_AR_NAMES = ("alpha", "tau", "omega")


class Layout:
    """Reads the model's data and priors into a `Problem`.

    A prior outside the conjugate families is replaced by a wide approximation, and `exact` is then
    false: the problem can still shape proposals, but not judge them.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model, self.exact = model, True
        placement = Locations(model, named(model, "changepoints", free=True)).prior
        self._regimes = placement.most + 1
        self._columns = self._find_coefficients()
        process, free = find_process(model)
        self._path, self._given = getattr(free, "name", None), observed_path(model, process)
        self._centre = data_value(parameters(process)[4])
        self._ar = {
            column: f"{name}_shared" if f"{name}_shared" in model.named_vars else name
            for column, name in enumerate(_AR_NAMES)
            if name in model.named_vars
        }
        self.names = (
            "changepoints",
            *self._columns,
            *self._ar.values(),
            *filter(None, [self._path]),
        )
        for name in self.names:
            named(model, name, free=True)

        self.problem = by_reference(self._problem(placement))

    def _data(self, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts, their exposure and the design."""
        if not self._columns:  # no counts: the one coefficient and omega just follow their priors
            return np.zeros(n), np.zeros(n), np.ones((n, 1))
        counts, exposure = read_counts(self._model, LARGEST_COUNT)
        design = data_value(named(self._model, "design"))
        if len(design) != len(counts) or not np.isfinite(design).all():
            raise ValueError(f"design must be finite, with a row for each of {len(counts)} times.")
        if not np.all(design[:, 0] == 1):
            raise UnsupportedModelError("the design's first column is not the intercept")
        return counts, exposure, design

    def _problem(self, placement: Placement) -> Problem:
        counts, exposure, design = self._data(placement.n)
        beta_varies = np.full(design.shape[1], bool(self._columns))
        beta_varies[self._columns.get("beta_shared", [])] = False
        width = 3 if len(self._given) else 2
        ar_varies = np.array([self._ar.get(c) == _AR_NAMES[c] for c in range(width)])
        mean, precision = self._beta_priors(design.shape[1])
        ar_prior, conjugate = conjugate_priors(
            {column: self._model[self._ar[column]] for column in (ALPHA, TAU)}, self._regimes
        )
        self.exact &= conjugate
        normal_prior = self._ar_normal(ar_prior, conjugate, width)
        normal = [np.log(p / (2 * np.pi)) / 2 for p in (precision, normal_prior[:, OMEGA:, 1])]
        constants = np.column_stack([normal[0], *_constants(ar_prior), normal[1]])
        counted = (np.arange(self._regimes)[:, None] == 0) | np.append(beta_varies, ar_varies)
        return Problem(
            counts,
            exposure,
            np.log(np.where(counts > 0, counts, 1) / np.where(counts > 0, exposure, 1)),
            np.ascontiguousarray(design.T, dtype=float),
            self._given,
            _running_counts(self._given),
            placement,
            beta_varies,
            mean,
            precision,
            ar_varies,
            ar_prior,
            normal_prior,
            (constants * counted).sum(axis=1),
        )

    def _find_coefficients(self) -> dict[str, list[int]]:
        """The columns of beta that each free variable holds."""
        model = self._model
        parts = [name for name in ("beta_varying", "beta_shared") if name in model.named_vars]
        if "coefficient" not in model.coords:
            return {}
        labels = list(model.coords["coefficient"])
        return {
            name: [
                labels.index(label) for label in model.coords[model.named_vars_to_dims[name][-1]]
            ]
            for name in parts or ["beta"]
        }

    def _prior_draws(self, name: str) -> np.ndarray:
        return pm.draw(self._model[name], 200, random_seed=0, mode=INTERPRETED)

    def _normal(self, name: str) -> tuple[np.ndarray, ...]:
        normal = as_normal(self._model[name])
        self.exact &= normal is not None
        return normal or wide_normal(self._prior_draws(name))

    def _beta_priors(self, size: int) -> np.ndarray:
        table = np.ones((2, self._regimes, size))
        for name, columns in self._columns.items():
            table[0][:, columns], table[1][:, columns] = self._normal(name)
        return table

    def _ar_normal(self, prior: np.ndarray, conjugate: bool, width: int) -> np.ndarray:
        """The centre and precision of a Normal with the priors' quartiles, unconstrained."""
        levels = np.array([0.25, 0.5, 0.75])
        if conjugate:
            sd = np.maximum(prior["precision"], 1e-8) ** -0.5
            ends = ((prior[end] - prior["mean"]) / sd for end in ("lower", "upper"))
            alpha = scipy.stats.truncnorm.ppf(levels[:, None], *ends, prior["mean"], sd)
            tau = scipy.stats.gamma.ppf(levels[:, None], prior["shape"]) / prior["rate"]
        else:
            alpha, tau = (
                np.quantile(self._prior_draws(n), levels, axis=0)
                for n in (self._ar[ALPHA], self._ar[TAU])
            )
        normal_prior = np.ones((self._regimes, width, 2))
        if OMEGA in self._ar:
            normal_prior[:, OMEGA, 0], normal_prior[:, OMEGA, 1] = self._normal(self._ar[OMEGA])
        # However diffuse a prior is, proposals stay where floating point can follow them.
        tau = np.maximum(tau, 1e-4 / np.nanmax(self._given**2, initial=1))
        unconstrained = np.arctanh(np.clip(alpha, -0.9999, 0.9999)), np.log(tau)
        for column, (low, middle, high) in enumerate(unconstrained):
            normal_prior[:, column, 0] = middle
            normal_prior[:, column, 1] = np.where(high > low, (high - low) / 1.35, 3) ** -2
        return normal_prior

    def state(self, values: Values) -> State:
        beta, width = self.problem.beta_mean.copy(), len(self.problem.ar_varies)
        for name, columns in self._columns.items():
            beta[:, columns] = values[name]
        ar = ar_table(self._regimes, *(values.get(self._ar.get(c, ""), 1.0) for c in range(width)))
        path = self._given.copy() if len(self._given) else np.full(self.problem.placement.n, np.nan)
        if self._path:
            path[np.isnan(path)] = values[self._path] - self._centre
        return State(np.array(values["changepoints"]), beta, ar, path)

    def values(self, state: State | Trace) -> Values:
        """The free variables of a state, or of each draw of a trace."""
        values: Values = {"changepoints": state.changepoints}
        if self._path:
            unknown = np.isnan(self._given) if len(self._given) else slice(None)
            values[self._path] = state.latent[..., unknown] + self._centre
        for name, columns in self._columns.items():
            values[name] = state.beta[..., columns]
        for column, name in self._ar.items():
            values[name] = state.ar[..., column]
        for name in self.names:
            if name.endswith("_shared"):
                values[name] = np.asarray(values[name].take(0, axis=state.ar.ndim - 2))
        return values


def _running_counts(given: np.ndarray) -> np.ndarray:
    """How many of the process's values, and of its consecutive pairs, are seen before each time."""
    seen = ~np.isnan(given)
    pairs = seen & np.append(False, seen)[:-1]
    return np.cumsum(np.pad([seen, pairs], [(0, 0), (1, 0)]), axis=1, dtype=float)


def _constants(prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log normalizing constants of the priors of alpha and of tau."""
    flat = prior["precision"] == 0
    sd = np.where(flat, 1, prior["precision"]) ** -0.5
    low, high = ((prior[end] - prior["mean"]) / sd for end in ("lower", "upper"))
    middle = (low + high) / 2
    bell = scipy.stats.truncnorm.logpdf(middle, low, high) + middle**2 / 2 - np.log(sd)
    alpha = np.where(flat, -np.log(prior["upper"] - prior["lower"]), bell)
    return alpha, prior["shape"] * np.log(prior["rate"]) - gammaln(prior["shape"])
