"""Run H on Fe(110) and on Be(0001) in SIESTA, with their bulk, for validation/crystal.py.

    python validation/crystal_faces_dft.py FOLDER [RUN ...]

SIESTA_PS_PATH holds H.psml, Fe.psml and Be.psml; ours were PseudoDojo's scalar-relativistic ones.
The cells are 1×1, the basis is SZ (SZP for Be), and the top layer is moved by 2% of a spacing.
"""

import sys
from pathlib import Path

from ase.build import add_adsorbate, bcc110, bulk, hcp0001
from siesta_runs import block, run

IRON, BERYLLIUM = {"a": 2.85}, {"a": 2.28, "c": 3.58}


def covered(slab, site, height, relaxation):
    slab.positions[slab.get_tags() == 1, 2] += relaxation
    add_adsorbate(slab, "H", height, site)
    return slab


RUNS = {
    "Be_bulk": (bulk("Be", "hcp", **BERYLLIUM), (18, 18, 12)),
    "Fe_bulk": (bulk("Fe", "bcc", **IRON), (12, 12, 12)),
}
for count in (5, 8):
    slab = hcp0001("Be", (1, 1, count), vacuum=5.5, periodic=True, **BERYLLIUM)
    RUNS[f"Be_{count}"] = covered(slab, "hcp", 0.9, 0.036), (12, 12, 1)
for count in (4, 6):
    slab = bcc110("Fe", (1, 1, count), vacuum=5.0, periodic=True, **IRON)
    RUNS[f"Fe_{count}"] = covered(slab, "hollow", 0.95, -0.04), (8, 8, 1)


def settings(atoms):
    magnetic = "Fe" in atoms.symbols
    text = f"""\
PAO.BasisSize {"SZ" if magnetic else "SZP"}
PAO.Polarization.NonPerturbative true
PAO.EnergyShift 0.02 Ry
Mesh.Cutoff {200 if magnetic else 120} Ry
ElectronicTemperature 0.15 eV
Spin {"polarized" if magnetic else "non-polarized"}
SCF.Mixer.Weight 0.15
SCF.Mixer.History 10
SCF.DM.Tolerance 1e-3
SCF.H.Tolerance 5e-3 eV
"""
    if magnetic:
        text += block("DM.InitSpin", [(a.index + 1, 2.5) for a in atoms if a.symbol == "Fe"])
    return text


def main(folder, *names):
    for name in names or RUNS:
        atoms, mesh = RUNS[name]
        run(Path(folder) / f"{name}.npz", Path(folder) / name, atoms, mesh, settings(atoms))


if __name__ == "__main__":
    main(*sys.argv[1:])
