"""Make one of the landscapes in src/newns/data.

    python tools/make_example_landscape.py H_height FRICTION [RUN RUN ...]
    python tools/make_example_landscape.py H_grid RESULTS
    python tools/make_example_landscape.py CO_grid RESULTS

FRICTION is the results folder of examples/grids/h_friction.toml, which gives the lone friction.
The runs are those of examples/h_height.toml; without them, the shipped models are kept.
RESULTS is the results folder of the grid's scan in examples/grids.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import newns

DATA = Path(__file__).resolve().parents[1] / "src" / "newns" / "data"
BATH_SIZE, WINDOW = 400, 10.0


def height(atoms):
    is_hydrogen = atoms.symbols == "H"
    return round(atoms.positions[is_hydrogen, 2][0] - atoms.positions[~is_hydrogen, 2].max(), 6)


def compact(model):
    small = newns.discretize(model, BATH_SIZE, window=WINDOW)
    return replace(small, origin={"program": model.origin.get("program", "CP2K")})


def compact_landscape(runs):
    calcs = [newns.read(run) for run in runs]
    heights = [height(calc.atoms) for calc in calcs]
    full = newns.Landscape.from_calculations(
        calcs, "H", coordinates=heights, coordinate_name="height", lone=False
    )
    small = replace(full, models=tuple(map(compact, full.models)))
    energies = np.array([newns.hybridization_energy(model) for model in small.models])
    energy_error = abs(energies - energies[0] - full.hybridization_energy).max()
    friction_error = abs(small.friction() - full.friction()).max()
    print(f"The compact bath moves E_hyb by {energy_error:.1g} eV, γ by {friction_error:.1g}/ps.")
    return small


def line(friction, *runs):
    path = compact_landscape(runs) if runs else newns.example_landscape()
    return replace(path, lone=newns.load(friction).lone)


def grid(results):
    full = newns.load(results)
    small = replace(full, models=tuple(map(compact, full.models)))
    error = abs(small.hybridization_energy - full.hybridization_energy).max()
    print(f"The compact bath moves E_hyb by {error:.1g} eV.")
    return small


if __name__ == "__main__":
    name, *folders = sys.argv[1:]
    target = DATA / f"{name}.h5"
    {"H_height": line, "H_grid": grid, "CO_grid": grid}[name](*folders).save(target)
    print(f"{target.name}: {target.stat().st_size / 1000:.0f} kB")
