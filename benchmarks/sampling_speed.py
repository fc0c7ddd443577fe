"""S4: simulating annual losses, against the usual NumPy recipe, on one thread."""

import numpy as np

import particlerisk as pr
from benchmarks.harness import Row, best_time

YEARS = 10**6


def numpy_years():
    rng = np.random.default_rng(1)
    counts = rng.poisson(2, YEARS)
    losses = rng.lognormal(2, 1, counts.sum())
    return np.bincount(np.repeat(np.arange(YEARS), counts), losses, YEARS)


def our_years():
    return pr.Compound(pr.Poisson(2), pr.LogNormal(2, 1)).sample(YEARS, rng=1, workers=1)


def run() -> list[Row]:
    # Taking turns exposes both to the same drift in the machine's speed.
    rounds = [(best_time(numpy_years, 3), best_time(our_years, 3)) for _ in range(5)]
    theirs, ours = np.min(rounds, axis=0).tolist()
    return [
        Row(
            "S4",
            "sample 1e6 years of Poisson(2)-LogNormal(2, 1), against NumPy repeat + bincount",
            theirs / ours,
            must=2,
            aim=4,
            detail=f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms",
        )
    ]
