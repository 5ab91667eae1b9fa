"""Small user models composed at random, each with its posterior by enumeration.

The truth is the model's joint density. Every regime always exists, so Potentials and transforms
that narrow a prior apply to the unused regimes too, and nothing is renormalized for them.

The reference uses neither cpzoo nor PyMC. It lists the placements, and integrates the continuous
parameters by scrambled Sobol draws from their prior. The formulas that a user would make up (the
mean and the Potentials) are written once, for ``xp`` either NumPy or PyTensor.
"""

import warnings
from dataclasses import dataclass, fields
from functools import cache
from itertools import combinations
from typing import NamedTuple
from unittest import mock

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.special import expit, gammaincinv, ndtri

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from tests.reference.montecarlo import Z_LIMIT, standard_error

NOISE, TRIALS, BASE_RATE = 0.8, 4, 2.0
#: The ends of the narrowing transform, and the starting levels, relative to the prior's mean.
INTERVAL, START = np.array([-0.8, 1.2]), np.array([-0.5, 0.1, 0.7])
#: The largest standard error of a probability, as in the gallery.
PRECISION = 0.04
SCRAMBLES = 8


@dataclass(frozen=True)
class Recipe:
    """A model and its data. The defaults give plain Normal steps with up to two changes."""

    #: The seed of the data, the covariate, the doses and the location weights.
    seed: int = 0
    #: The number of rows, or of distinct doses.
    n: int = 10
    likelihood: str = "normal"
    #: The likelihood is "observed", or a Potential by "rows", or one that is "summed".
    written: str = "observed"
    missing: int = 0
    mean: str = "by_regime"
    prior: str = "normal"
    transform: str = "default"
    shared_slope: bool = False
    shared_noise: bool = False
    #: Potentials within regimes, across regimes and on the changes, as in `potentials`.
    within: str | None = None
    across: str | None = None
    on_changes: str | None = None
    #: The weights of 0, 1, ... changes.
    number: tuple[int, ...] = (1, 1, 1)
    min_segment: int = 1
    location: str | None = None
    along: bool = False
    #: The prior of a scalar switchpoint, which then takes the place of `Changepoints`.
    switchpoint: str | None = None
    dims: bool = False
    method: str = "auto"

    def __str__(self):
        """The fields that differ from their defaults, apart from the seed."""
        values = {f.name: (getattr(self, f.name), f.default) for f in fields(self)[1:]}
        return " ".join(
            name if value is True else f"{name}={value}".replace(" ", "")
            for name, (value, default) in values.items()
            if value != default
        )

    @property
    def regimes(self):
        return len(self.number)

    @property
    def middle(self):
        """The prior mean of a level."""
        return 1.0 if self.prior == "gamma" else 0.0


def recipe(seed):
    """Draw each ingredient independently, among those that make sense with the earlier ones."""
    rng = np.random.default_rng([seed, 0])

    def pick(*options):
        return options[rng.integers(len(options))]

    def sometimes(probability, *options, otherwise=None):
        return pick(*options) if rng.random() < probability else otherwise

    likelihood = pick("normal", "normal", "poisson", "poisson", "student", "bernoulli", "binomial")
    switchpoint = sometimes(0.15, "uniform", "binomial", "poisson", "categorical")
    if switchpoint:
        changes = {"number": (1, 1), "mean": pick("switch", "switch", "switch", "hinge", "sigmoid")}
    else:
        along = rng.random() < 0.15
        number = sometimes(
            0.5, (0, 1), (0, 0, 1), (0, 1, 1), (3, 2, 1), (1, 0, 1), (1, 0, 1)
        ) or pick((1, 1), (1, 1, 1), (1, 1, 1))
        method = "paper" if number != (1, 0, 1) and rng.random() < 0.15 else "auto"
        means = ["by_regime"] if along else ["by_regime"] * 3 + ["index", "hinge", "sigmoid"]
        changes = {
            "number": number,
            "mean": pick(*means),
            "min_segment": pick(1, 1, 2),
            "location": sometimes(0.3, "weights", "centre"),
            "along": along,
            "dims": method == "paper" or pick(True, False),
            "method": method,
        }
    return Recipe(
        seed=seed,
        n=int(rng.integers(8, 13)),
        likelihood=likelihood,
        written=sometimes(0.25, "rows", "summed", otherwise="observed"),
        missing=sometimes(0.2, 1, 2, otherwise=0),
        prior=pick("normal", "normal", "gamma", "gamma", "centred", "noncentred", "own_scale"),
        transform=sometimes(0.3, "interval", "ordered", otherwise="default"),
        shared_slope=rng.random() < 0.25,
        shared_noise=likelihood in ("normal", "student") and rng.random() < 0.5,
        within=sometimes(0.4, "bound", "bound_on_all", "bound_on_sum", "soft", "soft_summed"),
        across=sometimes(0.45, "order", "order_in_use", "min_jump", "penalty"),
        on_changes=sometimes(0.25, "not_early", "soft"),
        switchpoint=switchpoint,
        **changes,
    )


