"""Where a change may be: everywhere on a coarse grid, and finely where one is suspected."""

import numpy as np

#: The coarse grid has about so many edges.
_COARSE = 256
#: Distances from a suspect, in steps: those that are always edges, and those that are edges as far
#: as its position is in doubt.
_ALWAYS = np.array([*range(9), 17, *(42 * 2 ** np.arange(18))])
_IN_DOUBT = np.array([9, 10, 11, 13, 15, 19, 22, 25, 28, 32, 36, 48, 55, 63, 72])


def fine_edges(where: np.ndarray, n: int, ranks: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Positions from 0 to n, given where the observed values are.

    A suspect has so many observed values before it, and a position that is in doubt by about so
    many. The ends are treated as suspects too.
    """
    observed, (ranks, first) = len(where), np.unique(ranks, return_index=True)
    ranks = np.concatenate([[0], ranks, [observed]])
    doubts = np.concatenate([[0], doubts[first], [0]])[:, None]
    step = np.maximum(np.floor(doubts / 3), 1)
    distances = np.hstack(
        [step * _ALWAYS, np.where(step * _IN_DOUBT < 24 * doubts, step, 0) * _IN_DOUBT]
    )
    halfway = np.pad(np.diff(ranks) / 2, 1)[:, None]
    reach = np.maximum(8 * observed / _COARSE, 9)
    fine = np.concatenate(
        [
            (ranks[:, None] + sign * distances)[distances <= np.minimum(room, reach)]
            for sign, room in ((-1, halfway[:-1]), (1, halfway[1:]))
        ]
    )
    coarse = np.linspace(0, observed, _COARSE + 1)
    ranks = np.concatenate([fine, coarse]).astype(np.int64).clip(1, observed - 1)
    # A gap gets an edge at each end.
    ends = [where[ranks], where[ranks - 1] + 1, np.linspace(0, n, 33).astype(np.int64)]
    return np.unique(np.concatenate(ends))
