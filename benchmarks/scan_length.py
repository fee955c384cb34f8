"""Time and memory of a scan against its number of points, with cheap PySCF runs of H₂."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from harness import print_rows

SCAN = """\
structure = "H2.xyz"
[coordinate]
type = "stretch"
values = {{ from = 0.6, to = 1.2, points = {points} }}
[dft]
engine = "pyscf"
basis = "sto-3g"
xc = "hf"
[run]
workers = 2
"""


def measure(points):
    """Return the command's wall time in s, and the peak memory of all its processes in MB."""
    with TemporaryDirectory() as folder:
        Path(folder, "H2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.75\n")
        Path(folder, "scan.toml").write_text(SCAN.format(points=points))
        start, peak = time.perf_counter(), 0
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        scan = psutil.Popen([sys.executable, "-m", "newns", "scan"], cwd=folder, **quiet)
        while scan.poll() is None:
            with suppress(psutil.Error):
                family = [scan, *scan.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.25)
        if scan.returncode:
            raise SystemExit(f"the scan of {points} points failed")
        return time.perf_counter() - start, peak / 1e6


if __name__ == "__main__":
    (base, _), (short, small), (long, large) = map(measure, (10, 200, 1000))
    early, late = (short - base) / 190, (long - short) / 800
    print_rows(
        "Scan: length",
        [
            ("1,000 points of H₂ on two workers", f"{long:.0f} s"),
            (
                "Time for each point from 200 to 1,000, against that from 10 to 200",
                f"{late / early:.2f} × ({1e3 * late:.0f} ms, {1e3 * early:.0f} ms)",
            ),
            (
                "Peak memory with 1,000 points, against 200",
                f"{large / small:.2f} × ({large:.0f} MB, {small:.0f} MB)",
            ),
        ],
    )
