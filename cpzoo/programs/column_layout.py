"""Several columns' models as the arrays of one PyMC model, and back.

The dimension ``series`` runs over the columns and then the factors. The dimension ``term`` holds
every column's coefficients, then the slope, the waves and the loadings, and ``uses`` says which of
them a series has. Nothing here imports PyMC.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.columns.problem import JointProblem
from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.placements import Placement
from cpzoo.engine.point import Trace
from cpzoo.engine.problem import Design, Parameters, Problem, Series
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.loadings import Loadings
from cpzoo.engine.terms.season import Season, Wave, seasons_of
from cpzoo.engine.terms.slope import Slope
from cpzoo.programs.column_views import ColumnViews
from cpzoo.programs.segmented_draws import CODES, Draws, covariate_terms

#: The dimensions of the model's data.
DIMENSIONS = {
    "design": ("time", "coefficient"),
    "clock": ("time",),
    "kind_code": ("kind",),
    "can_change": ("kind", "series"),
    "term_kind": ("series", "moving_term"),
    "moving": ("moving_term",),
    **dict.fromkeys(("frequency", "phase"), ("wave",)),
    **dict.fromkeys(("uses", "beta_mean", "beta_scale"), ("series", "term")),
    **dict.fromkeys(("jump_freedom", "jump_scale"), ("series", "moving_term")),
    **dict.fromkeys(("pacf_mean", "pacf_scale"), ("series", "lag")),
    **dict.fromkeys(("likelihood_code", "order", "sigma_shape", "sigma_rate"), ("series",)),
    **dict.fromkeys(("shape_mean", "shape_scale"), ("series",)),
    **dict.fromkeys(("seen", "recorded", "modelled", "exposure", "trials"), ("time", "column")),
    **dict.fromkeys(("is_logged", "is_ranked", "floor"), ("column",)),
}


class Observations(NamedTuple):
    """The columns that are one observed variable. Their values lie one column after another."""

    name: str
    columns: np.ndarray
    likelihood: Likelihood
    #: Whether their noise has a memory, so that the values in their gaps are sampled.
    is_process: bool


def laid_out(problem: JointProblem) -> tuple[Draws, dict[str, list]]:
    """Return the data that describe the columns' models and their priors, and the coordinates."""
    members, size = problem.members, len(problem.members)
    columns, waves = dict[str, np.ndarray](), dict[str, Wave]()
    for design in (each.design for each in problem.columns):
        for j in design.of_variable("beta"):
            if not np.array_equal(
                columns.setdefault(design.labels[j], design.columns[j]), design.columns[j]
            ):
                raise ValueError(f"Two columns have unlike covariates named {design.labels[j]!r}.")
        waves |= {w.label: w for t in design.terms if isinstance(t, Season) for w in t.waves}
    factors = Loadings(len(problem.factors), 0).labels
    terms = [*columns, "slope", *waves, *factors]
    lags = max(each.prior.lags for each in members)
    data = {name: np.zeros((size, len(terms))) for name in ("uses", "beta_mean")}
    data |= {name: np.ones((size, len(terms))) for name in ("beta_scale", "jump_scale")}
    data |= {"jump_freedom": data["uses"] + priors.JUMP_FREEDOM, "term_kind": data["uses"] - 1}
    data |= {"pacf_mean": np.zeros((size, lags)), "pacf_scale": np.ones((size, lags))}
    for j, member in enumerate(members):
        design, prior = member.design, member.prior
        own = np.array([terms.index(label) for label in design.labels])
        data["uses"][j, own], data["beta_mean"][j, own] = 1, prior.mean
        data["beta_scale"][j, own] = np.asarray(prior.precision) ** -0.5
        data["jump_scale"][j, own[prior.column]] = prior.jump_scale[0]
        data["jump_freedom"][j, own[prior.column]] = np.minimum(prior.jump_freedom, 1e6)
        for column, place in design.changing.items():
            if design.kinds[place] in problem.kinds:
                data["term_kind"][j, own[column]] = problem.kinds.index(design.kinds[place])
        data["pacf_mean"][j, : prior.lags] = prior.pacf_mean
        data["pacf_scale"][j, : prior.lags] = np.asarray(prior.pacf_precision) ** -0.5
    moving = np.union1d(0, np.nonzero(data["term_kind"] >= 0)[1])
    data |= {name: data[name][:, moving] for name in ("jump_scale", "jump_freedom", "term_kind")}
    codes = CODES | {name: j for j, name in enumerate(list(columns)[1:], 2)}
    data |= {
        "design": np.column_stack(list(columns.values())),
        "clock": members[0].design.clock,
        "kind_code": np.array([codes[kind] for kind in problem.kinds]),
        "can_change": 1 * (problem.bits.T > 0),
        "term_kind": data["term_kind"].astype(int),
        "moving": moving,
        "frequency": np.array([wave.frequency for wave in waves.values()]),
        "phase": np.array([wave.phase for wave in waves.values()]),
        "likelihood_code": np.array([each.likelihood.code for each in members]),
        "order": np.array([each.prior.lags for each in members]),
        "sigma_shape": np.array([each.prior.sigma_shape for each in members]),
        "sigma_rate": np.array([each.prior.sigma_rate for each in members]),
        "shape_mean": np.array([each.prior.shape[min(each.prior.lags, 1), 0] for each in members]),
        "shape_scale": np.array([each.prior.shape[min(each.prior.lags, 1), 1] for each in members]),
        "floor": np.array([each.floor for each in problem.columns]),
    }
    terms[0] = "intercept"
    coords: dict[str, list] = {
        "coefficient": terms[: len(columns)],
        "wave": list(waves),
        "factor": factors,
        "term": terms,
        "moving_term": [terms[j] for j in moving],
        "kind": problem.kinds,
        "lag": list(range(1, lags + 1)),
    }
    return {k: v for k, v in data.items() if v.size}, {k: v for k, v in coords.items() if v}


