"""An untuned `method="auto"` beside GEMAct's tilted FFT on a grid sized from the known answer."""

import math
from dataclasses import astuple
from functools import partial

import numpy as np

import particlerisk as pr
from benchmarks.harness import Row, best_time

# The case, its expected count, severity, level and true VaR.
CASES = [
    ("a", 2, pr.LogNormal(2, 1), 0.9995, 274.217),
    ("b", 100, pr.LogNormal(0, 2), 0.999, 5853.06),
    ("c", 3, pr.LogNormal(1, 5), 0.9995, 1.68143e8),
    ("d", 10, pr.GeneralizedPareto(1, 1), 0.999, 10081.06),
    ("e", 1000, pr.LogNormal(0, 2), 0.999, 21149.4),
]
RTOL = 1e-3


def _ours(count, severity, level):
    # A new model each time, so that nothing is left over from an earlier call.
    fresh = type(severity)(*astuple(severity))
    return pr.value_at_risk(pr.Compound(pr.Poisson(count), fresh), level, rtol=RTOL)


def _gemact(count, severity, level, rule, nodes, span):
    from gemact import Frequency, LossModel, Severity

    if isinstance(severity, pr.LogNormal):
        law = Severity("lognormal", {"scale": math.exp(severity.mu), "shape": severity.sigma})
    else:
        law = Severity("genpareto", {"c": severity.xi, "scale": severity.scale})
    return LossModel(
        frequency=Frequency(dist="poisson", par={"mu": count}),
        severity=law,
        aggr_loss_dist_method="fft",
        tilt=True,
        sev_discr_method=rule,
        sev_discr_step=span / nodes,
        n_sev_discr_nodes=nodes,
        n_aggr_dist_nodes=nodes,
    ).ppf(level)


def _tuned(count, severity, level, truth):
    """GEMAct's fastest call that is within the tolerance, and not just by a lucky node."""
    # Its mean-preserving rule divides by zero when the mean is infinite.
    rules = ["massdispersal"] + ["localmoments"] * (severity.mean() < math.inf)
    calls = []
    for rule in rules:
        for nodes in (2**k for k in range(8, 18)):
            call = partial(_gemact, count, severity, level, rule, nodes)
            if all(abs(call(span * truth) / truth - 1) <= RTOL for span in (1.9, 2.06, 2.2)):
                calls.append(partial(call, 2.06 * truth))
                break
    return min(calls, key=best_time)


def run() -> list[Row]:
    import gemact  # noqa: F401  It sets up its logging on import.
    import twiggy

    twiggy.emitters.clear()  # Printing its progress would count against it.
    rows = []
    for name, count, severity, level, truth in CASES:
        ours, theirs = partial(_ours, count, severity, level), _tuned(count, severity, level, truth)
        found = ours()
        if not (found.meets(RTOL) and found.low * (1 - 3e-6) <= truth <= found.high * (1 + 3e-6)):
            raise AssertionError(f"case {name}: {found} does not hold {truth}")
        rounds = [(best_time(ours, 3), best_time(theirs, 3)) for _ in range(10)]
        mine, peer = np.min(rounds, axis=0)
        work = f"{name}. VaR {level} of Poisson({count}), {severity!r}, against tuned GEMAct"
        detail = (
            f"{mine * 1e3:.2f} ms for ±{found.relative_error:.0e} against {peer * 1e3:.1f} ms "
            f"on {theirs.args[4]:,} nodes"
        )
        rows.append(Row("S2", work, peer / mine, must=3, aim=10, detail=detail))
    return rows
