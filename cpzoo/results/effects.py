"""What changed at each reported change, and by how much."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpzoo.data.clock import clock_of
from cpzoo.programs.family import Effect
from cpzoo.results.gaps import Gaps
from cpzoo.results.placements import Placements
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import EFFECT_COLUMNS


def effects_of(posterior: Posterior) -> tuple[list[Effect], np.ndarray]:
    """Everything that the model lets change, and the changepoints (draw, slot) of the same
    draws."""
    if posterior.family is None:
        return _own(posterior), posterior.changepoints.reshape(posterior.number.size, -1)
    draws, coords = posterior.sample(paths=False), posterior.constants.coords
    names = list(map(str, coords["coefficient"].to_numpy())) if "coefficient" in coords else []
    with np.errstate(all="ignore"):
        found = posterior.family.effects(draws, names)
    return found, draws["changepoints"]


def _own(posterior: Posterior) -> list[Effect]:
    """Each parameter that later regimes have, measured from its baseline."""
    size, found, parameters = posterior.number.size, [], posterior.parameters()
    each = {k: v.reshape(size, -1) for k, v in parameters.items()}
    baselines = posterior.known("baselines")
    for name, values in each.items():
        after, noun = values[:, 1:], f"parameter {name}"
        if np.isnan(after).all():
            continue
        # Files of version 0.2 record no baselines: a parameter of later regimes was a jump.
        older = 0.0 if np.isnan(values[:, 0]).all() else name
        baseline = older if baselines is None else baselines.get(name)
        if baseline == name:
            found.append(Effect(name, noun, values[:, :-1], after))
        elif isinstance(baseline, str):
            before = np.column_stack([each[baseline][:, 0], after[:, :-1]])
            found.append(Effect(name, f"parameter ({baseline}, then {name})", before, after))
        elif baseline is not None:
            found.append(Effect(name, noun, np.full(after.shape, baseline), after))
    return found


def _borders(m: np.ndarray, n: int) -> np.ndarray:
    """The first position that is nearest to each reported change, and the end."""
    return np.concatenate([[1], (m[1:] + m[:-1]) // 2 + 1, [n]])


def matching(
    draws: np.ndarray, changes: pd.DataFrame, n: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each reported change, the draws that have it and its slot in each.

    A draw has it if it has a change in the credible interval and nearer to this one than to any
    other reported. Of several, the nearest counts.
    """
    m, found, placements = changes["m"].to_numpy(), [], Placements(draws, n)
    borders = _borders(m, n)
    for i, change in enumerate(changes.itertuples()):
        low, high = max(change.m_lower, borders[i]), min(change.m_upper, borders[i + 1] - 1)
        found.append(placements.nearest_within(change.m, low, high))
    return found


def _outermost(draws: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """In each draw, the first and the last slot with a change from low to high."""
    inside = (draws >= low) & (draws <= high)
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def effect_table(
    effects: Sequence[Effect], draws: np.ndarray, changes: pd.DataFrame, y: pd.Series, level: float
) -> pd.DataFrame:
    """Sizes are posterior medians, given that the thing changed there.

    A regime among missing values is little more than a draw from the prior. So a change among them
    is measured from one side of them to the other.
    """
    rows, shares = [], [0.5, (1 - level) / 2, (1 + level) / 2]
    signed = bool((np.asarray(y) < 0).any())
    gaps, borders = Gaps(y), _borders(changes["m"].to_numpy(), len(y))
    for i, (chosen, slots) in enumerate(matching(draws, changes, len(y))):
        m, low, high = (changes[name].iloc[i] for name in ("m", "m_lower", "m_upper"))
        outer = slots, slots
        if gap := gaps.holding(low, high):
            ends = np.clip([min(low, gap[0]), max(high, gap[1])], borders[i], borders[i + 1] - 1)
            outer = _outermost(draws[chosen], *ends)
        changed = [
            each.before[chosen, slots] != each.after[chosen, slots]
            if each.changed is None
            else each.changed[chosen, slots]
            for each in (effects if len(chosen) else ())
        ]
        likeliest = max((np.mean(each) for each in changed), default=0)
        for effect, mask in zip(effects, changed, strict=False):
            at = chosen[mask], slots[mask]
            first, last = outer if effect.changed is None else (slots, slots)
            before, after = effect.before[at[0], first[mask]], effect.after[at[0], last[mask]]
            if (
                not mask.any()
                or mask.mean() < min(0.5, likeliest)
                or np.isnan(after - before).any()
            ):
                continue
            size, relative = np.quantile(after - before, shares), np.full(3, np.nan)
            if effect.growth is not None and not np.isnan(effect.growth[0][at]).all():
                before, after = (growth[at] for growth in effect.growth)
                relative = np.nanquantile((1 + after) / (1 + before) - 1, shares)
            elif (
                np.quantile(before, 0.001) > 0
                and np.quantile(after, 0.001) >= 0
                and effect.kind != "slope"
                and not (signed and effect.kind == "level")
            ):
                relative = np.quantile(after / np.maximum(before, 1e-100) - 1, shares)
            rows.append(
                (
                    m,
                    effect.kind,
                    *size,
                    *relative,
                    np.nanmedian(before),
                    np.nanmedian(after),
                    mask.mean(),
                )
            )
    table = pd.DataFrame(rows, columns=EFFECT_COLUMNS).astype(
        dict.fromkeys(EFFECT_COLUMNS[2:], float) | {"m": int}
    )
    table.attrs = {
        "nouns": {each.kind: each.noun for each in effects},
        "unit": clock_of(y.index).unit,
    }
    return table


def reported_effects(posterior: Posterior, changes: pd.DataFrame, level: float) -> pd.DataFrame:
    effects, draws = effects_of(posterior) if len(changes) else ([], np.zeros((0, 0)))
    table = effect_table(effects, draws, changes, posterior.y, level)
    table.attrs["along"] = posterior.known("along") or ""
    return table
