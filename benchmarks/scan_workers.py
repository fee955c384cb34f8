"""A real CP2K scan of the H chain, on one worker and on two."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import print_rows, seconds

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
POINTS = 16
SCAN = f"""\
structure = "H_chain.xyz"
adsorbate = [2]
[coordinate]
type = "shift"
values = {{ from = 0.0, to = 0.6, points = {POINTS} }}
[dft]
engine = "cp2k"
template = "chain.inp"
"""


def scan_seconds(workers):
    with TemporaryDirectory() as folder:
        for name in ("H_chain.xyz", "chain.inp"):
            shutil.copy(EXAMPLES / name, folder)
        Path(folder, "scan.toml").write_text(SCAN)
        words = [sys.executable, "-m", "newns", "scan", "--workers", str(workers)]
        return seconds(
            lambda: subprocess.run(words, cwd=folder, capture_output=True, check=True), 1
        )


if __name__ == "__main__":
    one, two = scan_seconds(1), scan_seconds(2)
    case = f"{POINTS} CP2K points, the whole command: two workers against one"
    print_rows(
        "Scan: workers", [(case, f"{one / two:.2f} × ({one:.0f} s, {two:.0f} s)", "≥ 1.6 ×")]
    )
