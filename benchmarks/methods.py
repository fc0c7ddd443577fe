"""Variance times time of every method, for a tail probability at three depths of four tails.

The figure is the relative variance of an estimate times the CPU seconds it took, so it does not
depend on the number of draws, and smaller is better. For a sampler it leaves out the set-up, which
the time to reach rtol=1e-3 includes. A lattice's stated half-width stands for 1.96 standard errors.
A formula states no error, so its distance from a sampled answer is used, or that answer's
half-width if it is larger.
"""

import math
import time

import particlerisk as pr
from benchmarks.harness import Row
from particlerisk.capital.methods import METHODS, solve_cell
from particlerisk.core.method import Query
from particlerisk.core.options import Options

TAILS = {
    "light": pr.Gamma(2, 1),
    "moderate": pr.LogNormal(2, 1),
    "very heavy": pr.Levy(1),
    "limited": pr.Layer(pr.LogNormal(2, 1), limit=100),
}
DEPTHS = (1e-3, 1e-6, 1e-12)
DRAWS = {
    "particle": 100_000,
    "importance": 100_000,
    "conditional": 100_000,
    "mc": 1_000_000,
    "mcmc": 4096,
    "smc": 40_000,
}


def timed(model: pr.Compound, x: float, method: str, n: int | None) -> tuple[pr.Estimate, float]:
    options = Options.of(n=n, rng=1, workers=1, progress=False)
    start = time.process_time()
    [found] = solve_cell(model, [Query("tail", x)], method, options)
    return found, time.process_time() - start


def sampled(model: pr.Compound, x: float, method: str, right: pr.Estimate) -> tuple[float, str]:
    n = DRAWS[method]
    (small, short), (found, long) = (timed(model, x, method, size) for size in (n // 16, n))
    each = max(long - short, long / 10) / (found.n - small.n)
    setup = max(short - each * small.n, 0.0)
    # Plain simulation's variance is known, even where no run could meet the event.
    p = right.value
    variance = (1 - p) / p if method == "mc" else found.n * (found.std_error / p) ** 2
    total = setup + variance * each * (1.96 / 1e-3) ** 2
    doubt = f"; flags its interval at n={n:,}" if found.warnings and method != "mc" else ""
    return variance * each, f"set-up {setup * 1e3:.0f} ms; rtol=1e-3 in {total:.2g} s{doubt}"


def computed(model: pr.Compound, x: float, method: str, right: pr.Estimate) -> tuple[float, str]:
    found, seconds = min((timed(model, x, method, None) for _ in range(2)), key=lambda run: run[1])
    if math.isnan(found.low):
        error = max(abs(found.value / right.value - 1), right.relative_error)
        return error**2 * seconds, f"error {error:.1g} in {seconds * 1e3:.2g} ms, no interval"
    if found.warnings:
        return math.inf, "says that it cannot reach rtol=1e-3"
    return (found.relative_error / 1.96) ** 2 * seconds, f"rtol=1e-3 in {seconds:.2g} s"


def compare(tail: str, depth: float) -> list[Row]:
    """Every method on one question, the best first."""
    model = pr.Compound(pr.Poisson(2), TAILS[tail])
    x = pr.value_at_risk(model, 1 - depth, method="conditional", n=8000, rng=1).value
    best = {"limited": "importance", "very heavy": "conditional"}.get(tail, "particle")
    right, results = timed(model, x, best, 50_000)[0], []
    for name, method in METHODS.items():
        if name != "auto" and "tail" in method.measures:
            try:
                results.append(
                    (*(sampled if name in DRAWS else computed)(model, x, name, right), name)
                )
            except pr.UnsupportedError:
                results.append((math.inf, "refuses", name))
    work = f"variance x time, {tail} tail, p = {depth:g}"
    return [Row(name, work, cost, "s", detail=note) for cost, note, name in sorted(results)]


def run() -> list[Row]:
    return [row for tail in TAILS for depth in DEPTHS for row in compare(tail, depth)]
