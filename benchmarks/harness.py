"""What every benchmark shares: a row of results, and how time and memory are measured."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measured figure beside its target.

    `value` is better when larger, unless `at_most` is set. `detail` gives the raw measurements.
    """

    label: str
    work: str
    value: float
    unit: str = "x"
    must: float | None = None
    aim: float | None = None
    at_most: bool = False
    detail: str = ""

    def reaches(self, target: float | None) -> bool:
        if target is None:
            return False
        return self.value <= target if self.at_most else self.value >= target


def best_time(
    work: Callable[[], object], repeat: int = 5, clock: Callable[[], float] = time.process_time
) -> float:
    """The shortest of `repeat` timings in seconds: CPU time, unless another clock is given."""
    times = []
    for _ in range(repeat):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def fresh_process(code: str) -> tuple[float, float]:
    """Run `code` in a new interpreter; return its wall time in seconds and peak memory in MB."""
    # VmHWM belongs to the new process alone; ru_maxrss would inherit this one's peak.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + report], check=True, stdout=subprocess.PIPE, text=True
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024


def fresh_command(words: list[str]) -> tuple[float, float]:
    """The wall time and peak memory of one `particlerisk` command, whose output is hidden."""
    return fresh_process(
        "import contextlib, io\n"
        "from particlerisk.app.cli import main\n"
        "with contextlib.redirect_stderr(io.StringIO()) as said:\n"
        f"    assert main({words!r}) == 0, said.getvalue()"
    )
