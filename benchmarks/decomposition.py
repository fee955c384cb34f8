"""The decomposition of CO's Δ by angular momentum, against diagonalising the supercell.

The 5×5 supercell has 8,150 orbitals and takes minutes. So the 3×3 one, of 2,934, is diagonalised,
and its time is scaled by the cube of the size. `--full` diagonalises the 5×5 one instead.
The 15×15 case takes most of the run: about a minute on two cores.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from harness import print_rows, seconds, slab

import newns
from newns.units import DEFAULT_BROADENING

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from supercell import bath

ENERGIES = np.linspace(-10, 10, 201)
CO = [12, 13]


def decompose(calc, size):
    return newns.decompose(calc, ENERGIES, "l", adsorbate=CO, kmesh=(size, size, 1))


def brute_force(calc, size):
    """Return each part's diagonal, (parts, nE, n)."""
    rows, levels, couplings, vectors = bath(calc, CO, (size, size, 1))
    group = np.where(np.isin(calc.orbitals.atom, CO), 4, calc.orbitals.l)[rows % calc.size]
    populations = np.eye(5)[group].T @ vectors**2
    width = DEFAULT_BROADENING
    lorentzians = width / ((ENERGIES[:, None] - levels) ** 2 + width**2)
    return (populations[:, None] * lorentzians) @ couplings.T**2


def main():
    calc = slab("CO_eq")
    fast = seconds(lambda: decompose(calc, 5), repeats=1)
    dense = seconds(lambda: decompose(calc, 15), repeats=1)
    # Read before the brute force, whose peak may be higher.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)

    size = 5 if "--full" in sys.argv else 3
    start = time.perf_counter()
    exact = brute_force(calc, size)
    slow = (time.perf_counter() - start) * (5 / size) ** 6
    found = np.einsum("gseii->gei", list(decompose(calc, size).values()))
    error = (abs(found - exact) / exact.sum(axis=0)).max()
    how = "measured" if size == 5 else "scaled from 3×3"
    print_rows(
        "Decomposition of Δ for CO",
        [
            ("5×5", f"{fast:.1f} s, {slow / fast:.0f} times as fast as {slow:.0f} s ({how})"),
            ("15×15", f"{dense:.0f} s, {gigabytes:.1f} GB at the peak"),
            (f"Largest error of a part on {size}×{size}", f"{error:.3%} of the total"),
        ],
    )


if __name__ == "__main__":
    main()