# The formulas. The last axis of a level is the regime, and m has n in its unused slots.


def potentials(recipe, xp, level, m):
    """The Potentials on the levels, by name. Each is a scalar or has one axis of its own."""
    offset, jumps = level - recipe.middle, level[..., 1:] - level[..., :-1]
    formulas = {
        "bound": lambda: hard(xp, xp.abs(offset) < 0.9),
        "bound_on_all": lambda: hard(xp, xp.all(offset < 0.8, axis=-1)),
        "bound_on_sum": lambda: hard(xp, xp.abs(offset).sum(axis=-1) < 1.6),
        "soft": lambda: -xp.abs(offset - 0.5),
        "soft_summed": lambda: -0.5 * ((offset + 0.4) ** 2).sum(axis=-1),
        "order": lambda: hard(xp, jumps > 0),
        "order_in_use": lambda: hard(xp, (jumps > 0) | (m >= recipe.n)),
        "min_jump": lambda: hard(xp, xp.all(xp.abs(jumps) > 0.4, axis=-1)),
        "penalty": lambda: -1.5 * xp.abs(jumps).sum(axis=-1),
    }
    return {name: formulas[name]() for name in (recipe.within, recipe.across) if name}


def potential_on_changes(recipe, xp, m):
    if recipe.on_changes == "not_early":
        return hard(xp, m[..., 0] >= 3)
    return -0.5 * ((m[..., 0] - 0.6 * recipe.n) / 3) ** 2


def hard(xp, holds):
    return xp.where(holds, 0.0, -np.inf)


def curve(recipe, xp, level, m):
    """The mean at each row, for the shapes that are not steps. Positive levels keep it positive."""
    time, total = np.arange(recipe.n), level[..., 0, None]
    for slot in range(recipe.regimes - 1):
        before, after = level[..., slot, None], level[..., slot + 1, None]
        if recipe.mean == "hinge":
            total = total + after * xp.maximum(time + 1 - m[slot], 0) / 6
        else:
            sigmoid = expit if xp is np else pt.sigmoid
            total = total + (after - before) * sigmoid((time - m[slot]) / 1.5)
    return total


def bell(xp, n, centre):
    return xp.exp(-0.5 * ((np.arange(1, n) - centre) / 2) ** 2)


def predictor(recipe, xp, mean, shift):
    """The location, the rate or the log odds. A Gamma level is a Poisson rate as it stands."""
    if recipe.likelihood != "poisson":
        return mean + shift
    return BASE_RATE * (mean * xp.exp(shift) if recipe.prior == "gamma" else xp.exp(mean + shift))


# The data.


