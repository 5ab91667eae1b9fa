"""The engine, bound to a model of `cpzoo.models.segmented`."""

from collections.abc import Callable

import numpy as np
import pymc as pm

from cpzoo.data.along import between_distinct
from cpzoo.data.series import LARGEST_DISPERSED_COUNT, LONG, as_positive
from cpzoo.distributions import introspect
from cpzoo.engine import density, start
from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.long.reference import FEWEST, Reference
from cpzoo.engine.observed import Observed
from cpzoo.engine.placements import placement_among
from cpzoo.engine.point import MOVES, Point, Trace
from cpzoo.engine.problem import Design, Parameters, Problem, Series
from cpzoo.engine.sampler import APPROXIMATE, BinnedSampler, Sampler, sweep_cost
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.season import Wave, seasons_of
from cpzoo.engine.terms.slope import Slope
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.base import Chain, Program, Values, acceptance
from cpzoo.programs.binomial import read_trials
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import (
    data_value,
    named,
    observed_series,
    observed_values,
    read_counts,
)
from cpzoo.programs.segmented_draws import CODES, covariate_terms
from cpzoo.programs.segmented_priors import parameters_of

#: Where a term's coefficients are, by the key of its prior.
_COEFFICIENTS = {"beta": "beta_first", "slope": "slope_first", "season": "season"}
_PATHS = ("latent", "y_missing")


