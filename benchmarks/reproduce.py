"""The paper's Table 1 and Figure 1, from the command's start to the files."""

import tempfile
from pathlib import Path

from benchmarks.harness import Row, fresh_command


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = fresh_command(["reproduce", "--seed", "1", "--out", folder])
        files = len(list(Path(folder).iterdir()))
    work = "particlerisk reproduce: Table 1 and Figure 1 at the paper's sizes"
    detail = f"{peak:.0f} MB at the peak; {files} files"
    return [Row("reproduce", work, seconds, "s", must=30, at_most=True, detail=detail)]
