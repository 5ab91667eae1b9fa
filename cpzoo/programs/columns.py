"""The joint sampler, bound to a model of `cpzoo.models.segmented` with several columns."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import xlog1py, xlogy

from cpzoo.data.series import AS_SUPPORT
from cpzoo.engine import density
from cpzoo.engine.columns.problem import JointPoint, JointTrace
from cpzoo.engine.columns.sampler import JointSampler, joint_cost
from cpzoo.engine.placements import draw_placement
from cpzoo.engine.point import Point
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.base import Chain, Program, Values, started_at
from cpzoo.programs.column_layout import DIMENSIONS, Layout
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import data_value, named, observed_values

_ALWAYS = ("changepoints", "pattern", "leader", "follows", "jump", "beta_first")
_SOMETIMES = ("what", "sigma", "sigma_new", "pacf", "shape", "factors", "latent")


def layout_of(model: pm.Model) -> Layout:
    data = {name: data_value(model[name]) for name in DIMENSIONS if name in model.named_vars}
    return Layout(data, [str(name) for name in model.coords["coefficient"]])


def _choice(rng: np.random.Generator, log_weights: np.ndarray) -> np.ndarray:
    """Draw an index along the last axis, by the Gumbel trick."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


class ColumnsProgram(Program):
    moves, tune = ("collapsed",), 200

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self.layout = layout = layout_of(model)
        self.observed = tuple(each.name for each in layout.observations)
        missing = [f"{name}_missing" for name in self.observed]
        free = [rv.name for rv in model.free_RVs]
        self.names = tuple(named(model, name, free=True).name for name in _ALWAYS)
        self.names += tuple(name for name in (*_SOMETIMES, *missing) if name in free)
        observed = {name: observed_values(model, name) for name in self.observed}
        for name, _, likelihood, _ in layout.observations:
            if AS_SUPPORT[likelihood.support](observed[name].ravel(), name).hasnans:
                raise ValueError(f"{name} must be finite; build a new model to change its gaps.")
        locations = Locations(model, model["changepoints"])
        if locations.has_gaps:
            raise UnsupportedModelError("its prior skips a number of changes")
        self.problem = layout.problem(layout.table(observed), locations.prior)
        self.cost, self._slots = 3 * joint_cost(self.problem), max(locations.prior.most, 1)
        self.glimpse = int(np.clip(1e7 / layout.data["seen"].size, 25, 200))
        self.magnitude = sum(
            30 * (np.abs(each.y).sum() + each.size.sum()) * (1 + 10 / each.prior.sigma_rate**0.5)
            for each in self.problem.members
        )

    def _gaps(self, name: str) -> list[tuple[int, np.ndarray]]:
        """Return each column of an observed variable, with its times that are sampled."""
        [own] = (each for each in self.layout.observations if each.name == name)
        return [(j, np.flatnonzero(self.layout.data["seen"][:, j] == 0)) for j in own.columns]

    def point(self, values: Values) -> JointPoint:
        layout, draws = self.layout, {name: np.asarray(each)[None] for name, each in values.items()}
        changed, factors = layout.changed(draws), values.get("factors", np.zeros((0, layout.n)))
        points, members = list[Point](), self.problem.at(factors)
        for j in range(layout.series):
            trace = layout.trace(draws, changed, j)
            own = np.flatnonzero(trace.what[0])
            changes = (part[0, own] for part in trace[:3])
            rest = (part[0] for part in trace[4:8])
            points.append(
                Point._make(
                    [*changes, trace.sigma[0, np.append(0, own + 1)], *rest, np.zeros(0), None]
                )
            )
        for j, errors in zip(layout.latent.tolist(), values.get("latent", ()), strict=True):
            points[j] = points[j]._replace(errors=np.array(errors))
        for name in (each for each in self.observed if f"{each}_missing" in values):
            left = values[f"{name}_missing"]
            for j, times in self._gaps(name):
                errors, fitted = np.zeros(layout.n), density.predictor(members[j], points[j])
                errors[times], left = left[: len(times)] - fitted[times], left[len(times) :]
                points[j] = points[j]._replace(errors=errors)
        m = values["changepoints"]
        return JointPoint(m[m < layout.n], points, np.array(factors))

    def _from_the_prior(self, rng: np.random.Generator, size: int) -> Values:
        """Return draws of all but the changepoints and the paths."""
        layout, data, slots = self.layout, self.layout.data, self._slots
        parts, series = (size, slots, len(layout.kinds)), (size, layout.series)
        with np.errstate(divide="ignore"):
            patterns, leaders = np.log(layout.pattern).reshape(parts[2], -1), np.log(layout.lead)
        pattern = _choice(rng, np.broadcast_to(patterns, parts + patterns.shape[1:]))
        shares = np.tile(layout.shares, 2)[pattern]
        jumps = (size, slots, *data["jump_scale"].shape)
        variances = data["sigma_rate"] / rng.standard_gamma(
            data["sigma_shape"], (size, slots + 1, layout.series)
        ).clip(1e-100)
        found = {
            "what": rng.choice(len(layout.what), (size, slots), p=layout.what),
            "pattern": pattern,
            "leader": _choice(rng, np.broadcast_to(leaders, (*parts, layout.series))),
            "follows": 1 * (rng.random((*parts, layout.series)) < shares[..., None]),
            "jump": data["jump_scale"] * rng.standard_t(data["jump_freedom"], jumps),
            "beta_first": rng.normal(
                data["beta_mean"], data["beta_scale"], (*series, layout.width)
            ),
            "sigma_new": np.sqrt(variances[:, : self.problem.placement.most + 1]),
            "shape": rng.lognormal(data["shape_mean"], data["shape_scale"], series),
        }
        found["sigma"] = found["sigma_new"][:, 0]
        if "pacf" in self.names:
            found["pacf"] = self._pacf_prior().rvs((size, *data["pacf_mean"].shape), rng)
        return found

    def _pacf_prior(self) -> stats.rv_continuous:
        mean, scale = self.layout.data["pacf_mean"], self.layout.data["pacf_scale"]
        return stats.truncnorm((-1 - mean) / scale, (1 - mean) / scale, mean, scale)

    def _draw_parts(
        self, rng: np.random.Generator, values: Values, what: np.ndarray, changed: np.ndarray
    ) -> None:
        """The chain sums over each part's share and its leader, so they are drawn here."""
        layout, kinds = self.layout, len(self.layout.kinds)
        at = np.nonzero(what[..., None] >> np.arange(kinds) & 1)
        is_faint, touched = what[at[:2]] >> (kinds + at[2]) & 1, changed[at]
        number, can = touched.sum(axis=1, keepdims=True), layout.lead[at[2]] > 0
        with np.errstate(divide="ignore"):
            weights = np.log(layout.pattern[at[2], is_faint]) + xlogy(number - 1, layout.shares)
            share = _choice(
                rng, weights + xlog1py(can.sum(1, keepdims=True) - number, -layout.shares)
            )
            leader = _choice(rng, np.log(layout.lead[at[2]] * touched))
        is_known = can & (leader[:, None] != np.arange(layout.series))
        values["pattern"][at], values["leader"][at] = share + is_faint * len(layout.shares), leader
        values["follows"][at] = np.where(
            is_known, touched, rng.random(can.shape) < layout.shares[share, None]
        )
        values["what"] = np.where(what > 0, what % 2**kinds, values["what"])

    def values(self, rng: np.random.Generator, trace: JointTrace) -> Values:
        """Return the free variables, with draws from the prior for whatever is not in use."""
        layout, trace = self.layout, trace.with_slots(self._slots, self.layout.n)
        values = self._from_the_prior(rng, len(trace.what))
        members = [trace.on_shared_slots(j, layout.n) for j in range(layout.series)]
        changed = np.stack(
            [
                each.what[..., None] & bits > 0
                for each, bits in zip(members, self.problem.bits, strict=True)
            ],
            -1,
        )
        self._draw_parts(rng, values, trace.what, changed)
        sizes = layout.sizes(values)
        for j, (own, likelihood) in enumerate(zip(members, layout.likelihoods, strict=True)):
            terms, jumps = layout.places(j)
            kinds = layout.data["term_kind"][j, jumps]
            values["beta_first"][:, j, terms] = own.beta
            is_used = changed[..., j][..., kinds] & (kinds >= 0)
            values["jump"][:, :, j, jumps] = np.where(
                is_used, own.jump / sizes[..., kinds], values["jump"][:, :, j, jumps]
            )
            if not likelihood.has_link or own.pacf.size:
                is_new = np.pad(
                    changed[..., -1, j] & ("sigma_new" in self.names),
                    [(0, 0), (1, 0)],
                    constant_values=True,
                )
                sigmas, regimes = (
                    values["sigma_new"][..., j],
                    np.s_[:, : self.problem.placement.most + 1],
                )
                sigmas[:] = np.where(is_new[regimes], own.sigma[regimes], sigmas)
            if own.pacf.size:
                values["pacf"][:, j, : own.pacf.shape[1]] = own.pacf
            if likelihood.has_shape:
                values["shape"][:, j] = own.shape
        values |= {"changepoints": trace.position.astype(np.int64), "factors": trace.factors}
        if len(layout.latent):
            values["latent"] = np.stack([members[j].paths for j in layout.latent], axis=1)
        for name, columns, *_ in layout.observations:
            values[f"{name}_missing"] = np.hstack([members[j].paths for j in columns])
        return {name: values[name] for name in self.names}

    def random_point(self, rng: np.random.Generator) -> Values:
        layout, placement = self.layout, self.problem.placement
        values = {name: each[0] for name, each in self._from_the_prior(rng, 1).items()}
        changes = int(rng.integers(placement.fewest, placement.most + 1))
        values["changepoints"] = draw_placement(
            rng, layout.n, changes, placement.min_segment, self._slots
        )
        data, typical = layout.data, np.sqrt(layout.data["sigma_rate"] / layout.data["sigma_shape"])
        values["jump"] = 0.1 * data["jump_scale"] * rng.normal(size=values["jump"].shape)
        values["beta_first"] = rng.normal(data["beta_mean"], 0.02 * data["beta_scale"])
        values["sigma_new"] = typical * rng.lognormal(0, 0.2, values["sigma_new"].shape)
        values["sigma"], values["pacf"] = values["sigma_new"][0], values.get("pacf", 0) / 2
        values["factors"] = rng.normal(size=(layout.factors, layout.n))
        values["latent"] = 0.1 * rng.normal(size=(len(layout.latent), layout.n))
        for name in self.observed:
            gaps = [self.problem.columns[j].rough_links[times] for j, times in self._gaps(name)]
            values[f"{name}_missing"] = np.concatenate(gaps)
        return {name: values[name] for name in self.names}

    def log_density(self, values: Values) -> float:
        """The engine's likelihoods, and the priors from which the unused slots are drawn."""
        layout, data, point = self.layout, self.layout.data, self.point(values)
        kinds, sigma = (
            np.arange(len(layout.kinds)),
            values["sigma" if "sigma" in values else "sigma_new"],
        )
        shares = np.tile(layout.shares, 2)[values["pattern"]][..., None]
        terms = [
            *map(density.log_likelihood, self.problem.at(point.factors), point.members),
            self.problem.placement.log_weight[len(point.position)],
            np.log(layout.what[values.get("what", 1)]),
            np.log(layout.pattern.reshape(len(kinds), -1)[kinds, values["pattern"]]),
            np.log(layout.lead[kinds, values["leader"]]),
            stats.bernoulli.logpmf(values["follows"], shares),
            stats.t.logpdf(values["jump"], data["jump_freedom"], 0, data["jump_scale"]),
            stats.norm.logpdf(values["beta_first"], data["beta_mean"], data["beta_scale"]),
            stats.invgamma.logpdf(sigma**2, data["sigma_shape"], 0, data["sigma_rate"])
            + np.log(sigma),
        ]
        if "pacf" in values:
            terms.append(self._pacf_prior().logpdf(values["pacf"]))
        if "shape" in values:
            median = np.exp(data["shape_mean"])
            terms.append(stats.lognorm.logpdf(values["shape"], data["shape_scale"], 0, median))
        return float(sum(map(np.sum, terms)))

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        return started_at(start, [_Chain(self, rng) for rng in rngs])


class _Chain(Chain):
    def __init__(self, program: ColumnsProgram, rng: np.random.Generator) -> None:
        self._program, self._rng, self.sampler = program, rng, JointSampler(program.problem, rng)

    def move_to(self, values: Values) -> None:
        self.sampler.chain.load(self._program.point(values))

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        trace = self.sampler.advance(draws, thin, warm_up, keeps_paths=True)
        return self._program.values(self._rng, trace), {"accept_collapsed": trace.acceptance}
