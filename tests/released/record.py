"""Record what a release promises: its interface, and files that it wrote.

With that release installed, run ``python tests/released/record.py tests/released/<version>``.
A part that the folder already holds is left as it is.
"""

import dataclasses
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from cpzoo._compat import groups_of, make_result
from cpzoo.cli import main
from cpzoo.distributions import Changepoints, by_regime

PACKAGES = ("data", "datasets", "distributions", "models", "samplers")
COUNTS = [4, 6, 3, 7, 5, np.nan, 6, 5, 1, 2, 0, 1, 1, 0, 1, 0]


def arguments(function):
    """Each argument's name, how it may be passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _default(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _default(value):
    return value.__name__ if callable(value) else repr(value)


def _ours(member):
    return str(getattr(member, "__module__", "")).startswith("cpzoo")


def public_objects():
    found = {name: getattr(cz, name) for name in cz.__all__ if name not in PACKAGES}
    for package in PACKAGES:
        module = getattr(cz, package)
        found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return found


def interface(objects):
    """The arguments of every function and method, and the members of every class."""
    calls, members = {}, {}
    for name, thing in objects.items():
        if not inspect.isclass(thing):
            calls[name] = arguments(thing)
            continue
        own = [base for base in thing.__mro__ if _ours(base)]
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        names = {key for base in own for key in vars(base)} | {field.name for field in fields}
        members[name] = sorted(key for key in names if not key.startswith("_"))
        members[name] += [f"is a {b.__name__}" for b in thing.__mro__[1:] if _is_public(b)]
        for key in ["__init__", *members[name]]:
            if inspect.isroutine(method := getattr(thing, key, None)) and _ours(method):
                calls[f"{name}.{key}"] = arguments(method)
    flags = {
        f"{name} {flag}": [getattr(option, "is_flag", False), _choices(option)]
        for name, command in {"cpzoo": main, **main.commands}.items()
        for option in command.params
        for flag in option.opts + option.secondary_opts
    }
    return {"calls": calls, "members": members, "flags": flags, "datasets": cz.datasets.names()}


def _is_public(base):
    return base.__name__ in (*cz.__all__, "ValueError", "UserWarning", "BlockedStep")


def _choices(option):
    return list(getattr(option.type, "choices", ()))


def small_models():
    """One of each, between them with every kind of label that the format encodes."""
    n, models = len(COUNTS), cz.models
    years = pd.Series(COUNTS, range(2000, 2000 + n))
    months = years.set_axis(pd.period_range("2020-01", periods=n, freq="M"))
    days = years.set_axis(pd.date_range("2021-03-20", periods=n, tz="Europe/London"))
    dates = years.set_axis(days.index.date)
    process = pd.Series(np.cos(np.arange(n) * 2.0), years.index).mask(np.arange(n) % 3 == 2)
    return {
        "poisson": models.poisson(years, changepoints=(0, 2)),
        "hidden_markov_poisson": models.hidden_markov_poisson(dates),
        "multipath_poisson": models.multipath_poisson(pd.DataFrame({"a": years, "b": years // 2})),
        "negative_binomial": models.negative_binomial(days, changepoints=(0, 2)),
        "latent_poisson": models.latent_poisson(months, cz.data.seasonal(months, 4)),
        "partial_latent_poisson": models.partial_latent_poisson(years, process),
        "partial_ar1": models.partial_ar1(process),
        "binomial": models.binomial(years, 10, changepoints=(0, 2)),
        "segmented": models.segmented(days, vary=["level", "slope"], changepoints=(0, 2)),
        "autoregression": models.autoregression(months, changepoints=(0, 2)),
        "ordinal_probit": models.ordinal_probit(
            (years // 3).set_axis(list("abcdefghijklmnop")), expected_changes=1, changepoints=(0, 2)
        ),
    }


def own_models():
    """Models that a user wrote, whose files must be readable without them."""
    counts = np.nan_to_num(COUNTS, nan=5).astype(int)
    n, years = len(counts), 2000 + np.arange(len(counts))
    with pm.Model(coords={"year": years}) as slotted:
        m = Changepoints("m", n, (0, 2))
        rate = pm.Gamma("rate", 2, 0.5, shape=3)
        pm.Poisson("y", by_regime(rate, m, n), observed=counts, dims="year")
    with pm.Model() as scalar:
        switchpoint = pm.DiscreteUniform("switchpoint", years[1], years[-1])
        early, late = pm.Exponential("early", 0.3), pm.Exponential("late", 0.3)
        pm.Poisson("y", pm.math.switch(years < switchpoint, early, late), observed=counts)
    with pm.Model(coords={"year": years, "site": ["a", "b"], "slot": [0]}) as grouped:
        m = Changepoints("m", n, (0, 1), dims=("site", "slot"))
        rate = pm.Gamma("rate", 2, 0.5, shape=(2, 2))
        both = np.column_stack([counts, np.resize([3, 4, 2], n)])
        pm.Poisson("y", by_regime(rate, m, n), observed=both, dims=("year", "site"))
    return {"own_changepoints": slotted, "own_switchpoint": scalar, "own_groups": grouped}


def with_few_draws(summary):
    """To keep its file small."""
    groups = groups_of(summary.idata)
    for name, group in groups.items():
        if "draw" in group.dims:
            groups[name] = group.isel(draw=slice(None, None, max(group.sizes["draw"] // 25, 1)))
    return dataclasses.replace(summary, idata=make_result(groups))


def other_results():
    """What can be saved besides a plain fit of one of the zoo's models."""
    rng, few = np.random.default_rng(1), {"draws": 20, "tune": 100, "chains": 2, "random_seed": 1}
    days = pd.date_range("2021-03-20", periods=60)
    levels = pd.Series(rng.normal(np.repeat([10, 12, 20], 20), 0.3), days)
    yield "detect", with_few_draws(cz.detect(levels, random_seed=1))
    yield "detect_min_effect", with_few_draws(cz.detect(levels, min_effect=0.3, random_seed=1))
    dose, subject = np.tile(np.arange(10.0), 6), np.arange(60) // 10
    response = rng.normal(2 * np.maximum(dose - 5.5, 0) + subject / 10, 0.3)
    questions = {
        "columns": (pd.DataFrame({"a": levels, "b": rng.poisson(levels)}), {}),
        "at": (levels, {"at": days[20]}),
        "along": (response, {"along": dose}),
        "groups": (response, {"along": dose, "groups": subject}),
    }
    for name, (y, options) in questions.items():
        yield f"detect_{name}", with_few_draws(cz.detect(y, **options, random_seed=1))
    long = {
        "long_poisson": cz.models.poisson(rng.poisson(np.repeat([3, 2], [12_000, 9_000]))),
        "long_segmented": cz.models.segmented(rng.normal(np.repeat([0, 2], [600, 400]))),
    }
    for name, model in long.items():
        yield name, cz.fit(model, approximate=True, **few)
    for name, model in own_models().items():
        yield name, cz.fit(model, cores=1, **few)


