"""The subjects' chain, bound to a model of `cpzoo.models.segmented` with ``groups``."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.tensor.random import basic

from cpzoo.data.series import AS_SUPPORT
from cpzoo.distributions.introspect import fixed_parameters
from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.subjects.chain import SubjectsChain
from cpzoo.engine.subjects.problem import Population, Prior, Subjects
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.base import Chain, Program, Values, started_at
from cpzoo.programs.model_data import data_value, named, observed_series
from cpzoo.programs.subject_draws import centred_covariates, links, term_sets

_ALWAYS = ("what", "population", "spread", "knot", "knot_spread", "share")
_OWN = ("subject_terms", "subject_knot", "subject_changes")
_DATA = ("clock", "design", "subject_of", "term_code", "likelihood_code", "what_prior")
#: The family of each prior for which the chain was derived.
FAMILIES = {
    **dict.fromkeys(("population", "beta"), basic.NormalRV),
    **dict.fromkeys(("spread", "knot_spread", "sigma"), basic.HalfNormalRV),
    **dict.fromkeys(("nu", "dispersion", "shape"), basic.LogNormalRV),
    "knot": basic.UniformRV,
    "share": basic.BetaRV,
}


class SubjectsProgram(Program):
    # Its chains hold the GIL, so their times add up.
    moves, tune, patience = ("population",), 300, 0.2

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self._data = data = {name: data_value(named(model, name)) for name in _DATA}
        likelihood, y = likelihood_with_code(data["likelihood_code"].item()), observed_series(model)
        AS_SUPPORT[likelihood.support](y, "y")
        self._shape, self._centre = likelihood.shape_name, data["clock"].mean()
        optional = [name for name in ("beta", "sigma", self._shape) if name in model.named_vars]
        self.names = tuple(named(model, k, free=True).name for k in (*_ALWAYS, *_OWN, *optional))
        size, errors = (
            data_value(model[name]) if name in model.named_vars else np.full(len(y), otherwise)
            for name, otherwise in ((likelihood.size_name, 1.0), ("errors", 0.0))
        )
        rows = np.flatnonzero(y.notna() & (size > 0))
        self._rows = rows = rows[np.argsort(data["subject_of"][rows], kind="stable")]
        subjects = np.arange(len(model.coords["subject"]) + 1)
        self._sets = term_sets(data["term_code"])
        self.problem = Subjects(
            likelihood,
            np.searchsorted(data["subject_of"][rows], subjects),
            data["clock"][rows] - self._centre,
            y.to_numpy(float)[rows],
            1.0 * size[rows],
            errors[rows] ** 2,
            centred_covariates(data["design"])[rows],
            data["term_code"],
            self._prior(),
        )
        self.cost = 6e-4 + 8e-7 * len(rows) + 3e-6 * len(subjects)
        noise = 1 if likelihood.has_link else 1 + 10 / self.problem.prior.sigma
        self.magnitude = 30 * noise * (np.abs(self.problem.y).sum() + self.problem.size.sum())

    def _parameters(self, name: str, otherwise: tuple = ()) -> tuple:
        if name not in self.names:
            return otherwise
        if (found := fixed_parameters(self.model[name], FAMILIES[name])) is None:
            raise UnsupportedModelError(f"the prior of {name} is of another family")
        return tuple(each[()] for each in found)

    def _prior(self) -> Prior:
        both = self._parameters("beta", ([], [])), self._parameters("population")
        mean, scale = map(np.concatenate, zip(*both, strict=True))
        chances, (low, high) = self._data["what_prior"], self._parameters("knot")
        return Prior(
            sets=self._sets[chances > 0],
            chances=chances[chances > 0],
            mean=mean,
            scale=scale,
            spread=self._parameters("spread")[1],
            knot_spread=self._parameters("knot_spread")[1],
            sigma=self._parameters("sigma", (0, 1.0))[1],
            knot=(low - self._centre, high - self._centre),
            share=self._parameters("share"),
            shape=self._parameters(self._shape, (0.0, 1.0)),
        )

    def point(self, values: Values) -> Population:
        return Population(
            is_on=self._sets[values["what"]],
            common=np.append(values.get("beta", []), values["population"]),
            spread=np.array(values["spread"]),
            knot=float(values["knot"] - self._centre),
            knot_spread=float(values["knot_spread"]),
            share=float(values["share"]),
            sigma=float(values.get("sigma", 1)),
            shape=float(values.get(self._shape, 1)),
            changes=1.0 * values["subject_changes"],
            knots=values["subject_knot"] - self._centre,
            offsets=(values["subject_terms"] - values["population"]) / values["spread"],
        )

    def values(self, points: list[Population]) -> Values:
        drawn, terms = (
            Population._make(map(np.array, zip(*points, strict=True))),
            self._sets.shape[1],
        )
        population = drawn.common[:, -terms:]
        found = {name: getattr(drawn, name) for name in ("spread", "knot_spread", "share", "sigma")}
        found |= {
            "what": (drawn.is_on[:, None] == self._sets).all(axis=-1).argmax(axis=-1),
            "beta": drawn.common[:, :-terms],
            "population": population,
            "knot": drawn.knot + self._centre,
            self._shape: drawn.shape,
            "subject_terms": population[:, None] + drawn.spread[:, None] * drawn.offsets,
            "subject_knot": drawn.knots + self._centre,
            "subject_changes": drawn.changes.astype(np.int64),
        }
        return {name: found[name] for name in self.names}

    def random_point(self, rng: np.random.Generator) -> Values:
        prior, count = self.problem.prior, len(self.problem.start) - 1
        knot, factors = rng.uniform(*prior.knot), rng.uniform(0.5, 1, 3)
        point = Population(
            rng.choice(prior.sets),
            rng.normal(prior.mean, prior.scale / 50),
            prior.spread * rng.uniform(0.01, 0.02, len(prior.spread)),
            *(knot, prior.knot_spread * factors[0], rng.uniform(0.2, 0.8)),
            *(prior.sigma * factors[1], np.exp(prior.shape[0]) * factors[2]),
            rng.integers(2, size=count),
            rng.normal(knot, prior.knot_spread, count),
            rng.normal(size=(count, len(prior.spread))),
        )
        return {name: each[0] for name, each in self.values([point]).items()}

    def log_density(self, values: Values) -> float:
        draws = {name: np.asarray(each)[None] for name, each in values.items()} | self._data
        return self.problem.log_density(self.point(values), links(draws)[0, self._rows])

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        return started_at(start, [_Chain(self, rng) for rng in rngs])


class _Chain(Chain):
    def __init__(self, program: SubjectsProgram, rng: np.random.Generator) -> None:
        self._program, self._chain = program, SubjectsChain(program.problem, rng)

    def move_to(self, values: Values) -> None:
        self._chain.load(self._program.point(values))

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        chain, points, rates = self._chain, [], []
        for _ in range(draws):
            chain.accepted = chain.tried = 0
            for _ in range(thin):
                chain.sweep(warm_up)
            points.append(chain.point)
            rates.append(chain.accepted / chain.tried)
        return self._program.values(points), {"accept_population": np.array(rates)}