class Data(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    #: Each row's position among the distinct doses, or else its row number.
    rank: np.ndarray
    dose: np.ndarray
    #: The weights of m = 1 to n - 1, two of which are zero.
    weights: np.ndarray


@cache
def data(recipe):
    """One change of about a standard deviation, which so few rows leave in doubt."""
    rng, n = np.random.default_rng([recipe.seed, 1]), recipe.n
    rank = np.arange(n)
    if recipe.along:
        rank = rng.permutation(np.append(rank, rng.integers(n, size=4)))
    dose = np.cumsum(rng.uniform(0.5, 3, n)).round(1)[rank]
    x, weights = rng.normal(size=len(rank)), rng.uniform(0.3, 3, n - 1)
    weights[rng.choice(n - 1, 2, replace=False)] = 0
    jump = rng.choice([0.7, 0.7, -0.7])
    mean = recipe.middle + jump * ((rank >= rng.integers(3, n - 2)) - 0.5)
    centre = predictor(recipe, np, mean, 0.3 * x * recipe.shared_slope)
    y = {
        "normal": lambda: rng.normal(centre, NOISE),
        "student": lambda: centre + NOISE * rng.standard_t(4, len(rank)),
        "poisson": lambda: rng.poisson(centre),
        "bernoulli": lambda: rng.binomial(1, expit(centre)),
        "binomial": lambda: rng.binomial(TRIALS, expit(centre)),
    }[recipe.likelihood]().astype(float)
    y[rng.choice(len(y), recipe.missing, replace=False)] = np.nan
    return Data(y, x, rank, dose, weights)


def switchpoint_weights(recipe):
    """The prior of k = 0, 1, ..., of which only the Poisson's negligible tail is left out."""
    n = recipe.n
    weights = {
        "uniform": np.ones(n + 1),
        "binomial": stats.binom.pmf(np.arange(n + 1), n, 0.7),
        "poisson": stats.poisson.pmf(np.arange(3 * n), 0.7 * n),
        "categorical": np.concatenate([[1], data(recipe).weights, [4]]),
    }[recipe.switchpoint]
    return weights / weights.sum()


def values_of_m(recipe):
    """Every value that the prior of the changes allows, a row each."""
    n = recipe.n
    if recipe.switchpoint:
        return np.flatnonzero(switchpoint_weights(recipe))[:, None]
    return np.array(
        [
            m + (n,) * (recipe.regimes - 1 - changes)
            for changes in np.flatnonzero(recipe.number)
            for m in combinations(range(1, n), changes)
            if np.diff([0, *m, n]).min() >= recipe.min_segment
            and (recipe.location != "weights" or all(data(recipe).weights[k - 1] for k in m))
        ]
    )


# The PyMC model.


def build(recipe):
    """The model as a user would write it. The changes are "m", and the levels are "level"."""
    y, x, rank, dose, _ = data(recipe)
    with pm.Model(coords={"regime": range(recipe.regimes)} if recipe.dims else None) as model:
        declared = declare_changes(recipe)
        m = pt.stack([declared]) if recipe.switchpoint else declared
        level, each = declare_levels(recipe)
        for name, term in potentials(recipe, pt, level, m).items():
            pm.Potential(name, term)
        if recipe.on_changes:
            pm.Potential("on_changes", potential_on_changes(recipe, pt, m))

        if recipe.along:
            mean = by_regime(level, m, along=dose)
        elif recipe.mean == "by_regime":
            mean = by_regime(level, m, recipe.n)
        elif recipe.mean == "index":
            mean = level[(rank[:, None] >= m).sum(axis=1)]
        elif recipe.mean == "switch":
            mean = pt.switch(rank < declared, each[0], each[1])
        else:
            mean = curve(recipe, pt, level, m)
        shift = pm.Normal("slope", 0, 0.4) * x if recipe.shared_slope else 0.0
        noise = pm.LogNormal("noise", np.log(NOISE), 0.3) if recipe.shared_noise else NOISE
        declare_likelihood(recipe, y, predictor(recipe, pt, mean, shift), noise)
    return model


def declare_changes(recipe):
    n, options = recipe.n, {}
    if recipe.on_changes == "not_early":
        allowed = [m for m in values_of_m(recipe) if 3 <= m[0] < n]
        options["initval"] = allowed[0][0] if recipe.switchpoint else allowed[-1]
    if recipe.switchpoint:
        kind, *arguments = {
            "uniform": (pm.DiscreteUniform, 0, n),
            "binomial": (pm.Binomial, n, 0.7),
            "poisson": (pm.Poisson, 0.7 * n),
            "categorical": (pm.Categorical, switchpoint_weights(recipe)),
        }[recipe.switchpoint]
        return kind("m", *arguments, **options)

    fewest, most = int(np.flatnonzero(recipe.number)[0]), recipe.regimes - 1
    if len(set(recipe.number[fewest:])) == 1:
        options["changepoints"] = most if fewest == most else (fewest, most)
    else:
        options["number"] = list(recipe.number)
    if recipe.location == "centre":
        options["location"] = bell(pt, n, pm.Normal("centre", n / 2, 2))
    elif recipe.location:
        options["location"] = data(recipe).weights
    if recipe.along:
        return Changepoints("m", along=data(recipe).dose, min_segment=recipe.min_segment, **options)
    return Changepoints("m", n, min_segment=recipe.min_segment, **options)


def declare_levels(recipe):
    """The vector of levels, and each regime's own, which for a switchpoint may be scalars."""
    shape = {"dims": "regime"} if recipe.dims else {"shape": recipe.regimes}
    start, options = recipe.middle + START[: recipe.regimes], {}
    if recipe.transform == "interval":
        bounds = (recipe.middle + INTERVAL).tolist()
        options["default_transform"] = pm.distributions.transforms.Interval(*bounds)
    elif recipe.transform == "ordered":
        options["transform"] = pm.distributions.transforms.ordered

    kind, *arguments = (pm.Gamma, 2, 2) if recipe.prior == "gamma" else (pm.Normal, 0, 1)
    if recipe.prior == "own_scale":
        arguments = 0, pm.LogNormal("scale", -0.2, 0.5, **shape)
    elif recipe.prior in ("centred", "noncentred"):
        top, spread = pm.Normal("top", 0, 0.7), pm.HalfNormal("spread", 1, initval=1.0)
        if recipe.prior == "noncentred":
            z = pm.Normal("z", initval=start, **shape, **options)
            level = pm.Deterministic("level", top + spread * z, dims=shape.get("dims"))
            return level, level
        arguments = top, spread
    if recipe.switchpoint and recipe.transform != "ordered" and recipe.prior != "own_scale":
        each = [
            kind(name, *arguments, initval=value, **options)
            for name, value in zip(("early", "late"), start, strict=True)
        ]
        return pm.Deterministic("level", pt.stack(each)), each
    level = kind("level", *arguments, initval=start, **shape, **options)
    return level, level


def declare_likelihood(recipe, y, centre, noise):
    seen = np.flatnonzero(~np.isnan(y))
    if recipe.written != "observed" and recipe.missing:
        y, centre = y[seen], centre[seen]
    kind, arguments = {
        "normal": (pm.Normal, {"mu": centre, "sigma": noise}),
        "student": (pm.StudentT, {"nu": 4, "mu": centre, "sigma": noise}),
        "poisson": (pm.Poisson, {"mu": centre}),
        "bernoulli": (pm.Bernoulli, {"logit_p": centre}),
        "binomial": (pm.Binomial, {"n": TRIALS, "logit_p": centre}),
    }[recipe.likelihood]
    if recipe.written == "observed":
        kind("y", **arguments, observed=y)
    else:
        law = kind.dist(**arguments)
        terms = pm.logp(law, y.astype(law.dtype))
        pm.Potential("y", terms.sum() if recipe.written == "summed" else terms)


# The reference.


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


class Exact(NamedTuple):
    #: The probability of 0, 1, ... changes.
    number: Estimate
    #: The probability of a change at m = 1 to n - 1.
    location: Estimate
    #: The posterior mean and standard deviation of the first regime's level.
    first: Estimate
    first_sd: float


def events(recipe, m):
    """Whether m has each number of changes, and whether it has a change at each place."""
    at = (m[..., None] == np.arange(1, recipe.n)).any(axis=-2)
    return at.sum(axis=-1, keepdims=True) == np.arange(recipe.regimes), at


def exact(recipe):
    """The posterior, with more points if the first lot leaves a probability 0.002 in doubt."""
    for power in (12, 15):
        sums = np.array([integrals(recipe, power, scramble) for scramble in range(SCRAMBLES)])
        total, sums = sums[:, :1], sums[:, 1:]
        value = sums.sum(axis=0) / total.sum()
        error = (sums - value * total).std(axis=0, ddof=1) / total.mean() / np.sqrt(SCRAMBLES)
        if error[:-2].max() < 0.002:
            break
    parts = slice(recipe.regimes), slice(recipe.regimes, -2), -2
    estimates = [Estimate(value[part], error[part]) for part in parts]
    return Exact(*estimates, np.sqrt(value[-1] - value[-2] ** 2))


def integrals(recipe, power, scramble):
    """The joint density's mass, and its integrals of each event, the first level and its square."""
    drawn = draw_prior(recipe, power, scramble)
    every, (_, x, rank, _, _) = values_of_m(recipe), data(recipe)
    # A draw that breaks a constraint even with no change in use adds nothing to any sum.
    unused = np.full(recipe.regimes - 1, recipe.n)
    kept = inside_transform(recipe, drawn["free"]) & np.isfinite(
        summed_potentials(recipe, drawn["level"], unused)
    )
    drawn = {name: values[kept] for name, values in drawn.items()}
    level, shift = drawn["level"], drawn["slope"] * x

    def terms(mean):
        return log_likelihood(recipe, predictor(recipe, np, mean, shift), drawn["noise"])

    smooth = recipe.mean in ("hinge", "sigmoid")
    steps = [] if smooth else [terms(column[:, None]) for column in level.T]
    logs = np.empty((len(every), len(level)))
    for row, m in zip(logs, every, strict=True):
        if smooth:
            row[:] = terms(curve(recipe, np, level, m)).sum(axis=1)
        else:
            regime = np.searchsorted(m, rank, side="right")
            row[:] = sum(each @ (1.0 * (regime == r)) for r, each in enumerate(steps))
        row += summed_potentials(recipe, level, m)
    if recipe.on_changes:
        logs += potential_on_changes(recipe, np, every)[:, None]
    joint = np.exp(logs) * prior_of_m(recipe, every, drawn["centre"])
    by_m, by_draw, first = joint.sum(axis=1), joint.sum(axis=0), level[:, 0]
    number, at = events(recipe, every)
    return np.hstack([by_m.sum(), by_m @ number, by_m @ at, by_draw @ first, by_draw @ first**2])


def draw_prior(recipe, power, scramble):
    """Columns of parameters before any constraint; "free" is the one that has the transform."""
    size = recipe.regimes
    sobol = stats.qmc.Sobol(2 * size + 3, seed=np.random.default_rng([recipe.seed, 2, scramble]))
    uniform = sobol.random_base2(power) + 2.0**-31  # The middle of a cell is never 0.
    z, upper = ndtri(uniform[:, :size]), uniform[:, size + 3 :]
    slope, noise, centre = ndtri(uniform[:, size : size + 3]).T[..., None]
    if recipe.prior == "gamma":
        level = gammaincinv(2, uniform[:, :size]) / 2
    elif recipe.prior == "own_scale":
        level = np.exp(-0.2 + 0.5 * ndtri(upper)) * z
    elif recipe.prior in ("centred", "noncentred"):
        level = 0.7 * ndtri(upper[:, :1]) + ndtri((1 + upper[:, 1:2]) / 2) * z
    else:
        level = z
    return {
        "level": level,
        "free": z if recipe.prior == "noncentred" else level,
        "slope": 0.4 * slope * recipe.shared_slope,
        "noise": NOISE * np.exp(0.3 * noise * recipe.shared_noise),
        "centre": recipe.n / 2 + 2 * centre,
    }


def inside_transform(recipe, free):
    if recipe.transform == "ordered":
        return (np.diff(free) >= 0).all(axis=-1)
    lower, upper = recipe.middle + INTERVAL if recipe.transform == "interval" else (-np.inf, np.inf)
    return ((lower <= free) & (free <= upper)).all(axis=-1)


def summed_potentials(recipe, level, m):
    terms = potentials(recipe, np, level, m).values()
    return sum((term.sum(axis=1) if term.ndim == 2 else term for term in terms), 0 * level[:, 0])


def log_likelihood(recipe, centre, noise):
    """The term of each draw and row, up to a constant, with zero for a missing value."""
    seen, y = ~np.isnan(data(recipe).y), np.nan_to_num(data(recipe).y)
    if recipe.likelihood == "normal":
        terms = -0.5 * ((y - centre) / noise) ** 2 - np.log(noise)
    elif recipe.likelihood == "student":
        terms = -2.5 * np.log1p(((y - centre) / noise) ** 2 / 4) - np.log(noise)
    elif recipe.likelihood == "poisson":
        terms = y * np.log(centre) - centre
    else:
        trials = TRIALS if recipe.likelihood == "binomial" else 1
        terms = y * centre - trials * np.log1p(np.exp(centre))
    return terms * seen


def prior_of_m(recipe, every, centre):
    """The prior probability of each value of m, with a column for each centre if it matters."""
    if recipe.switchpoint:
        return switchpoint_weights(recipe)[every]
    if recipe.location == "centre":
        weights = bell(np, recipe.n, centre).T
    else:
        weights = (data(recipe).weights if recipe.location else np.ones(recipe.n - 1))[:, None]
    # An unused slot has the weight 1.
    products = np.vstack([weights, np.ones_like(weights[:1])])[every - 1].prod(axis=1)
    changes = (every < recipe.n).sum(axis=1)
    for k in np.unique(changes):
        products[changes == k] *= recipe.number[k] / products[changes == k].sum(axis=0)
    return products / sum(recipe.number)


# The comparison.


class Outcome(NamedTuple):
    #: This is "ok", "WRONG", or "UNSETTLED" if a standard error is too large to tell.
    verdict: str
    largest_z: float
    steps: tuple[str, ...]
    message: str


def check(recipe):
    """Fit the model, and hold its draws against the constraints and the reference."""
    draws = 6000 if recipe.method == "paper" else 1500
    # Listening in on pm.sample gives the names of the steps without compiling them twice.
    with warnings.catch_warnings(), mock.patch.object(pm, "sample", wraps=pm.sample) as sample:
        for kind in (cz.ConvergenceWarning, cz.CapWarning, pm.exceptions.ImputationWarning):
            warnings.simplefilter("ignore", kind)
        idata = cz.fit(
            build(recipe),
            recipe.method,
            draws=draws,
            tune=draws // 3,
            chains=2,
            cores=1,
            random_seed=recipe.seed,
            progressbar=False,
        )
    chosen = sample.call_args.kwargs.get("step", ()) if sample.called else ()
    steps = tuple(dict.fromkeys(type(step).__name__ for step in chosen))
    level = idata.posterior["level"].to_numpy()
    free = idata.posterior["z"].to_numpy() if recipe.prior == "noncentred" else level
    m = idata.posterior["m"].to_numpy().reshape(*level.shape[:2], -1)
    return judge(recipe, m, level, free)._replace(steps=steps)


def judge(recipe, m, level, free):
    """The outcome for arrays of (chain, draw, ...), whatever made them."""
    truth, (number, at) = exact(recipe), events(recipe, m)
    rows = [
        compare(f"P({label.format(i + first)})", happened[..., i], value, error, PRECISION)
        for label, first, happened, estimate in [
            ("{} changes", 0, number, truth.number),
            ("a change at {}", 1, at, truth.location),
        ]
        for i, (value, error) in enumerate(zip(*estimate, strict=True))
    ]
    rows.append(compare("level[0]", level[..., 0], *truth.first, 2 * PRECISION * truth.first_sd))
    largest = float(max(z for z, _, _ in rows))
    complaints = [text for z, settled, text in sorted(rows)[::-1] if settled and z > Z_LIMIT][:1]
    if share := impossible(recipe, m, level, free).mean():
        complaints.append(f"{share:.2%} of the draws have zero density")
    if complaints:
        return Outcome("WRONG", largest, (), "; ".join(complaints))
    if unsettled := [text for _, settled, text in rows if not settled]:
        return Outcome("UNSETTLED", largest, (), unsettled[0])
    return Outcome("ok", largest, (), "")


def compare(what, draws, expected, own_error, precision):
    """The z-score of a mean, whether its standard error is small enough, and both in words."""
    error = standard_error(draws)
    if draws.dtype == bool:  # A rare event may never be drawn, which shows no spread.
        error = max(error, np.sqrt(abs(expected * (1 - expected)) / draws.size))
    error = np.hypot(error, own_error)
    text = f"{what} is {draws.mean():.4f} against {expected:.4f}, standard error {error:.4f}"
    return abs(draws.mean() - expected) / (error + 1e-12), error < precision, text


def impossible(recipe, m, level, free):
    """Whether each draw breaks a hard constraint, or has changes that their prior rules out."""
    m, level, free = (each.reshape(-1, each.shape[-1]) for each in (m, level, free))
    possible = inside_transform(recipe, free) & np.isfinite(summed_potentials(recipe, level, m))
    if recipe.prior == "gamma":
        possible &= (level > 0).all(axis=1)
    if recipe.on_changes:
        possible &= np.isfinite(potential_on_changes(recipe, np, m))
    if recipe.switchpoint == "poisson":
        return ~possible | (m[:, 0] < 0)
    return ~possible | ~(m[:, None] == values_of_m(recipe)).all(axis=-1).any(axis=-1)
