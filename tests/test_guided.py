"""The guided solver against closed forms, across counts, severities and depths."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import particlerisk as pr
from particlerisk import (
    Binomial,
    Compound,
    Gamma,
    GeneralizedPoisson,
    Levy,
    LogNormal,
    NegativeBinomial,
    Poisson,
)
from tests.oracles import Exact

UNIT = Gamma(1, 1)


def particle(quantity, model, at, rtol=3e-3):
    return getattr(pr, quantity)(model, at, method="particle", rtol=rtol, rng=1, workers=1)


def agrees(found, exact, rtol=3e-3):
    return abs(found.value - exact) <= 4 * found.std_error and found.meets(rtol)


@pytest.mark.parametrize(
    ("count", "severity", "quantity", "at"),
    [
        (Poisson(0.01), UNIT, "value_at_risk", 0.995),
        (Poisson(0.01), Levy(1), "tail_probability", 1e60),
        (Poisson(2), UNIT, "value_at_risk", 0.1354),
        (Poisson(2), UNIT, "value_at_risk", 1 - 1e-15),
        (Poisson(2), UNIT, "tail_probability", 1e-9),
        (Poisson(2), UNIT, "tail_probability", 700),
        (Poisson(2), UNIT, "density", 1e-100),
        (Poisson(2), Gamma(0.1, 1e-9), "value_at_risk", 0.5),
        (Poisson(2), Gamma(2, 1e12), "expected_shortfall", 0.2),
        (Poisson(5), Gamma(1000, 1), "density", 2500),
        (Poisson(100), UNIT, "value_at_risk", 1e-9),
        (Poisson(1000), UNIT, "value_at_risk", 0.999),
        (NegativeBinomial(0.01, 1), UNIT, "tail_probability", 100),
        (NegativeBinomial(20, 3), Levy(4e9), "tail_probability", 1e12),
        (Binomial(1, 1), UNIT, "value_at_risk", 0.3),
        (Binomial(30, 1), UNIT, "tail_probability", 140),
        (Binomial(1000, 0.1), UNIT, "expected_shortfall", 0.999),
        (GeneralizedPoisson(4, -0.9), UNIT, "tail_probability", 60),
        (GeneralizedPoisson(20, -0.2), UNIT, "value_at_risk", 0.999),
        (GeneralizedPoisson(4, 0.8), UNIT, "value_at_risk", 0.99),
    ],
    ids=repr,
)
def test_closed_forms(count, severity, quantity, at):
    model = Compound(count, severity)
    assert agrees(particle(quantity, model, at), getattr(Exact(model), quantity)(at))


@pytest.mark.parametrize(
    "spectrum", [pr.ExponentialSpectrum(20), pr.PowerSpectrum(0.1), pr.WangSpectrum(1)], ids=repr
)
def test_spectral_measures(spectrum):
    model = Compound(NegativeBinomial(2.5, 1.5), Gamma(0.5, 4))
    exact = Exact(model).spectral_risk(spectrum.distortion)
    assert agrees(particle("spectral_risk", model, spectrum), exact)


def test_a_flat_spectrum_gives_the_mean_of_a_very_heavy_tail():
    found = particle("spectral_risk", Compound(Poisson(3), pr.Pareto(1.1, 1)), pr.PowerSpectrum(1))
    assert agrees(found, 3 * 1.1 / 0.1)


def test_shortfall_counts_losses_past_the_largest_float():
    alpha, tail = 1.005, 0.01
    found = particle("expected_shortfall", Compound(Binomial(1, 1), pr.Pareto(alpha, 1)), 1 - tail)
    assert agrees(found, tail ** (-1 / alpha) * alpha / (alpha - 1))


def test_the_corner_of_a_bounded_total():
    # Every loss must be within 0.001 of its bound: a sliver that coarse bins step over.
    found = particle("tail_probability", Compound(Binomial(3, 0.5), stats.uniform()), 2.999)
    assert agrees(found, 0.5**3 * 0.001**3 / 6)


def test_losses_that_start_above_zero_and_leave_gaps():
    model = Compound(Poisson(3), stats.uniform(4, 1))
    counts = np.arange(1, 60)
    tails = [stats.irwinhall.sf(22 - 4 * n, n) for n in counts]
    assert agrees(particle("tail_probability", model, 22), stats.poisson.pmf(counts, 3) @ tails)
    with pytest.warns(pr.AccuracyWarning, match="given as 0"):
        assert particle("density", model, 6.5).value == 0


def test_the_density_at_the_least_loss():
    found = particle("density", Compound(Poisson(3), pr.Pareto(2, 1)), 1)
    assert agrees(found, 2 * stats.poisson.pmf(1, 3))


def test_sums_of_a_rare_narrow_peak_are_not_stepped_over():
    edges, masses = [0, 1, 100, 108], np.array([0.99, 0, 0.01])
    model = Compound(Binomial(3, 1), stats.rv_histogram((masses, edges), density=False)())
    # Above 150, at least two of the three losses come from the peak.
    assert agrees(particle("tail_probability", model, 150), stats.binom.sf(1, 3, 0.01))


def test_two_lognormal_losses_against_quadrature():
    count, severity, x = Binomial(2, 1), LogNormal(0, 0.3), 9.0
    law = stats.lognorm(0.3)
    exact = law.sf(x) + integrate.quad(lambda y: law.pdf(y) * law.sf(x - y), 0, x, epsabs=0)[0]
    assert agrees(particle("tail_probability", Compound(count, severity), x), exact)


def test_the_error_is_flat_in_the_depth():
    model, x = Compound(Poisson(2), Levy(1)), np.array([1e4, 1e30, 1e62])
    found = pr.tail_probability(model, x, method="particle", n=20_000, rng=1)
    counts = np.arange(1, 60)
    exact = stats.poisson.pmf(counts, 2) @ special.erf(counts[:, None] / np.sqrt(2 * x))
    assert np.all(abs(found.value - exact) < 4 * found.std_error)
    assert found.relative_error.max() < 0.004


def test_a_probability_below_the_floats_is_flagged():
    with pytest.warns(pr.AccuracyWarning, match="below 1e-300"):
        found = particle("tail_probability", Compound(Poisson(2), UNIT), 1e6)
    assert (found.value, found.low) == (0, 0) and 0 < found.high <= 1e-300


@pytest.mark.parametrize("n", [1, 2, 10])
@pytest.mark.parametrize(
    ("quantity", "at"),
    [
        ("value_at_risk", 0.99),
        ("expected_shortfall", 0.99),
        ("tail_probability", 9),
        ("density", 9),
        ("spectral_risk", pr.PowerSpectrum(0.5)),
    ],
)
def test_a_handful_of_paths_is_flagged(quantity, at, n):
    with pytest.warns(pr.AccuracyWarning, match="cannot be trusted"):
        found = getattr(pr, quantity)(Compound(Poisson(2), UNIT), at, method="particle", n=n, rng=1)
    assert found.low < found.high and math.isfinite(found.value)


@pytest.mark.parametrize(
    ("count", "severity", "reason"),
    [
        (Poisson(2), pr.Layer(LogNormal(2, 1), limit=50), "atoms.*'fft'"),
        (Poisson(2), pr.Empirical([1, 2, 3]), "atoms"),
        (Poisson(1e5), UNIT, "a step for each loss"),
        (Poisson(2), Gamma(0.01, 1), "below 1e-290"),
        (Poisson(2), pr.Pareto(0.02, 1), "above 1e\\+300"),
        (Poisson(5), Gamma(1e6, 1), "too nearly equal"),
    ],
    ids=repr,
)
def test_refusals_give_the_reason(count, severity, reason):
    with pytest.raises(pr.UnsupportedError, match=reason):
        particle("value_at_risk", Compound(count, severity), 0.99)


def test_a_spectrum_that_barely_converges():
    model = Compound(Binomial(1, 1), pr.Pareto(2.05, 1e12))
    found = pr.spectral_risk(model, pr.PowerSpectrum(0.5), method="particle", n=20_000, rng=1)
    assert agrees(found, 1e12 * 1.025 / 0.025, rtol=0.02)
