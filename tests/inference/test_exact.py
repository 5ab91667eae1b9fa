"""`cz.exact` against enumeration, high-precision arithmetic and the known values."""

from decimal import Decimal, localcontext

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import cpzoo as cz
from tests.reference.enumeration import enumerate_posterior, location_of, poisson_evidence
from tests.reference.montecarlo import assert_mean

HUS = cz.datasets.load("hus")
KICKS = cz.datasets.load("horse_kicks", wide=True)


def exact(y, changepoints=(0, 1), *arguments, **options):
    return cz.exact(cz.models.poisson(y, changepoints=changepoints), *arguments, **options)


def digits(values, places=4):
    return pytest.approx(values, abs=0.5 * 10.0**-places)


@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 3), st.integers(1, 2))
def test_agrees_with_enumeration(seed, fewest, extra, min_segment):
    rng, most = np.random.default_rng(seed), min(fewest + extra, 3)
    n, shape, rate = rng.integers(8, 11), rng.choice([0.3, 2, 40]), rng.uniform(0.1, 3)
    exposure = rng.uniform(0.5, 2, n)
    y = rng.poisson(rng.choice([0.5, 6, 900], 3)[np.arange(n) * 3 // n]).astype(float)
    y[rng.integers(n, size=2)] = np.nan
    options = {"changepoints": (fewest, most), "min_segment": min_segment, "exposure": exposure}
    summary = cz.exact(cz.models.poisson(y, priors={"rate": pm.Gamma.dist(shape, rate)}, **options))

    def segment(a, b):
        return poisson_evidence(y[a:b], exposure[a:b], shape, rate)

    posterior, evidence = enumerate_posterior(n, range(fewest, most + 1), segment, min_segment)
    number = [sum(p for m, p in posterior.items() if len(m) == k) for k in range(most + 1)]
    assert summary.log_evidence == pytest.approx(evidence)
    np.testing.assert_allclose(summary.number, number, rtol=1e-6, atol=1e-300)
    np.testing.assert_allclose(summary.location, location_of(posterior, n), atol=1e-9)
    for change in summary.changepoints.itertuples():
        inside = [
            p for m, p in posterior.items() if any(change.m_lower <= t <= change.m_upper for t in m)
        ]
        assert change.probability == pytest.approx(sum(inside))

    # Given the most changes, however improbable that number is.
    posterior, evidence = enumerate_posterior(n, [most], segment, min_segment)
    assert summary.log_bayes_factors[most] == pytest.approx(evidence - segment(0, n), abs=1e-8)
    best, probability = summary.best_placement(most)
    assert probability == pytest.approx(max(posterior.values())) == posterior[best]
    for regime in range(most + 1):
        spans = {m: slice(*[0, *m, n][regime : regime + 2]) for m in posterior}
        means = [
            (shape + np.nansum(y[s])) / (rate + exposure[s] @ ~np.isnan(y[s]))
            for s in spans.values()
        ]
        expected = np.dot(means, list(posterior.values()))
        assert summary.posterior("rate", regime, most).mean() == pytest.approx(expected)
    if most >= 2:
        pair = sum(p for m, p in posterior.items() if m[:2] == best[:2])
        assert summary.joint(0, most).loc[best[:2]] == pytest.approx(pair)


@pytest.mark.parametrize(
    ("city", "no_change", "m", "at_m", "pair", "at_pair", "number"),
    [
        ("newcastle", 1.679e-11, 15, 0.9834, (7, 15), 0.2712, [0.3809, 0.1919, 0.2695, 0.1577]),
        ("birmingham", 1.815e-13, 11, 0.9515, (11, 16), 0.2507, [0.4014, 0.3822, 0.1693, 0.0472]),
    ],
)
def test_hus(city, no_change, m, at_m, pair, at_pair, number):
    one = exact(HUS[city], (0, 1), 2 / 20)
    assert f"{one.number[0]:.3e}" == f"{no_change:.3e}"
    assert (one.changepoints["m"].item(), one.location.max()) == (m, digits(at_m))
    assert exact(HUS[city], 2, 3 / 20).best_placement() == (pair, digits(at_pair))
    assert exact(HUS[city], (0, 4), "minimal").number[1:].tolist() == digits(number)


def test_coal(coal):
    assert exact(coal, (0, 1), 2 / 112).location[1892] == digits(0.2372)
    assert exact(coal, 1, prior="1/rate").location[1892] == digits(0.2421)
    assert exact(coal, 1, prior="jeffreys").location[1892] == digits(0.2384)
    assert exact(coal, (0, 3), 2 / 112).number[1:].tolist() == digits([0.1798, 0.4666, 0.3536])
    assert exact(coal, (0, 3), "minimal").number[1:].tolist() == digits([0.1642, 0.4350, 0.4008])


def test_horse_kicks():
    printed = [6773, 5990, 6510, 6085, 6669, 5908, 5831, 6787, 6892, 4381, 6127, 2002, 5732, 6242]
    corps = {name: exact(path, (0, 1), 2 / 20) for name, path in KICKS.items()}
    assert [summary.number[0] for summary in corps.values()] == digits(np.array(printed) / 1e4)
    assert [corps[name].location.max() for name in ("G", "II")] == digits([0.0313, 0.0627])
    assert np.argmax(corps["III"].location) + 1 == 3
    totals = exact(KICKS.sum(axis=1), (0, 5), 4 / 20)
    assert totals.number.tolist() == digits([0.021, 0.094, 0.162, 0.213, 0.246, 0.264], 3)
    assert "cap of 5" in totals.warnings[0]


def test_sensitivity_ends_at_the_prior():
    model = cz.models.poisson(np.repeat([3, 5], 25))
    curve = cz.fraction_sensitivity(model)[0]
    assert curve.iloc[0] == pytest.approx(cz.exact(model, 2 / 50).number[0])
    assert curve.min() < curve.iloc[0] < curve.iloc[-1] == pytest.approx(0.5)


@pytest.mark.parametrize(("changes", "fraction"), [((0, 3), None), ((0, 3), "minimal"), (2, None)])
def test_draws_follow_the_exact_posterior(changes, fraction):
    model = cz.models.poisson(HUS["birmingham"], changepoints=changes)
    summary = cz.exact(model, fraction)
    idata = summary.draw(5000, 1) if fraction else cz.fit(model, draws=5000, random_seed=1)
    m, rate = (idata.posterior[name].to_numpy() for name in ("changepoints", "rate"))
    for position, probability in enumerate(summary.location, start=1):
        assert_mean((m == position).any(axis=-1), probability)
    two = (m < 20).sum(axis=-1) == 2
    assert_mean(two, summary.number[2])
    for law, draws in [
        (summary.posterior("rate", 1, 2), rate[..., 1]),
        (summary.rate_ratio(1, 2), rate[..., 2] / rate[..., 1]),
    ]:
        low, high = law.interval(0.8)
        assert_mean(draws < low, 0.1, given=two)
        assert_mean(draws < high, 0.9, given=two)
        assert integrate.quad(law.pdf, low, high)[0] == pytest.approx(0.8)
    assert cz.summarize(idata).log_evidence == summary.log_evidence


def test_totals_beyond_32_bits_lose_no_accuracy():
    y = np.random.default_rng(1).poisson(3e12, 8)

    def segment(a, b):  # under Jeffreys' prior, by Stirling's series in 50 digits
        total = Decimal(int(y[a:b].sum())) + Decimal("0.5")
        return (
            (total - Decimal("0.5")) * total.ln()
            - total
            + 1 / (12 * total)
            - total * Decimal(b - a).ln()
        )

    with localcontext(prec=50):
        logs = [segment(0, m) + segment(m, 8) for m in range(1, 8)]
        weights = np.exp([float(value - max(logs)) for value in logs])
    np.testing.assert_allclose(
        exact(y, 1, prior="jeffreys").location, weights / weights.sum(), rtol=1e-7
    )


def test_a_long_series_with_very_uncertain_positions_says_what_was_sampled():
    summary = exact(np.random.default_rng(1).poisson(3, 7000), 3)
    assert summary.location.sum() == pytest.approx(3)
    assert "independent draws" in str(summary)
    with pytest.raises(ValueError, match="tabulate"):
        summary.joint()


def test_one_uncertain_change_is_not_reported_twice(coal):
    summary = exact(coal, (0, 5))
    assert summary.number.idxmax() > 2
    assert np.diff(summary.changepoints["m"]).min() > 5
    pulse = exact(np.repeat([2, 90, 2], [30, 1, 30]), (0, 5))
    assert pulse.changepoints["m"].tolist() == [30, 31]


def test_it_prints_and_plots(coal):
    summary = exact(coal, (0, 3))
    assert "Computed exactly" in str(summary)
    assert (summary.estimates["lower"] < summary.estimates["mean"]).all()
    assert len(cz.plot(summary).axes) == 3
    assert cz.regime_probabilities(summary).loc[1851].tolist() == [1, 0, 0, 0]


def test_refusals(coal):
    with pytest.raises(ValueError, match="fraction"):
        exact(coal, (0, 1), prior="jeffreys")
    with pytest.raises(ValueError, match="fraction"):
        cz.models.poisson(coal, priors={"rate": pm.Gamma.dist(0.5, 0)})
    with pytest.raises(ValueError, match="fraction must be"):
        exact(coal, 1, 1.5)
    with pytest.raises(ValueError, match="200,000 observations"):
        exact(np.ones(200_001), 2)
    with pytest.raises(cz.UnsupportedModelError, match="not conjugate"):
        cz.exact(cz.models.poisson(coal, priors={"rate": pm.LogNormal.dist()}))
    with cz.models.poisson(coal) as model:
        pm.Potential("tilt", -model["rate"][0])
        with pytest.raises(cz.UnsupportedModelError, match="tilt"):
            cz.exact()
