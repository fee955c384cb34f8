"""A real CP2K scan of the H chain, on one worker and on two."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import print_rows, seconds

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCAN = """\
structure = "H_chain.xyz"
adsorbate = [2]
[coordinate]
type = "shift"
values = {{ from = 0.0, to = 0.6, points = {points} }}
[dft]
engine = "cp2k"
template = "chain.inp"
"""


def scan_seconds(points, workers):
    with TemporaryDirectory() as folder:
        for name in ("H_chain.xyz", "chain.inp"):
            shutil.copy(EXAMPLES / name, folder)
        Path(folder, "scan.toml").write_text(SCAN.format(points=points))
        words = [sys.executable, "-m", "newns", "scan", "--workers", str(workers)]
        return seconds(
            lambda: subprocess.run(words, cwd=folder, capture_output=True, check=True), 1
        )


def row(points):
    one, two = scan_seconds(points, 1), scan_seconds(points, 2)
    case = f"{points} CP2K points, the whole command: two workers against one"
    return case, f"{one / two:.2f} × ({one:.0f} s, {two:.0f} s)"


if __name__ == "__main__":
    print_rows("Scan: workers", [row(16), row(64)])
