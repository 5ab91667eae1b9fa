"""What an answer allowed for, and what else its reader should know, in plain words."""

import numpy as np
import pandas as pd

from cpzoo.data.clock import Clock
from cpzoo.data.known import known_change
from cpzoo.data.recurring import stretch_named
from cpzoo.detection.bursts import FEWEST
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.cycles import calendar_periods
from cpzoo.detection.question import BINARY, ORDERED, RATES, SHARES, Question
from cpzoo.results.sentences import listed, percent
from cpzoo.results.times import length_text

_ADJECTIVES = {"day": "daily", "week": "weekly", "year": "yearly"}
LEFT_OUT = "Smaller or briefer changes were left out. To see them, pass min_effect=0."
_MEMORY = "noise that has a memory"
#: So many stretches of the calendar are named.
_NAMED = 3
#: Student's t with fewer degrees of freedom than this stands for outliers.
_HEAVY = 5


def _adjective(period: float, clock: Clock) -> str:
    names = calendar_periods(clock).items()
    return next((_ADJECTIVES[name] for own, name in names if np.isclose(own, period)), "")


def nouns(question: Question) -> dict[str, str]:
    """Return what to call the level and the season's swing."""
    level = {RATES: "rate", SHARES: "share", BINARY: "share"}.get(question.kind, "level")
    season = question.background.season
    if season == question.background.profile:
        season = None
    if isinstance(season, str):
        return {"level": level, "season": f"swing {season}"}
    adjective = _adjective(season, question.clock) if season else ""
    return {"level": level, "season": f"{adjective or 'seasonal'} swing"}


def _memory(means: pd.Series, clock: Clock) -> str:
    """Two lags can swing for many turns, and then stand for a season that changes little by
    little."""
    first, second = means["pacf[1]"], means.get("pacf[2]", 0)
    cosine = first * (1 - second) / 2 / abs(second or 1) ** 0.5
    if second > -0.8 or abs(cosine) > 0.9 or "pacf[3]" in means:
        return _MEMORY
    return f"a shifting cycle of about {length_text(round(2 * np.pi / np.arccos(cosine)), clock)}"


def background_of(
    candidate: Candidate, question: Question, means: pd.Series | None = None
) -> list[str]:
    """With its parameters' means, it can say more of each."""
    clock, smoothing = question.clock, candidate.noise.smoothing
    found = list(
        dict.fromkeys(
            name.partition("[")[0] for name in question.covariates if not known_change(name)
        )
    )
    found += ["the known errors"] * (question.errors is not None)
    found += ["a smooth trend" if candidate.degree > 1 else "a trend"] * bool(candidate.degree)
    found += ["a level that drifts"] * bool(candidate.group.drift)
    for period, _ in candidate.cycles:
        adjective = _adjective(period, clock)
        found.append(
            f"a {adjective} pattern" if adjective else f"a cycle of {length_text(period, clock)}"
        )
    stretches = [label for label in candidate.recurring if stretch_named(label)]
    found += [label for label in candidate.recurring if label == question.background.profile]
    others = set(candidate.recurring) - {*stretches, question.background.profile}
    found += ["holidays"] * bool(others)
    if means is None:
        return found + ["times that recur"] * bool(stretches) + [_MEMORY] * bool(candidate.order)
    found += [f"a {'peak' if means[f'beta[{k}]'] > 0 else 'dip'} {k}" for k in stretches[:_NAMED]]
    found += [f"{len(stretches) - _NAMED} more that recur"] * (len(stretches) > _NAMED + 1)
    found += ["one more that recurs"] * (len(stretches) == _NAMED + 1)
    if smoothing:
        over = f"a running mean over {length_text(smoothing, clock)}"
        found.append(over if smoothing > 1 else "exponential smoothing")
    return found + ([_memory(means, clock)] if candidate.order else [])


def allowed_for(
    candidate: Candidate, question: Question, rest: Question, estimates: pd.DataFrame
) -> list[str]:
    """``rest`` is the question without any bursts."""
    found = background_of(candidate, question, means := estimates["mean"][0])
    if candidate.group.has_bursts:
        return [*found, "bursts" if question.observed - rest.observed >= FEWEST else "outliers"]
    return found + ["outliers"] * bool(means.get("nu", _HEAVY) < _HEAVY)


def _sizes_agree(effects: pd.DataFrame, segments: pd.DataFrame) -> bool:
    """Return whether each difference of the means lies in its size's interval, or very near."""
    steps = pd.Series(np.diff(segments["data_mean"]), segments["n"].cumsum().to_numpy()[:-1])
    own = effects[effects["kind"] == "level"]
    steps, slack = steps[own["m"]].to_numpy(), own["size"].abs() / 20
    return not ((steps < own["lower"] - slack) | (steps > own["upper"] + slack)).any()


def on_the_model(
    allowed: list[str], vary: list[str] | None, min_effect: float | None, direction: str | None
) -> list[str]:
    """Return what was allowed for, and what the user left out of the count."""
    what = {"up": "rises", "down": "falls", None: "changes"}[direction]
    what += f" of at least {percent(min_effect)}" if min_effect else ""
    what += f" in {listed(vary)}" if vary else ""
    first = "No trend, season or memory was needed."
    first = f"Allowed for: {listed(allowed, ', and ')}." if allowed else first
    return [first] + [f"Only {what} were counted."] * (what != "changes")


def remarks(
    allowed: list[str],
    question: Question,
    wanted: tuple[float | None, str | None],
    effects: pd.DataFrame,
    segments: pd.DataFrame,
    minor: int,
) -> list[str]:
    """``wanted`` holds the user's ``min_effect`` and ``direction``."""
    found = on_the_model(allowed, question.vary, *wanted)[bool(question.along and not allowed) :]
    found += [f"The rows were sorted by {question.along.labels.name}."] if question.along else []
    if question.has_holidays and "holidays" not in allowed:
        found.append("The holidays made no difference.")
    if question.kind == ORDERED:
        found.append("Sizes and means count the categories from 0.")
    if len(effects) and not _sizes_agree(effects, segments):
        reasons = {
            RATES: "are for each unit of exposure",
            SHARES: "are shares of the trials",
        }
        usual = "allow for that" if allowed else "are those of a typical value just then"
        found.append(
            f"The sizes {reasons.get(question.kind, usual)}, so they differ from the differences "
            "between the means."
        )
    if minor and not any(wanted):
        found.append(LEFT_OUT)
    return found
