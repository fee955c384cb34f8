"""Where the cheapest real scan of modes, H on Cu(111) in SIESTA, spends its time.

It needs SIESTA, with the pseudopotentials of Cu and H in SIESTA_PS_PATH.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import print_rows, seconds

import newns

EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "modes"
TIMED = '#!/bin/bash\nTIMEFORMAT=%R\n{ time siesta "$@" 2>&1; } 2>> "$(dirname "$0")/times"\n'


def row(folder):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    text = (folder / "h_fcc.toml").read_text().replace("bulk = true", "")
    (folder / "scan.toml").write_text(text + 'command = "./timed"\n')
    (folder / "timed").write_text(TIMED)
    (folder / "timed").chmod(0o755)
    words = [sys.executable, "-m", "newns", "scan", "--workers", "1"]
    whole = seconds(lambda: subprocess.run(words, cwd=folder, capture_output=True, check=True), 1)
    dft = sum(map(float, (folder / "times").read_text().split()))
    friction = seconds(lambda: newns.normal_modes(folder / "scan_results"), 1)
    parts = f"{whole:.0f} s, of which SIESTA {dft:.0f} s and the friction {friction:.0f} s"
    return f"{1 - (dft + friction) / whole:.1%} ({parts})"


if __name__ == "__main__":
    measured = "skipped: needs SIESTA and SIESTA_PS_PATH"
    if shutil.which("siesta") and os.getenv("SIESTA_PS_PATH"):
        with TemporaryDirectory() as scratch:
            measured = row(Path(scratch))
    print_rows("Scan: modes", [("Every mode of H, the share outside DFT and friction", measured)])
