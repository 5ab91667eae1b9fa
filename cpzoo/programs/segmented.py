"""The compiled chain of the segmented regression."""

from collections.abc import Callable

import numpy as np
import pymc as pm

from cpzoo.distributions import introspect
from cpzoo.distributions.autoregression import RootInverseGammaRV
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.segmented import density, sweep
from cpzoo.kernels.segmented.density import (
    BINOMIAL,
    COUNT,
    FIRST_SIGMA,
    JUMPS,
    POSITION,
    SHAPE,
    SIGMA,
    STUDENT_T,
    WHAT,
    State,
)
from cpzoo.programs.base import LONG, Chain, Program, Values, acceptance
from cpzoo.programs.binned.chain import BinnedProgram, can_bin
from cpzoo.programs.binned.search import ReferenceSearch
from cpzoo.programs.binomial import read_trials
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import (
    data_value,
    named,
    observed_series,
    observed_values,
    read_counts,
)
from cpzoo.programs.negative_binomial import LARGEST_COUNT
from cpzoo.programs.segmented_arrays import (
    empty_trace,
    log_sigma_prior,
    make_problem,
    rough_links,
    run,
    start_state,
    start_tuning,
    sweep_cost,
)

_VARIABLES = (
    *("changepoints", "what", "jump", "beta_first", "slope_first", "season"),
    *("sigma", "sigma_new", "pacf", "nu", "dispersion", "latent", "y_missing"),
)
_SHARED = ("beta_first", "slope_first", "season")