def many_series():
    rng = np.random.default_rng(1)
    return {"steps": rng.poisson(np.repeat([20, 5], 20)), "=flat": rng.poisson(8, 40), "bad": [1]}


def small_monitors():
    days = pd.Series(COUNTS, pd.date_range("2021-03-20", periods=len(COUNTS)))
    return {
        "poisson": cz.monitor(cz.models.poisson(days)),
        "binomial": cz.monitor(cz.models.binomial(days, 10)),
        "autoregression": cz.monitor(cz.models.autoregression(days, changepoints=1)),
        "series": cz.monitor(cz.detect(days, random_seed=1)),
    }


def carried_on(path):
    """What a saved monitor says of further values."""
    table = cz.Monitor.load(path).update([1, 9, 8, 9, 10])
    return table.reset_index(names="time").astype({"time": str, "since": str}).to_dict("list")


def answers(result):
    """What a user reads from a saved result."""
    summary = cz.summarize(result)
    return {
        "summary": summary.to_dict(),
        "labels": [repr(summary.y.index[0]), repr(summary.y.index[-1])],
        "estimates": summary.estimates.to_numpy().tolist(),
        "rmse": cz.rmse(result),
    }


def write(path, content):
    rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def record_zoo(folder):
    read = {}
    for name, model in small_models().items():
        result = cz.fit(model, draws=20, tune=100, chains=2, random_seed=1)
        cz.save(result, folder / f"{name}.nc")
        read[name] = answers(cz.load(folder / f"{name}.nc"))
    (folder / "monitors").mkdir(exist_ok=True)
    for name, watch in small_monitors().items():
        watch.save(path := folder / "monitors" / f"{name}.nc")
        read[f"monitor of {name}"] = carried_on(path)
    cz.detect_many(many_series(), output=folder / "many.csv", workers=1, random_seed=1)
    write(folder / "interface.json", interface(public_objects()))
    write(folder / "answers.json", read)


def record_others(folder):
    read = {}
    for name, result in other_results():
        cz.save(result, folder / f"{name}.nc")
        read[name] = answers(cz.load(folder / f"{name}.nc"))
    write(folder / "answers.json", read)


def record(folder):
    for part, place in [(record_zoo, folder), (record_others, folder / "others")]:
        if not (place / "answers.json").exists():
            place.mkdir(exist_ok=True)
            part(place)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
