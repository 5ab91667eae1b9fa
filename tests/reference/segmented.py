"""Posteriors of segmented regressions by enumeration and quadrature. Nothing here uses cpzoo."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from tests.reference.enumeration import placements


def nodes(law, size):
    """Of the trapezoid rule on the normal-score scale, with their log weights."""
    scores = np.linspace(-5, 5, size)
    return law.ppf(stats.norm.cdf(scores)), np.log(softmax(-(scores**2) / 2))


def configurations(n, most, kinds):
    """Each (positions, sets of kinds) with its log prior: a further kind is four times rarer."""
    bits = [b for b in product((0, 1), repeat=len(kinds)) if any(b)]
    total = sum(0.25 ** sum(b) for b in bits)
    sets = {
        tuple(k for k, on in zip(kinds, b, strict=True) if on): 0.25 ** sum(b) / total for b in bits
    }
    return {
        (m, what): np.log([1 / len(options), *map(sets.get, what)]).sum()
        for k in range(most + 1)
        for options in [placements(n, k)]
        for m in options
        for what in product(sets, repeat=k)
    }


def posterior(priors, evidence):
    logs = [prior + evidence(*each) for each, prior in priors.items()]
    return dict(zip(priors, softmax(logs), strict=True))


def gaussian_evidence(y, clock, x, shared, jump_sd, sigma, phi=((0.0,), (0.0,))):
    """Normal priors: ``shared`` is the shared columns times their prior deviations. ``sigma`` and
    ``phi`` are grids. The errors are a stationary AR(1), and each new spread is a fresh sigma."""
    n, seen, t = len(y), ~np.isnan(y), np.arange(len(y))

    def evidence(m, what):
        columns, spreads = [*shared], np.zeros(n, int)
        for position, kinds in zip(m, what, strict=True):
            made = {"level": 1.0, "slope": clock - clock[position - 1], "x": x}
            columns += [
                jump_sd[kind] * made[kind] * (t >= position) for kind in kinds if kind in made
            ]
            spreads += (t >= position) * ("spread" in kinds)
        chosen = np.array(list(product(range(len(sigma[0])), repeat=spreads.max() + 1)))
        scales, signal, terms = sigma[0][chosen][:, spreads], np.transpose(columns) @ columns, []
        for rho, weight in zip(*phi, strict=True):
            root = np.tril(rho ** np.abs(np.subtract.outer(t, t))) * scales[:, None]
            root[..., 0] /= np.sqrt(1 - rho**2)
            total = (signal + root @ root.swapaxes(1, 2))[:, seen][:, :, seen]
            squares = np.linalg.solve(total, y[seen, None])[..., 0] @ y[seen]
            terms.append(
                weight + sigma[1][chosen].sum(axis=1) - (np.linalg.slogdet(total)[1] + squares) / 2
            )
        return logsumexp(terms)

    return evidence


def level_evidence(terms, levels, first, jump, log_weights):
    """Steps in level under any likelihood, from terms (time, shared node, level on an even
    grid)."""
    width = levels[1] - levels[0]
    moves = jump.pdf(np.subtract.outer(levels, levels)) * width
    running = np.cumsum(np.pad(np.nan_to_num(terms), [(1, 0), (0, 0), (0, 0)]), axis=0)

    def evidence(m, what):
        mass = first.pdf(levels) * width
        for start, stop in zip((0, *m), (*m, len(terms)), strict=True):
            mass = (mass @ moves if start else mass) * np.exp(running[stop] - running[start])
        return np.log(mass.sum(axis=1) @ np.exp(log_weights))

    return evidence
