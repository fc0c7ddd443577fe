"""The benchmark runner finds modules, judges rows and orders its table. Nothing here is timed."""

import pytest

from benchmarks.__main__ import available, main, report, verdict
from benchmarks.harness import Row


@pytest.mark.parametrize(
    ("value", "targets", "expected"),
    [
        (1, {"must": 2, "aim": 4}, "MISSED"),
        (2, {"must": 2, "aim": 4}, "must met"),
        (4, {"must": 2, "aim": 4}, "aim met"),
        (3, {"must": 2, "aim": 1, "at_most": True}, "MISSED"),
        (0.5, {"must": 2, "aim": 1, "at_most": True}, "aim met"),
        (float("nan"), {"must": 2}, "MISSED"),
        (1, {"aim": 2}, "short of aim"),
        (1, {}, ""),
    ],
)
def test_verdict(value, targets, expected):
    assert verdict(Row("S1", "work", value, **targets)) == expected


def test_targets_come_first_and_in_order():
    rows = [Row("memory", "peak", 81.25, "MB"), Row("S4", "b", 3), Row("S1", "|a|", 21345.6)]
    text = report(rows)
    assert text.index("S1") < text.index("S4") < text.index("Other") < text.index("memory")
    assert all(part in text for part in ["21,346x", "81.2 MB", r"\|a\|"])


def test_only_modules_with_run_are_benchmarks():
    assert "engine" in available()
    assert "harness" not in available()


def test_an_unknown_name_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["engin"])
    assert "engine" in capsys.readouterr().err
