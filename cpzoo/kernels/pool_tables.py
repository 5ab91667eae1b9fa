"""An embedded hidden Markov model's pools and paths for all groups, in two calls.

The model scores *tables* (table, group, regime, value). In each of the first ``size`` tables, all
of a group's regimes hold one value of its pool. The other tables hold each regime's spare values.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.embedded_hmm import Pool, Positions, Runs, Spares, draw_path
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.t_mixture import Mixture, draw_pool


class Tables(NamedTuple):
    values: Floats
    log_proposal: Floats  # (group, regime, table)
    present: Ints  # (group, regime): the place of its present value, in the pool or the spares


@kernel
def draw_tables(
    rng: Rng,
    pools: Mixture,
    spares: Mixture,
    now: Floats,
    changes: Ints,
    n: int,
    size: int,
    spare_size: int,
) -> Tables:
    """Around the present values (group, regime, value). ``spares`` has a mixture for each of those
    regimes, and ``pools`` one for each group."""
    groups, regimes, dimension = now.shape
    values = np.zeros((size + spare_size, groups, regimes, dimension))
    densities, present = (
        np.zeros((groups, regimes, len(values))),
        np.zeros((groups, regimes), np.int64),
    )
    for g in range(groups):
        used = count(changes[g], n) + 1
        places = draw_pool(
            rng, pools, g, now[g, :used], values[:size, g, 0], densities[g, 0, :size]
        )
        for r in range(used):
            present[g, r] = places[r]
        for r in range(1, regimes):
            for j in range(size):
                for i in range(dimension):
                    values[j, g, r, i] = values[j, g, 0, i]
            own = now[g, r : r + (r >= used)]
            for place in draw_pool(
                rng, spares, g * regimes + r, own, values[size:, g, r], densities[g, r, size:]
            ):
                present[g, r] = place
    return Tables(values, densities, present)


@kernel
def draw_paths(
    rng: Rng,
    positions: Positions,
    tables: Tables,
    terms: Floats,
    log_prior: Floats,
    runs: Runs,
    first_runs: Ints,
    changes: Ints,
) -> tuple[Ints, Floats, Floats]:
    """`draw_path` for each group: the new changes, the new values, and the log Hastings ratios.

    The arrays of ``positions`` have the group in front, ``log_prior`` is (table, group, regime),
    and ``first_runs`` says where each group's runs begin.
    """
    size, (groups, regimes, dimension) = len(terms), tables.values.shape[1:]
    moved, log_ratios = np.empty_like(changes), np.empty(groups)
    drawn = np.empty((groups, regimes, dimension))
    for g in range(groups):
        a, b, present = first_runs[g], first_runs[g + 1], tables.present[g]
        used = count(changes[g], positions.inclusion.shape[1]) + 1
        slots, places, picked, log_ratios[g] = draw_path(
            rng,
            Positions(
                positions.min_segment,
                positions.log_number[g],
                positions.log_location[g],
                positions.inclusion[g],
            ),
            Pool(terms, log_prior[:size, g], tables.log_proposal[g, 0, :size], present[:used]),
            Spares(log_prior[size:, g], tables.log_proposal[g, :, size:], present),
            Runs(runs.first[a:b], runs.start[a:b], runs.length[a:b], runs.consecutive[a:b]),
            changes[g],
        )
        for slot in range(len(slots)):
            moved[g, slot] = slots[slot]
        for r in range(regimes):
            table = places[r] if r < len(places) else size + picked[r]
            for i in range(dimension):
                drawn[g, r, i] = tables.values[table, g, r, i]
    return moved, drawn, log_ratios
