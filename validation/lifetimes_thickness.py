"""Test the interval of an in-phase lifetime against the slab's thickness, with SIESTA.

A monolayer of H vibrates along the normal on two surfaces that played no part in setting the rules.

    python validation/lifetimes_thickness.py FOLDER

SIESTA_PS_PATH holds the pseudopotentials of H, Cu and Al. Runs in FOLDER are not repeated.
"""

import sys
from pathlib import Path

from ase.build import add_adsorbate, bulk, fcc100, fcc111
from pages import write_markdown
from siesta_runs import run

import newns

QUANTUM = 0.13  # eV
LAYERS = (4, 5, 6, 9, 12)
# The builder, the metal and its lattice constant, H's site and height, and the k-mesh.
SURFACES = {
    "Al(111)": (fcc111, "Al", 4.05, "fcc", 0.95, 15),
    "Cu(100)": (fcc100, "Cu", 3.615, "hollow", 0.55, 12),
}
SETTINGS = """\
PAO.BasisSize DZP
PAO.EnergyShift 0.01 Ry
Mesh.Cutoff 200 Ry
ElectronicTemperature 0.1 eV
SCF.Mixer.Weight 0.1
SCF.Mixer.History 10
SCF.DM.Tolerance 1e-5
SCF.H.Tolerance 1e-4 eV
"""


def half_crystals(folder, surface, layers):
    """Return H at ±0.01 Å."""
    builder, metal, a, site, height, k = SURFACES[surface]
    work = folder / f"{metal}_bulk"
    metal_run = run(work.with_suffix(".npz"), work, bulk(metal, a=a), (k + 3,) * 3, SETTINGS)
    work = folder / f"{metal}_{layers}"
    for name, step in (("zm", -0.01), ("zp", 0.01)):
        slab = builder(metal, (1, 1, layers), a=a, vacuum=5.0, periodic=True)
        add_adsorbate(slab, "H", height + step, site)
        slab_run = run(folder / f"{work.name}_{name}.npz", work, slab, (k, k, 1), SETTINGS)
        yield newns.semi_infinite(slab_run, metal_run)


def row(folder, surface, layers):
    runs = list(half_crystals(folder, surface, layers))
    (found,) = newns.lifetimes(runs, motion="in-phase", quantum=QUANTUM)
    errors = (f"{found.errors[source]:.0%}" for source in ("mesh", "join", "thickness"))
    print(surface, layers, found.summary(), found.errors, flush=True)
    return [surface, layers, found.summary(), *errors]


if __name__ == "__main__":
    rows = [row(Path(sys.argv[1]), surface, layers) for surface in SURFACES for layers in LAYERS]
    header = ["Surface", "Layers", "Lifetime", "Error: mesh", "Join", "Thickness"]
    write_markdown("lifetimes-thickness", header, rows)
