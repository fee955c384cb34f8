"""Remake the demo's archive from the full H_eq.npz, and print the error of pruning.

Usage: python tools/prune_demo.py ../shared/data/cu111/H_eq.npz
"""

import json
import sys
from pathlib import Path

import numpy as np

import newns

TARGET = Path(__file__).resolve().parents[1] / "src" / "newns" / "data" / "H_cu111.npz"
# Elements are rounded to multiples of these, so small ones vanish and all of them compress.
STEPS = {"hamiltonian": 2.0**-14, "overlap": 2.0**-20}
NOTE = "The matrices are rounded to 6e-5 eV (H) and 1e-6 (S) to keep the package small."


def main(source):
    arrays = dict(np.load(source))
    for key, step in STEPS.items():
        arrays[key] = (np.rint(arrays[key] / step) * step + 0.0).astype(np.float32)
    arrays["record"] = json.dumps({"origin": {"program": "CP2K 2023.1"}, "notes": [NOTE]})
    np.savez_compressed(TARGET, **arrays)

    energies = np.linspace(-10, 10, 401)
    full, pruned = (newns.build(newns.read(path), "H") for path in (source, TARGET))
    print(f"{TARGET.stat().st_size / 1e6:.2f} MB; largest errors:")
    print(f"Δ     {abs(full.delta(energies) - pruned.delta(energies)).max():.1e} eV")
    print(f"H_eff {abs(full.h_eff - pruned.h_eff).max():.1e} eV")
    print(f"S_eff {abs(full.s_eff - pruned.s_eff).max():.1e}")
    print(f"η     {abs(full.eta(energies) - pruned.eta(energies)).max():.1e}")


if __name__ == "__main__":
    main(sys.argv[1])