class SegmentedProgram(Program):
    moves, tune = MOVES, 200

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        free = [rv.name for rv in model.free_RVs]
        likelihood = likelihood_with_code(data_value(named(model, "likelihood_code")).item())
        self._likelihood, self._shape = likelihood, likelihood.shape_name
        known = (
            "changepoints",
            "what",
            "jump",
            *_COEFFICIENTS.values(),
            "sigma",
            "sigma_new",
            "pacf",
            "knot_fraction",
        )
        self.names = tuple(name for name in (*known, self._shape, *_PATHS) if name in free)
        self._sigma = next((name for name in ("sigma", "sigma_new") if name in free), "")
        errors = data_value(model["errors"]) if "errors" in model.named_vars else None
        series = Series(likelihood, *self._observations(), errors)
        design, lags = self._design(len(series.y)), len(model.coords.get("lag") or ())
        locations = Locations(model, named(model, "changepoints", free=True))
        if locations.has_gaps:  # the chain adds and drops one change, or two neighbours
            raise UnsupportedModelError("its prior skips a number of changes")
        placement = locations.prior
        if "along_times" in model.named_vars:
            number, allowed = (
                data_value(named(model, "number_prior")),
                between_distinct(design.clock),
            )
            placement = placement_among(allowed, number, placement.min_segment)
        orders = np.eye(lags + 1)[-1].tolist()
        self.problem = Problem(
            series, design, lambda _: placement, orders, self._priors(design, lags)
        )
        #: If it is set, every chain starts from this point.
        self.near: Point | None = None
        self.cost = sweep_cost(self.problem, self.problem.n)
        self.can_approximate = int(np.count_nonzero(series.size)) >= FEWEST
        self.can_approximate &= errors is None and placement.allowed is None
        self.is_large = self.problem.n > (LONG if placement.most <= 20 else LONG // 4)
        self.magnitude = 30 * np.abs(series.y).sum() + 30 * series.size.sum()
        if not likelihood.has_link:
            self.magnitude *= 10 / self.problem.prior.sigma_rate**0.5
        elif self._shape:
            self.magnitude += 30 * self.problem.n * np.exp(self.problem.prior.shape[0, 0])

    def approximation(self) -> "BinnedProgram":
        return BinnedProgram(self)

    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        if self._likelihood.size_name == "trials":
            return read_trials(self.model)
        if self._likelihood.size_name == "exposure":
            return read_counts(self.model, LARGEST_DISPERSED_COUNT)
        if not np.isfinite(observed_values(self.model)).all():
            raise ValueError("values must be finite; build a new model to change what is missing.")
        y = observed_series(self.model)
        y = (as_positive(y, "values") if self._likelihood.support == "positive" else y).to_numpy()
        return np.nan_to_num(y), 1.0 - np.isnan(y)

    def _design(self, n: int) -> Design:
        model = self.model
        clock, table = (data_value(named(model, name)) for name in ("clock", "design"))
        if not (
            len(clock) == len(table) == n
            and np.isfinite(table).all()
            and np.diff(clock).min() > -1e-300 * ("along_times" in model.named_vars)
        ):
            raise ValueError(f"design must be finite and clock must rise, each over {n} times.")
        if not np.all(table[:, 0] == 1):
            raise UnsupportedModelError("the design's first column is not the intercept")
        names = [str(name) for name in model.coords["coefficient"]]
        terms: list[Term] = [Level(n), *covariate_terms(names[1:], table.T[1:])]
        terms += [Slope(clock)] * ("slope_first" in self.names)
        if "season" in self.names:
            angles = (data_value(model[name]) for name in ("frequency", "phase"))
            waves = list(map(Wave, model.coords["wave"], *angles))
            changing = data_value(model["wave_changes"]) if "wave_changes" in model else 0
            terms += seasons_of(waves, clock, np.resize(changing, len(waves)) > 0)
        kinds = {code: kind for kind, code in CODES.items()} | dict(enumerate(names[1:], 2))
        return Design(clock, terms, [kinds[code] for code in data_value(named(model, "kind_code"))])

    def _priors(self, design: Design, lags: int) -> Parameters:
        names = {term.prior_key: _COEFFICIENTS[term.prior_key] for term in design.terms}
        names |= {"jump": "jump" * bool(design.changing), "pacf": "pacf" * bool(lags)}
        names |= {"sigma": self._sigma, self._shape: self._shape}
        found: Parameters = {
            key: parameters_of(key, named(self.model, name, free=True))
            for key, name in names.items()
            if name
        }
        if len(design.kinds) > 1:
            what = introspect.parameters(named(self.model, "what", free=True))[0]
            found["what"] = data_value(what).ravel(), ()
        return found

    def point(self, values: Values) -> Point:
        problem, m = self.problem, values["changepoints"]
        prior, k = problem.prior, int(np.sum(m < problem.n))
        what = np.broadcast_to(values.get("what", 1), m.shape)[:k].astype(np.intp)
        jump = values["jump"][:k] if prior.kinds else np.zeros((k, 0))
        own_sigma = np.maximum.accumulate(np.append(0, (what >> prior.bits) * np.arange(1, k + 1)))
        point = Point(
            m[:k].astype(np.intp),
            what,
            jump * (what[:, None] & np.asarray(prior.bit) > 0),
            np.atleast_1d(values.get(self._sigma, 1.0))[own_sigma],
            np.hstack([values[name] for name in _COEFFICIENTS.values() if name in values]),
            np.zeros(problem.prior.terms, np.intp),
            np.array(values.get("pacf", ())),
            float(values.get(self._shape, 1.0)),
            np.array(values.get("latent", ())),
            dict(zip(m[:k], values.get("knot_fraction", ()), strict=False)),
        )
        if "y_missing" not in values:
            return point
        errors, gaps = np.zeros(problem.n), problem.size == 0
        errors[gaps] = values["y_missing"] - density.predictor(problem, point)[gaps]
        return point._replace(errors=errors)

    def values(self, rng: np.random.Generator, trace: Trace) -> Values:
        """Return the free variables, with draws from the prior for whatever is not in use."""
        problem, prior = self.problem, self.problem.prior
        trace = trace.with_slots(max(prior.most, 1), problem.n)
        bits = trace.what[..., None] & np.append(prior.bit, prior.spread) > 0
        freedom = np.minimum(prior.jump_freedom, 1e15)
        unused = prior.jump_scale[0] * rng.standard_t(freedom, trace.jump.shape)
        values = {
            "changepoints": trace.position.astype(np.int64),
            "jump": np.where(bits[..., :-1], trace.jump, unused),
            "sigma": trace.sigma[:, 0],
            "pacf": trace.pacf,
            self._shape: trace.shape,
            **dict.fromkeys(_PATHS, trace.paths),
        }
        if "knot_fraction" in self.names:
            unused = rng.random(trace.what.shape)
            values["knot_fraction"] = np.where(trace.what > 0, np.asarray(trace.fraction), unused)
        if "what" in self.names:
            unused = rng.choice(prior.what.shape[1], trace.what.shape, p=np.asarray(prior.what[0]))
            values["what"] = np.where(trace.what > 0, trace.what, unused).astype(np.int64)
        if "sigma_new" in self.names:
            unused = np.maximum(rng.standard_gamma(prior.sigma_shape, trace.what.shape), 1e-100)
            later = np.where(bits[..., -1], trace.sigma[:, 1:], np.sqrt(prior.sigma_rate / unused))
            values["sigma_new"] = np.column_stack([values["sigma"], later[:, : prior.most]])
        for key, name in _COEFFICIENTS.items():
            own = trace.beta[:, problem.design.of_variable(key)]
            values[name] = own[:, 0] if key == "slope" and own.shape[1] else own
        return {name: values[name] for name in self.names}

    def random_point(self, rng: np.random.Generator) -> Values:
        problem, prior, observed = self.problem, self.problem.prior, Observed(self.problem)
        changes = int(rng.integers(problem.placement.fewest, prior.most + 1))
        point = start.without_changes(observed, rng, np.zeros(prior.terms, np.intp))
        point = start.at_random(observed, point, rng, changes)
        gaps = problem.rough_links[problem.size == 0]
        centre = (
            gaps if "y_missing" in self.names else np.zeros(problem.n * ("latent" in self.names))
        )
        point = point._replace(
            jump=0.1 * rng.normal(size=point.jump.shape) * prior.jump_scale[0],
            sigma=point.sigma * rng.lognormal(0, 0.2, len(point.sigma)),
            beta=rng.normal(point.beta, 0.01 / np.sqrt(prior.precision)),
            pacf=rng.uniform(-0.5, 0.5, len(point.pacf)),
            shape=point.shape * rng.lognormal(0, 0.2),
        )
        paths = rng.normal(centre, point.sigma[0])
        parts = *point[:8], len(point.pacf), paths, (), rng.random(changes)
        trace = Trace._make(np.asarray(part)[None] for part in parts)
        return {name: draws[0] for name, draws in self.values(rng, trace).items()}

    def log_density(self, values: Values) -> float:
        """The engine's, with the unused slots and on the natural scales. It has every constant."""
        prior, point = self.problem.prior, self.point(values)
        total, k = density.log_density(self.problem, point), len(point.what)
        if "what" in values:
            total += np.log(np.asarray(prior.what)[0, values["what"][k:]]).sum()
        for kind, bit in enumerate(prior.bit):
            unused = np.delete(values["jump"][:, kind], np.flatnonzero(point.affects(bit)))
            total += sum(prior.log_jump(0, kind, jump) for jump in unused)
        if self._sigma:
            sigma = np.atleast_1d(values[self._sigma])
            unused = np.delete(sigma, np.flatnonzero(density.own_sigmas(self.problem, point)))
            total += sum(map(prior.log_sigma, unused)) - np.log(sigma).sum()
        return float(total - np.log(point.shape))

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        observed, chains = Observed(self.problem), list[Chain]()
        for i, rng in enumerate(rngs):
            point = self.near or self._start(observed, rng, i)
            chains.append(_Chain(self, rng, Sampler(observed, rng, point)))
            if start:  # the likelihood is expanded about a fit even so, since this may be far off
                chains[-1].move_to(start)
        return chains

    def _start(self, observed: Observed, rng: np.random.Generator, chain: int) -> Point:
        """Half start with few changes and a long memory, and half the other way round. Steps that
        are plain to see are in every start."""
        fewest, most = self.problem.placement.fewest, self.problem.placement.most
        changes, memory = (min(most, fewest + 5), 0.0) if chain % 2 else (fewest, 0.8)
        return start.starting_point(observed, rng, changes, memory)[0]


class BinnedProgram(Program):
    """The approximation for long series. It draws no latent errors and no missing values, as those
    would be a draw at every time."""

    tune, note = 30, APPROXIMATE

    def __init__(self, exact: SegmentedProgram) -> None:
        super().__init__(exact.model)
        self.names = tuple(name for name in exact.names if name not in _PATHS)
        self._exact, self.cost = exact, 1e-3

    def random_point(self, rng: np.random.Generator) -> Values:
        return self._exact.random_point(rng)

    def log_density(self, values: Values) -> float:
        return self._exact.log_density(values)

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        """They all start from the reference point."""
        exact = self._exact
        [reference] = each(lambda rng: Reference(exact.problem, rng, exact.near), rngs[:1])
        samplers = [BinnedSampler(reference, rng) for rng in rngs]
        self.cost = samplers[0].cost
        return [_Chain(self._exact, *each, self.names) for each in zip(rngs, samplers, strict=True)]


class _Chain(Chain):
    def __init__(
        self,
        program: SegmentedProgram,
        rng: np.random.Generator,
        sampler: Sampler,
        names: tuple[str, ...] | None = None,
    ) -> None:
        self._program, self._rng, self.sampler = program, rng, sampler
        self._names = names or program.names

    def move_to(self, values: Values) -> None:
        self.sampler.chain.state.load(self._program.point(values))

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        trace = self.sampler.advance(draws, thin, warm_up, any(k in self._names for k in _PATHS))
        values = self._program.values(self._rng, self.sampler.finished(trace))
        stats = acceptance(MOVES, trace.tally[:, 0], trace.tally[:, 1])
        return {name: values[name] for name in self._names}, stats
