"""Summarizing draws."""

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo._compat import Result
from cpzoo.results import report
from cpzoo.results.diagnostics import diagnose, divergence_warnings
from cpzoo.results.effects import reported_effects
from cpzoo.results.grouped import combine
from cpzoo.results.multipath import summarize_paths
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary


def summarize(idata: Result, *, level: float = 0.95, model: pm.Model | None = None) -> Summary:
    """Say whether the series changed, when, and how sure that is.

    The regimes' estimates use only the draws that have the reported number of changes, so no
    switched-off regime enters them.

    Parameters
    ----------
    idata : result of `cpzoo.fit` or `pm.sample`
    level : float
        Probability of the credible intervals.
    model : pm.Model, optional
        Your own model, if `pm.sample` made the result. Without it, the changepoints and the
        regimes are recognized by their shapes, and an error says if that is not enough.
    """
    report.check_level(level)
    if isinstance(idata, Summary) and level == idata.level:
        return idata
    posterior = Posterior(idata, model)
    if posterior.has_paths:
        return summarize_paths(posterior, level)
    if len(sets := posterior.sets()) > 1:
        return combine({each.label: _summary(each, level) for each in sets}, sets)
    return _summary(posterior, level)


def _summary(posterior: Posterior, level: float) -> Summary:
    y, n = posterior.y, len(posterior.y)
    draws = posterior.changepoints.reshape(posterior.number.size, -1)
    number = posterior.number_probabilities()
    location = np.bincount(draws.ravel(), minlength=n + 1)[:n] / len(draws)

    def marginals_given(changes: int) -> np.ndarray:
        slots = posterior.changepoints[posterior.number == changes].T[:changes]
        return np.reshape([np.bincount(m, minlength=n) for m in slots], (changes, n))

    def any_between(low: int, high: int) -> float:
        return float(report.any_within(draws, low, high).mean())

    positions, marginals = report.choose_changes(number, location, marginals_given)
    estimates = _estimates(posterior, len(positions), level)
    changes = report.change_table(y.index, positions, marginals, any_between, level)
    return Summary(
        p_change=float(np.mean(posterior.number > 0)),
        number=number,
        location=pd.Series(location[1:], y.index[1:], name="probability"),
        changepoints=changes,
        effects=reported_effects(posterior, changes, level),
        segments=report.segment_table(y, positions, estimates),
        estimates=estimates,
        y=y,
        level=level,
        title=posterior.title,
        notes=posterior.notes,
        log_evidence=posterior.draws.attrs.get("log_evidence"),
        warnings=diagnose(posterior).warnings
        + divergence_warnings(posterior)
        + report.cap_warnings(number),
        idata=posterior.idata,
        model=posterior.model,
        which=posterior.which,
    )


def _estimates(posterior: Posterior, changes: int, level: float) -> pd.DataFrame:
    rows, parameters, chosen = [], posterior.parameters(), posterior.number == changes
    for regime in range(changes + 1):
        for name, values in parameters.items():
            if values.ndim == 3 and regime >= values.shape[-1]:
                continue
            draws = values[chosen][:, regime] if values.ndim == 3 else values[chosen]
            if not np.isnan(draws).all():
                rows.append(report.estimate_row(regime, name, draws, level))
    return report.estimate_table(rows)