class SegmentedProgram(Program):
    """The kernels' bases are 1, the clock, and then the design's other columns."""

    moves, tune = sweep.NAMES, 200

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        free = [rv.name for rv in model.free_RVs]
        self.names = tuple(name for name in _VARIABLES if name in free)
        self._likelihood = int(data_value(named(model, "likelihood_code")))
        self._shape = next((name for name in ("nu", "dispersion") if name in free), None)
        self._sigma = next((name for name in ("sigma", "sigma_new") if name in free), None)
        self._codes = data_value(named(model, "kind_code"))
        y, size = self._observations()
        clock, design = (data_value(named(model, name)) for name in ("clock", "design"))
        if not (
            len(clock) == len(design) == len(y)
            and np.isfinite(design).all()
            and (np.diff(clock) > 0).all()
        ):
            raise ValueError(
                f"design must be finite and clock must rise, each over {len(y)} times."
            )
        if not np.all(design[:, 0] == 1):
            raise UnsupportedModelError("the design's first column is not the intercept")
        shared = {"beta_first": design.T, "slope_first": clock[None]}
        if "season" in free:
            frequency, phase = (data_value(model[name])[:, None] for name in ("frequency", "phase"))
            shared["season"] = np.cos(frequency * clock - phase)
        self._widths = {name: len(shared[name]) for name in _SHARED if name in free}
        priors = np.hstack(
            [np.reshape(self._prior(name, introspect.as_normal), (2, -1)) for name in self._widths]
        )
        self._orders = len(model.coords.get("lag") or ())
        placement = Locations(model, named(model, "changepoints", free=True)).prior
        columns = np.vstack([shared[name] for name in self._widths])
        self.problem = make_problem(
            self._likelihood,
            (y, size),
            columns,
            priors,
            (design, clock, self._codes),
            self._priors(),
            placement,
        )
        self.cost, self.can_approximate = sweep_cost(self.problem), can_bin(self.problem)
        # The exact sampler's sweep grows with the length times the number of changes.
        self.is_large = len(y) > (LONG if placement.most <= 20 else LONG // 4)
        self.magnitude = 30 * np.abs(y).sum() + 30 * size.sum()
        if self._likelihood <= STUDENT_T:
            self.magnitude *= 10 / self.problem.sigma_prior[1] ** 0.5
        elif self._shape:
            self.magnitude += 30 * len(y) * np.exp(self.problem.shape_prior[0])

    def approximation(self, search: ReferenceSearch | None = None) -> BinnedProgram:
        return BinnedProgram(self, self.problem, self.values, search)

    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        if self._likelihood > STUDENT_T:
            return (
                read_trials(self.model)
                if self._likelihood == BINOMIAL
                else read_counts(self.model, LARGEST_COUNT)
            )
        y = observed_series(self.model).to_numpy()
        if not np.isfinite(observed_values(self.model)).all():
            raise ValueError("values must be finite; build a new model to change what is missing.")
        return np.nan_to_num(y), 1.0 - np.isnan(y)

    def _prior(self, name: str, read: Callable) -> np.ndarray:
        if (values := read(named(self.model, name, free=True))) is None:
            raise UnsupportedModelError(
                f"the prior of {name} is not of the family it was derived for"
            )
        return np.array(values, dtype=float)

    def _priors(self) -> tuple[np.ndarray, ...]:
        """Those of `Problem`, from the jumps' to the shape's."""
        jump, what, sigma = np.zeros((2, 1, 0)), np.array([0, 1.0]), np.ones((2, 1))
        pacf, shape = np.zeros((4, 0)), np.ones(2)
        if (self._codes >= 0).any():
            jump = self._prior("jump", introspect.as_centred_student)
        if len(self._codes) > 1:
            what = data_value(
                introspect.parameters(named(self.model, "what", free=True))[0]
            ).ravel()
        if self._sigma:
            sigma = self._prior(
                self._sigma, lambda rv: introspect.fixed_parameters(rv, RootInverseGammaRV)
            ).reshape(2, -1)
        if self._orders:
            pacf = self._prior("pacf", introspect.as_bounded_normal)
        if self._shape:
            shape = self._prior(self._shape, introspect.as_log_normal)
        if (
            (jump != jump[:, :1]).any()
            or np.ptp(sigma, axis=1).any()
            or (np.abs(pacf[2:]) != 1).any()
        ):
            raise UnsupportedModelError(
                "a prior differs between regimes, or narrows the range of pacf"
            )
        parts = jump[0, 0], jump[1, 0], what, sigma[:, 0], pacf[:2].T, shape
        return tuple(np.array(part, dtype=float, order="C") for part in parts)

    def state(self, values: Values) -> State:
        problem, m = self.problem, values["changepoints"]
        kinds, n = len(problem.kinds), problem.placement.n
        changes = np.ones((len(m), JUMPS + 2 * kinds))
        changes[:, POSITION], changes[:, WHAT] = m, values.get("what", 1)
        changes[:, JUMPS : JUMPS + kinds] = values.get("jump", 0)
        sigma = np.atleast_1d(values.get(self._sigma or "", 1.0))
        changes[: len(sigma) - 1, SIGMA] = sigma[1:]
        scalars = np.array([np.sum(m < n), sigma[0], values.get(self._shape or "", 1.0)], float)
        beta = np.concatenate([np.atleast_1d(values[name]) for name in self._widths])
        pacf, errors = (
            np.array(values.get(k, np.zeros(size))) for k, size in (("pacf", 0), ("latent", n))
        )
        state = State(changes, scalars, beta, pacf, errors)
        if "y_missing" in values:
            gaps = problem.size == 0
            errors[gaps] = values["y_missing"] - density.predictor(problem, state)[gaps]
        return state

    def values(self, rng: np.random.Generator, trace: sweep.Trace) -> Values:
        """The free variables, with draws from the prior for whatever is not in use."""
        problem, kinds, changes = self.problem, len(self.problem.kinds), trace.changes
        used = np.arange(changes.shape[1]) < trace.scalars[:, COUNT, None]
        what = np.where(used, changes[..., WHAT], 0).astype(np.int64)
        bits = (what[..., None] >> np.arange(kinds + 1)) & 1 == 1
        scale, freedom = problem.jump_scale, np.minimum(problem.jump_freedom, 1e15)
        jump = np.where(
            bits[..., :-1],
            changes[..., JUMPS : JUMPS + kinds],
            scale * rng.standard_t(freedom, bits[..., :-1].shape),
        )
        values = {
            "changepoints": np.where(used, changes[..., POSITION], problem.placement.n).astype(
                np.int64
            ),
            "jump": jump,
            "sigma": trace.scalars[:, FIRST_SIGMA],
            "pacf": trace.pacf,
            **dict.fromkeys(("nu", "dispersion"), trace.scalars[:, SHAPE]),
            **dict.fromkeys(("latent", "y_missing"), trace.errors),
        }
        if "what" in self.names:
            values["what"] = np.where(
                used, what, rng.choice(len(problem.what_prior), what.shape, p=problem.what_prior)
            )
        if "sigma_new" in self.names:
            shape, rate = problem.sigma_prior
            unused = np.sqrt(rate / np.maximum(rng.standard_gamma(shape, what.shape), 1e-100))
            later = np.where(bits[..., -1], changes[..., SIGMA], unused)[
                :, : problem.placement.most
            ]
            values["sigma_new"] = np.column_stack([values["sigma"], later])
        parts = np.split(trace.beta, np.cumsum(list(self._widths.values()))[:-1], axis=1)
        values |= {
            k: part[:, 0] if k == "slope_first" else part
            for k, part in zip(self._widths, parts, strict=True)
        }
        return {name: values[name] for name in self.names}

    def empty_trace(self, state: State, draws: int) -> sweep.Trace:
        gaps = np.sum(self.problem.size == 0) * ("y_missing" in self.names)
        return empty_trace(state, draws, len(state.errors) * ("latent" in self.names) + gaps)

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.problem.placement
        changes = int(rng.integers(prior.fewest, prior.most + 1))
        state = start_state(rng, self.problem, changes, 0.0, from_steps=False)
        state.changes[:, JUMPS:] = (
            0.1
            * rng.normal(size=state.changes[:, JUMPS:].shape)
            * np.tile(self.problem.jump_scale, 2)
        )
        state.changes[:, SIGMA] *= rng.lognormal(0, 0.2, len(state.changes))
        state.scalars[1:] *= rng.lognormal(0, 0.2, 2)
        state.beta[:] += 0.01 * rng.normal(size=len(state.beta)) * self.problem.beta_precision**-0.5
        state.pacf[:] = rng.uniform(-0.5, 0.5, len(state.pacf))
        trace = self.empty_trace(state, 1)
        for stored, part in zip(trace[:4], state, strict=False):
            stored[0] = part
        centre = (
            rough_links(self.problem)[self.problem.size == 0] if "y_missing" in self.names else 0
        )
        trace.errors[0] = rng.normal(centre, state.scalars[FIRST_SIGMA], trace.errors.shape[1])
        return {name: draws[0] for name, draws in self.values(rng, trace).items()}

    def log_density(self, values: Values) -> float:
        problem, state = self.problem, self.state(values)
        total, kinds = density.log_density(problem, state), len(problem.kinds)
        for slot, row in enumerate(state.changes):
            unused = slot >= density.count(state)
            total += np.log(problem.what_prior[int(row[WHAT])]) * unused
            for kind in range(kinds):
                if unused or not density.has(row[WHAT], kind):
                    total += density.log_jump_prior(problem, kind, row[JUMPS + kind])
        if self._sigma:
            sigma = values[self._sigma]
            total += log_sigma_prior(problem, sigma) - np.sum(np.log(sigma))
        if self._shape:
            total += density.log_shape_terms(problem, state.scalars[SHAPE]) - np.log(
                state.scalars[SHAPE]
            )
        return float(
            total
            - np.sum(problem.pacf_prior[:, 1] * (state.pacf - problem.pacf_prior[:, 0]) ** 2) / 2
        )

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        """Half start with few changes and a long memory, and half the other way round. Steps that
        are plain to see are in every start."""
        prior = self.problem.placement
        ends = [(prior.fewest, 0.8), (min(prior.most, prior.fewest + 5), 0.0)]
        return [
            _Chain(
                self,
                rng,
                self.state(start) if start else start_state(rng, self.problem, *ends[i % 2]),
            )
            for i, rng in enumerate(rngs)
        ]


class _Chain(Chain):
    def __init__(self, program: SegmentedProgram, rng: np.random.Generator, state: State) -> None:
        self._program, self._rng, self._state = program, rng, state
        self._tuning = start_tuning(program.problem, state)

    def move_to(self, values: Values) -> None:
        self._state = self._program.state(values)

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program, trace = self._program, self._program.empty_trace(self._state, draws)
        run(self._rng, program.problem, self._tuning, self._state, warm_up, thin, trace)
        return program.values(self._rng, trace), acceptance(
            program.moves, trace.tally[:, 0], trace.tally[:, 1]
        )
