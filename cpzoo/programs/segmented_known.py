"""Draws of what is no change that was found: the effects at known dates, and rates of growth.

`detect` needs these too, so nothing here imports PyMC.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.data.known import known_change
from cpzoo.engine.terms import slope
from cpzoo.engine.terms.base import Effect, Sides
from cpzoo.programs.segmented_draws import Draws, is_trend, likelihood_of
from cpzoo.programs.segmented_effects import inverse_link, is_multiplicative, level_at, predictor_at

#: An accumulated effect is summed over no more values than this, evenly spaced.
_ENOUGH = 2000


class KnownEffects(NamedTuple):
    """At one date. Each effect's arrays have a value for each draw."""

    effects: list[Effect]
    #: The sum, over the values that were seen since, of what it added to their means.
    accumulated: np.ndarray


def _in_force(draws: Draws, name: str, m: int) -> np.ndarray:
    regime = (draws["changepoints"] <= m).sum(axis=1)
    return draws[name][np.arange(len(regime)), regime]


def known_effects(draws: Draws, names: list[str]) -> dict[int, KnownEffects]:
    """Return them by position. Each is measured with the earlier ones in force."""
    known = {j: change for j, name in enumerate(names) if (change := known_change(name))}
    inverse, size_name, found = inverse_link(draws), likelihood_of(draws).size_name, {}
    for m in sorted({m for _, m in known.values()}):
        own = {sort: j for j, (sort, at) in known.items() if at == m}
        beta, after = _in_force(draws, "beta", m), level_at(draws, names, m)
        if "bend" in own:
            after -= beta[:, own["bend"]] * draws["design"][m, own["bend"]]
        before = after - beta[:, own["step"]]
        effects = [Effect("level", likelihood_of(draws).noun, inverse(before), inverse(after))]
        if "bend" in own:
            earlier = [j for j, (sort, at) in known.items() if sort == "bend" and at < m]
            old = beta[:, earlier].sum(axis=1) + (
                _in_force(draws, "slope", m) if "slope" in draws else 0
            )
            sides = Sides(old, old + beta[:, own["bend"]], after, inverse, is_multiplicative(draws))
            effects.append(slope.effect(sides))
        since = m + np.flatnonzero(~np.isnan(draws["y"][m:]))
        times, columns = since[:: 1 + len(since) // _ENOUGH], list(own.values())
        links, size = predictor_at(draws, times), draws[size_name][times] if size_name else 1
        added = inverse(links) - inverse(
            links - beta[:, columns] @ draws["design"][np.ix_(times, columns)].T
        )
        found[m] = KnownEffects(effects, (added * size).mean(axis=1) * len(since))
    return found


def log_growth(draws: Draws, names: list[str], times: np.ndarray) -> np.ndarray | None:
    """Return the average rise of the logarithm in a step, as (draw, stretch), between each two of
    these times and then over all. It is None unless the trend is a line on that scale."""
    is_straight = not any(is_trend(name) and not known_change(name) for name in names)
    if not ("slope" in draws and is_multiplicative(draws) and is_straight):
        return None
    clock, m = draws["clock"], draws["changepoints"][:, : draws["slope"].shape[1] - 1]
    turns = np.pad(
        draws.get("knots", clock[m - 1])[:, : m.shape[1]],
        [(0, 0), (1, 1)],
        constant_values=(0, clock[-1]),
    )
    risen = np.array(
        [(np.diff(np.minimum(turns, time)) * draws["slope"]).sum(axis=1) for time in times]
    ).T
    for j, name in enumerate(names):
        if (found := known_change(name)) and found[0] == "bend":
            risen += draws["beta"][:, :1, j] * np.maximum(times - clock[found[1] - 1], 0)
    risen = np.column_stack([np.diff(risen), risen[:, -1] - risen[:, 0]])
    return risen / np.maximum(np.append(np.diff(times), times[-1] - times[0]), 1e-300)
