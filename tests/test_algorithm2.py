"""The paper's Algorithm 2 and its Table 1."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import particlerisk as pr
from particlerisk.capital.methods import solve_cell
from particlerisk.core.method import Query
from particlerisk.core.options import Options
from particlerisk.panjer.volterra import Volterra, neumann_terms, path_weights
from particlerisk.paper.table1 import format_table1, plot_table1, table1
from tests.oracles import Exact, reference_rows

CELL = pr.Compound(pr.Poisson(2), pr.Gamma(1, 1))
FOUR_ERRORS = 0.99994
COUNTS = [
    pr.Poisson(2),
    pr.NegativeBinomial(0.5, 2),
    pr.Binomial(10, 0.15),
    pr.GeneralizedPoisson(2, 0.3),
    pr.GeneralizedPoisson(2, -0.9),
]


@pytest.mark.parametrize("frequency", COUNTS, ids=repr)
def test_the_series_and_the_paths_give_the_density(frequency):
    cell = pr.Compound(frequency, pr.Gamma(1, 1))
    truth = Exact(cell).density(4.0)
    assert neumann_terms(Volterra(cell), 4.0, 14, 200).sum() == pytest.approx(truth, rel=2e-3)
    for settings in {}, {"proposal": "uniform", "exact_first": False, "absorption": 0.25}:
        found = pr.density(cell, 4.0, method=pr.Algorithm2(**settings), n=200_000, rng=1)
        assert abs(found.value - truth) < 4 * found.std_error < 0.08 * truth


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("way", ["linear", "uneven", "short", "intervals", "given"])
def test_every_way_gives_every_measure(way, unit):
    method, n = {
        "linear": (pr.Algorithm2(grid=0.25 * unit), 3_000),
        "uneven": (pr.Algorithm2(grid=unit * np.geomspace(0.1, 20, 60)), 3_000),
        "short": (pr.Algorithm2(grid=unit * np.arange(0, 3, 0.2)), 3_000),
        "intervals": (pr.Algorithm2(), 400_000),
        "given": (pr.Algorithm2(intervals=[2 * unit, 9 * unit], exact_first=False), 400_000),
    }[way]
    cell, phi = pr.Compound(pr.Poisson(2), pr.Gamma(1, unit)), pr.ExponentialSpectrum(5)
    exact = Exact(cell)
    truths = {
        Query("VaR", 0.9): exact.value_at_risk(0.9),
        Query("ES", 0.9): exact.expected_shortfall(0.9),
        Query("tail", 3.3 * unit): exact.tail_probability(3.3 * unit),
        Query("spectral", spectrum=phi): exact.spectral_risk(phi.distortion),
    }
    found = solve_cell(cell, list(truths), method, Options.of(n=n, confidence=FOUR_ERRORS, rng=1))
    for each, truth in zip(found, truths.values(), strict=True):
        assert each.low < truth < each.high and each.meets(0.1)


def test_intervals_cover_at_their_level():
    truth = Exact(CELL).value_at_risk(0.7)
    options = [Options.of(n=30_000, rng=seed, workers=1) for seed in range(60)]
    found = [solve_cell(CELL, [Query("VaR", 0.7)], pr.Algorithm2(), each)[0] for each in options]
    # Nine misses or more in sixty have probability 0.003.
    assert sum(not each.low < truth < each.high for each in found) < 9
    scatter = np.std([each.value for each in found]) / np.mean([each.std_error for each in found])
    assert 0.7 < scatter < 1.3


def test_rtol_is_met_with_the_same_bits_on_any_workers():
    one, two = (
        pr.value_at_risk(CELL, 0.9, method=pr.Algorithm2(), rtol=0.01, rng=1, workers=workers)
        for workers in (1, 2)
    )
    assert one == two and one.meets(0.01) and one.diagnostics["effective_sample_size"] > 1000


@pytest.mark.parametrize(
    ("cell", "query", "words"),
    [
        (CELL, Query("tail", 100.0), "few paths"),
        (CELL, Query("density", 2000.0), "few paths"),
        (pr.Compound(pr.Poisson(30), pr.Gamma(2, 1)), Query("VaR", 0.9), "total probability"),
        (pr.Compound(pr.Poisson(2), pr.Gamma(0.3, 1)), Query("VaR", 0.9), "spike"),
        (pr.Compound(pr.Poisson(2), pr.Lomax(1.2, 1)), Query("ES", 0.9), "infinite variance"),
    ],
)
def test_unsafe_intervals_are_flagged(cell, query, words):
    [found] = solve_cell(cell, [query], pr.Algorithm2(), Options.of(n=30_000, rng=1))
    assert any(words in message for message in found.warnings)


def median(frequency, severity, **settings):
    return pr.value_at_risk(pr.Compound(frequency, severity), 0.5, method=pr.Algorithm2(**settings))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pr.Algorithm2(grid=0), "grid"),
        (lambda: pr.Algorithm2(grid=[3, 2, 1]), "rise"),
        (lambda: pr.Algorithm2(grid=[1, math.nan]), "grid"),
        (lambda: pr.Algorithm2(grid=1, intervals=[5]), "not both"),
        (lambda: pr.Algorithm2(absorption=1), "absorption"),
        (lambda: pr.Algorithm2(proposal="guided"), "proposal"),
        (lambda: path_weights(Volterra(CELL), [1, 0]), "starts"),
        (lambda: median(pr.Poisson(2), pr.Gamma(1, 1e9), grid=1), "widen"),
        (lambda: median(pr.Poisson(2), pr.Empirical([1, 2])), "atoms.*fft"),
        (lambda: median(pr.Binomial(3, 1), pr.Gamma(1, 1)), "particle"),
        (lambda: median(pr.Poisson(1000), pr.Gamma(1, 1)), "particle"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(pr.InputError, match=words):
        call()


def test_table1():
    with pytest.warns(pr.AccuracyWarning, match="Algorithm 2"):
        table = table1(years=100_000, paths=300, rng=1)
    indexed = table.set_index(["sigma", "level", "method"])
    rows = [r for r in reference_rows() if r["severity"].startswith("LogNormal(2,")]
    rows = [r for r in rows if r["quantity"] == "value_at_risk"]
    assert len(table) == 5 * len(rows) == 80
    for row in rows:
        ours = indexed.loc[row["model"].severity.sigma, row["at"]].value
        assert ours["fft"] == pytest.approx(row["value"], rel=2e-6)
        assert ours["particle"] == pytest.approx(row["value"], rel=2e-4)
    assert tuple(indexed.loc[1.0, 0.999, "mc"][["printed", "printed_level"]]) == (234, 0.995)
    assert indexed.loc[1.0, 0.995].printed.isna().all()
    text = format_table1(table)
    assert "227 [218, 240]" in text and "233.170" in text and "labels this row 99.5%" in text
    assert all(ax.lines for ax in plot_table1(table, Figure().subplots(2)))
    with pytest.raises(pr.InputError, match="2 axes"):
        plot_table1(table, Figure().subplots())
