"""Summarizing draws."""

from typing import cast

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo._compat import Result
from cpzoo.data.series import LONG
from cpzoo.programs.column_layout import Layout
from cpzoo.programs.segmented_known import known_effects
from cpzoo.results import report
from cpzoo.results.along import put_along
from cpzoo.results.columns import summary_of_columns
from cpzoo.results.diagnostics import diagnose, lasting_warnings
from cpzoo.results.effects import reported_effects
from cpzoo.results.grouped import combine
from cpzoo.results.known import add_growth, add_known
from cpzoo.results.multipath import summarize_paths
from cpzoo.results.placements import Placements
from cpzoo.results.posterior import Posterior
from cpzoo.results.stored_answer import stored_answer
from cpzoo.results.subjects import summary_of_subjects
from cpzoo.results.summary import Summary

#: With more changes than this, few draws agree on their number, and each is judged by itself.
_MANY = 10
#: Two probabilities of a change that differ by more than this are different answers.
_AGREEING = 0.05


def summarize(idata: Result, *, level: float = 0.95, model: pm.Model | None = None) -> Summary:
    """Say whether the series changed, when, and how sure that is.

    The regimes' estimates use the draws that have the reported number of changes, or else each
    draw's regime at that time, so no switched-off regime enters them.

    Parameters
    ----------
    idata : result of `cpzoo.fit` or `pm.sample`
        One that was saved from a summary, and loaded, gives that summary again.
    level : float
        Probability of the credible intervals.
    model : pm.Model, optional
        Your own model, if `pm.sample` made the result. Without it, the changepoints and the
        regimes are recognized by their shapes, and an error says if that is not enough.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("nile")["flow"]
    >>> idata = cz.fit(cz.models.autoregression(y, order=0), random_seed=1, progressbar=False)
    >>> summary = cz.summarize(idata)
    >>> summary.changepoints[["m", "last_before", "first_after"]].to_dict("records")
    [{'m': 28, 'last_before': 1898, 'first_after': 1899}]
    """
    report.check_level(level)
    given = idata if isinstance(idata, Summary) else stored_answer(idata)
    if isinstance(idata, Summary) and level == idata.level:
        return idata
    posterior = Posterior(idata, model)
    if posterior.has_subjects:
        return _of_subjects(posterior, level, given)
    if given is not None and level == given.level:
        return given
    if posterior.has_paths:
        return summarize_paths(posterior, level)
    if len(sets := posterior.sets()) > 1:
        return combine({each.label: _summary(each, level) for each in sets}, sets)
    summary = (_of_columns if posterior.layout else _summary)(posterior, level)
    if given is not None and abs(given.p_change - summary.p_change) > _AGREEING:
        summary.warnings.append(
            f"At another level than {given.level:g}, this is a summary of one model's draws. The "
            f"answer that they came with gives a change the probability {given.p_change:.2f}."
        )
    return summary


def _of_columns(posterior: Posterior, level: float) -> Summary:
    y, number = posterior.y, posterior.number_probabilities()
    views = cast(Layout, posterior.layout).views(posterior.sample(paths=False))
    summary = summary_of_columns(
        y, views, views.m, list(views.all_effects()), number, posterior.fewest, level
    )
    summary.title, summary.notes, summary.warnings = (
        posterior.title,
        posterior.notes,
        _doubts(posterior),
    )
    summary.idata, summary.model = posterior.idata, posterior.model
    return summary


def _of_subjects(posterior: Posterior, level: float, saved: Summary | None) -> Summary:
    """All follows from the draws, except what `detect` said of the input."""
    with np.errstate(all="ignore"):
        summary = summary_of_subjects(posterior, level)
    summary.warnings = saved.warnings if saved else _doubts(posterior)
    if saved:
        summary.read, summary.remarks = saved.read, saved.remarks
    return summary


def _doubts(posterior: Posterior) -> list[str]:
    caps = report.cap_warnings(posterior.number_probabilities(), posterior.number_prior)
    return diagnose(posterior).warnings + lasting_warnings(posterior) + caps


def _summary(posterior: Posterior, level: float) -> Summary:
    y, n = posterior.y, len(posterior.y)
    draws = posterior.changepoints.reshape(posterior.number.size, -1)
    number, placements = posterior.number_probabilities(), Placements(draws, n)
    location = placements.location()

    def marginals_given(changes: int) -> np.ndarray:
        slots = posterior.changepoints[posterior.number == changes].T[:changes]
        return np.reshape([np.bincount(m, minlength=n) for m in slots], (changes, n))

    # Where the draws with so many changes tell the same story, they alone give places and regimes.
    is_few = n <= LONG and np.median(posterior.number) <= _MANY
    count, agree = (
        placements.number_to_report(number.to_numpy(), marginals_given) if is_few else (0, False)
    )
    if agree:
        positions = report.best_positions(marginals := marginals_given(count))
        intervals = report.intervals_of(marginals, positions, level)
        estimates = _estimates(posterior, count, level)
    else:
        positions, intervals = placements.likely(posterior.fewest, level)
        parameters = {k: v.reshape(-1, *v.shape[2:]) for k, v in posterior.parameters().items()}
        estimates = report.estimates_at(draws, parameters, [*positions, n], level)
    changes = report.change_table(
        y.index, positions, intervals, lambda *ends: placements.any_within(*ends).mean()
    )
    summary = Summary(
        p_change=float(np.mean(posterior.number > 0)),
        number=number,
        location=pd.Series(location, y.index[1:], name="probability"),
        changepoints=changes,
        effects=reported_effects(posterior, changes, level),
        segments=report.segment_table(y, positions, estimates, posterior.rows),
        estimates=estimates,
        y=y,
        level=level,
        title=posterior.title,
        notes=posterior.notes,
        log_evidence=posterior.draws.attrs.get("log_evidence"),
        warnings=_doubts(posterior),
        idata=posterior.idata,
        model=posterior.model,
        which=posterior.which,
        approximate=posterior.is_approximate,
    )
    if "kind_code" in posterior.constants:  # it is the segmented regression
        sample, names = (
            posterior.sample(paths=False),
            list(map(str, posterior.constants["coefficient"].to_numpy())),
        )
        with np.errstate(all="ignore"):
            add_known(summary, known_effects(sample, names))
            if "along" in posterior.constants.dims:
                put_along(summary, posterior.along, draws, sample["knots"])
            add_growth(summary, sample, names)
    return summary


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