class Layout:
    """From the model's data, and the names of its coefficients if they matter."""

    def __init__(self, data: Draws, names: Sequence[str] = ()) -> None:
        self.data, (self.n, self.columns) = data, data["seen"].shape
        self.series, self.width = data["uses"].shape
        self.factors, self.slope = self.series - self.columns, data["design"].shape[1]
        self._names = list(names) or [f"x{j}" for j in range(self.slope)]
        kinds = {code: kind for kind, code in CODES.items()} | dict(enumerate(self._names[1:], 2))
        self.kinds = [kinds[code] for code in data["kind_code"]]
        self.likelihoods = list(map(likelihood_with_code, data["likelihood_code"]))
        self.shares, self.pattern, self.faintness = priors.patterns(self.columns, self.kinds)
        self.lead = priors.leaders(data["can_change"] > 0, self.factors)
        self.what = priors.shared_what_prior(self.kinds)
        has_link = np.array([each.has_link for each in self.likelihoods])
        #: The columns that have latent errors.
        self.latent = np.flatnonzero(has_link & (data["order"] > 0))

    @cached_property
    def observations(self) -> list[Observations]:
        """The first is named "y"."""
        groups = dict[tuple[str, bool], list[int]]()
        for j, each in enumerate(self.likelihoods[: self.columns]):
            groups.setdefault(
                (each.name, self.data["order"][j] > 0 and not each.has_link), []
            ).append(j)
        return [
            Observations(
                f"y_{name}{'_with_memory' * int(memory)}" if i else "y",
                np.array(own),
                self.likelihoods[own[0]],
                bool(memory),
            )
            for i, ((name, memory), own) in enumerate(groups.items())
        ]

    def table(self, observed: Draws) -> np.ndarray:
        """Return the observed variables' values as (time, column), with NaN in the gaps."""
        table, seen = np.full((self.columns, self.n), np.nan), self.data["seen"].T > 0
        for name, columns, *_ in self.observations:
            rows, times = np.nonzero(seen[columns])
            if np.size(observed[name]) != len(rows):
                raise ValueError(f"{name} must keep its length; build a new model to change that.")
            table[columns[rows], times] = np.ravel(observed[name])
        return table.T

    def as_given(self, table: np.ndarray) -> np.ndarray:
        """Return modelled values in the data's units."""
        with np.errstate(over="ignore"):
            plain = np.where(self.data["is_logged"], np.exp(table), table)
        return np.where(table == self.data["modelled"], self.data["recorded"], plain)

    def size(self, j: int) -> np.ndarray:
        name = self.likelihoods[j].size_name
        return self.data[name][:, j] if name else np.ones(self.n)

    @cached_property
    def designs(self) -> list[Design]:
        data, found = self.data, []
        angles = data.get("frequency", ()), data.get("phase", ())
        waves = [Wave(f"wave {k}", *each) for k, each in enumerate(zip(*angles, strict=True))]
        for j, uses in enumerate(data["uses"] > 0):
            own, of_waves = np.flatnonzero(uses[: self.slope])[1:], np.s_[self.slope + 1 :]
            terms: list[Term] = [Level(self.n)]
            terms += covariate_terms([self._names[k] for k in own], data["design"].T[own])
            terms += [Slope(data["clock"])] * int(uses[self.slope])
            used = np.flatnonzero(uses[of_waves][: len(waves)])
            changing = np.isin(self.slope + 1 + used, data["moving"][data["term_kind"][j] >= 0])
            terms += seasons_of([waves[k] for k in used], data["clock"], changing)
            terms += [Loadings(self.factors, self.n)] * bool(self.factors and j < self.columns)
            kinds = [k for k, can in zip(self.kinds, data["can_change"][:, j], strict=True) if can]
            found.append(Design(data["clock"], terms, kinds or ["level"]))
        return found

    def places(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where a series' coefficients are among the terms, and its jumps among those that
        move."""
        terms = np.flatnonzero(self.data["uses"][j])
        return terms, self.data["moving"].searchsorted(terms[list(self.designs[j].changing)])

    def problem(self, table: np.ndarray, placement: Placement) -> JointProblem:
        data, members = self.data, []
        for j, design in enumerate(self.designs):
            (terms, jumps), order = self.places(j), data["order"][j]
            parameters: Parameters = {
                key: tuple(
                    data[name][j, terms[design.of_variable(key)]]
                    for name in ("beta_mean", "beta_scale")
                )
                for key in {term.prior_key for term in design.terms}
            }
            parameters |= {
                "jump": (data["jump_freedom"][j, jumps], data["jump_scale"][j, jumps]),
                "sigma": (data["sigma_shape"][j], data["sigma_rate"][j]),
                self.likelihoods[j].shape_name: (data["shape_mean"][j], data["shape_scale"][j]),
            }
            if order:
                parameters["pacf"] = data["pacf_mean"][j, :order], data["pacf_scale"][j, :order]
            values = table[:, j] if j < self.columns else np.zeros(self.n)
            series = Series.of(self.likelihoods[j], values, self.size(j))
            orders = np.eye(order + 1)[-1].tolist()
            members.append(Problem(series, design, lambda _: placement, orders, parameters))
        return JointProblem(members[: self.columns], members[self.columns :], self.kinds, placement)

    def changed(self, draws: Draws) -> np.ndarray:
        """Return whether each series changes, as (draw, slot, kind, series)."""
        what = draws.get("what", 1) * (draws["changepoints"] < self.n)
        is_there = what[..., None] >> np.arange(len(self.kinds)) & 1
        is_touched = (draws["follows"] > 0) | (draws["leader"][..., None] == np.arange(self.series))
        return is_touched & (is_there[..., None] > 0) & (self.data["can_change"] > 0)

    def sizes(self, draws: Draws) -> np.ndarray:
        """Return the factor on the jumps' scale, as (draw, slot, kind)."""
        return np.where(draws["pattern"] >= len(self.shares), self.faintness, 1.0)

    def trace(self, draws: Draws, changed: np.ndarray, j: int) -> Trace:
        """Return a series' draws, with a slot for every shared change."""
        (terms, jumps), size, own = self.places(j), len(changed), changed[..., j]
        kinds = self.data["term_kind"][j, jumps]
        scale = (own * self.sizes(draws))[..., kinds] * (kinds >= 0)
        can = np.flatnonzero(self.data["can_change"][:, j])
        is_new = np.pad(own[..., -1] & (self.kinds[-1] == "spread"), [(0, 0), (1, 0)])
        latest = np.maximum.accumulate(is_new * np.arange(is_new.shape[1]), axis=1)
        sigmas = draws["sigma_new"][..., j] if "sigma_new" in draws else draws["sigma"][:, j, None]
        order = self.data["order"][j]
        return Trace(
            draws["changepoints"],
            own[..., can] @ 2 ** np.arange(len(can)),
            draws["jump"][:, :, j, jumps] * scale,
            np.take_along_axis(sigmas, latest, axis=1),
            draws["beta_first"][:, j, terms],
            np.zeros((size, len(self.designs[j].terms)), np.intp),
            draws["pacf"][:, j, :order] if order else np.zeros((size, 0)),
            draws["shape"][:, j] if self.likelihoods[j].has_shape else np.ones(size),
            np.full(size, order),
            *np.zeros((2, size, 0)),
        )

    def views(self, draws: Draws) -> ColumnViews:
        """``draws`` holds the table too, as ``y``."""
        data, changed, each = self.data, self.changed(draws), list[Draws]()
        for j, likelihood in enumerate(self.likelihoods[: self.columns]):
            y = draws["y"][:, j]
            own = {"y": y, "recorded": data["recorded"][:, j], "modelled": data["modelled"][:, j]}
            own |= {"likelihood_code": data["likelihood_code"][j], "floor": data["floor"][j]}
            own |= {likelihood.size_name: self.size(j)} if likelihood.size_name else {}
            flags = {"logarithm": data["is_logged"][j], "ranks": data["is_ranked"][j]}
            each.append(own | {name: flag for name, flag in flags.items() if flag})
        return ColumnViews(self.designs, lambda j: self.trace(draws, changed, j), each)
