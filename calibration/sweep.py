"""Random models with closed-form answers, asked with default settings."""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

import particlerisk as pr
from tests.oracles import Exact

METHODS = ["auto", "particle"]
# An answer is far off when the truth is this many times further from it than its interval's end
# on that side: about six standard errors, for a sampled one.
FAR = 3
# The oracle's own relative error, with room to spare.
ORACLE_ERROR = 1e-9


def _between(rng, low, high):
    """A number that is uniform in logs, short enough to print and type again."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def _frequency(rng):
    family = rng.integers(4)
    if family == 0:
        return pr.Poisson(_between(rng, 0.01, 1000))
    if family == 1:
        mean, beta = _between(rng, 0.01, 1000), _between(rng, 0.05, 20)
        return pr.NegativeBinomial(float(f"{mean / beta:.3g}"), beta)
    if family == 2:
        return pr.Binomial(round(_between(rng, 1, 100)), min(_between(rng, 0.01, 1.3), 1.0))
    mean = _between(rng, 0.01, 100)
    # A negative theta caps the count at lam / -theta, which must leave room for four losses.
    theta = round(rng.uniform(-min(0.5, mean / 5), 0.7), 3)
    return pr.GeneralizedPoisson(float(f"{mean * (1 - theta):.3g}"), theta)


@dataclass(frozen=True)
class Question:
    model: pr.Compound
    function: str
    at: float
    truth: float

    @classmethod
    def drawn(cls, index: int) -> "Question":
        """The question with this number; it is the same on every run."""
        rng = np.random.default_rng([2013, index])
        scale, light = _between(rng, 1e-9, 1e12), rng.random() < 0.7
        severity = pr.Gamma(_between(rng, 0.1, 30), scale) if light else pr.Levy(scale)
        model = pr.Compound(_frequency(rng), severity)
        exact = Exact(model)
        functions = ["value_at_risk", "tail_probability", "density", "expected_shortfall"]
        function = functions[rng.choice([0, 0, 1, 1, 2, 3, 3][: 7 if light else 5])]
        # Tails are counted from the chance of any loss, or rare cells would mostly answer 0.
        busy = min(exact.p.sum(), 1.0)
        if function in ("tail_probability", "density"):
            deepest = 1e-30 if rng.random() < 0.6 else 1e-3
            at = float(f"{exact.loss_at(busy * _between(rng, deepest, 0.99)):.6g}")
        else:
            at = 1 - float(f"{busy * _between(rng, 1e-7, 0.95):.2g}")
        return cls(model, function, at, float(getattr(exact, function)(at)))


@dataclass(frozen=True)
class Answer:
    """How one question went: `kind` is one of `KINDS`, and `text` is enough to repeat it."""

    kind: str
    text: str
    seconds: float


KINDS = ["inside", "near", "warned", "refused", "FAR", "CRASHED"]
FAULTS = KINDS[-2:]


def judge(found: pr.Estimate, truth: float) -> str:
    if found.warnings:
        return "warned"
    error = abs(truth - found.value) - ORACLE_ERROR * truth
    room = found.high - found.value if truth > found.value else found.value - found.low
    return "inside" if error <= room else "near" if error <= FAR * room else "FAR"


def ask(method: str, index: int) -> Answer:
    question, start = Question.drawn(index), time.process_time()
    call = f"{question.function}({question.model}, {question.at}, method={method!r}, rng={index})"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", pr.AccuracyWarning)
            function = getattr(pr, question.function)
            found = function(question.model, question.at, method=method, rng=index, workers=1)
        kind, outcome = judge(found, question.truth), str(found)
    except pr.UnsupportedError as error:
        kind, outcome = "refused", str(error)
    except Exception as error:  # A crash is a result of the sweep, to be listed with the others.
        kind, outcome = "CRASHED", repr(error)
    text = f"{call}\n  truth {question.truth:.10g}, got {outcome}"
    return Answer(kind, text, time.process_time() - start)
