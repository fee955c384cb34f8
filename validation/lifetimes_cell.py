"""Test the lone lifetime against the size of the surface cell, with SIESTA.

One H on three layers of Cu(111), in n×n cells with the same density of k-points and grid points.

    python validation/lifetimes_cell.py FOLDER 2 3 4

SIESTA_PS_PATH holds Cu.psf and H.psf. Runs in FOLDER are not repeated; all take 8 minutes.
"""

import sys
from pathlib import Path

from ase import Atoms
from ase.build import add_adsorbate, fcc111
from pages import write_markdown
from siesta_runs import block, run

import newns

MOVES = {"zm": (0, 0, -0.01), "zp": (0, 0, 0.01), "xm": (-0.01, 0, 0), "xp": (0.01, 0, 0)}
SETTINGS = """\
PAO.EnergyShift 0.01 Ry
ElectronicTemperature 0.1 eV
SCF.Mixer.Weight 0.1
SCF.Mixer.History 12
SCF.DM.Tolerance 1e-4
SCF.H.Tolerance 1e-4 eV
"""


def slab(side: int, move: tuple[float, float, float]) -> Atoms:
    """Return H on the fcc site, moved."""
    atoms = fcc111("Cu", (side, side, 3), a=3.615, periodic=True)
    add_adsorbate(atoms, "H", 0.89, "fcc")
    atoms.cell[2] = 0, 0, 15
    atoms.positions[-1] += move
    return atoms


def displaced(folder: Path, side: int, move: str) -> newns.Calculation:
    """Return one of the runs."""
    settings = f"{SETTINGS}Mesh.Sizes [{18 * side} {18 * side} 100]\n"
    settings += block("PAO.BasisSizes", [("Cu", "SZP"), ("H", "DZP")])
    work, k = folder / f"{side}x{side}", 12 // side
    return run(
        folder / f"H_{work.name}_{move}.npz", work, slab(side, MOVES[move]), (k, k, 1), settings
    )


def row(folder: Path, side: int) -> list[str]:
    """Return the lifetimes of both modes."""
    cells = [f"{side}×{side}"]
    for axis in "zx":
        runs = [displaced(folder, side, axis + sign) for sign in "mp"]
        result = newns.lifetimes(runs).of("lone")
        print(side, axis, result.errors, result.table[-1])
        cells.append(result.summary())
    return cells


if __name__ == "__main__":
    place, sides = Path(sys.argv[1]), list(map(int, sys.argv[2:]))
    rows = [row(place, each) for each in sides]
    write_markdown("lifetimes-cell", ["Cell", "H height", "H parallel"], rows)
