"""Adsorption energies from three finished runs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np
from ase import Atoms

from newns.electronic.calculation import Mesh
from newns.errors import InputError, warn
from newns.model.model import Model
from newns.readers.reading import read


@dataclass(frozen=True, eq=False)
class _Part:
    """What a run and its model both know."""

    atoms: Atoms
    energy: float
    kmesh: Mesh | None
    origin: Mapping[str, Any]

    @classmethod
    def of(cls, given: Any) -> "_Part":
        run = given if isinstance(given, Model) else read(given)
        held, kmesh = (run.source, run.recipe.kmesh) if isinstance(run, Model) else (run, run.kmesh)
        if held is None or held.total_energy is None:
            name = run.origin.get("path") or run
            raise InputError(f"{name} has no total energy. Give the run with its log.")
        return cls(held.atoms, held.total_energy, kmesh, run.origin)


def adsorption_energy(adsorbed: Any, slab: Any, molecule: Any) -> float:
    """Return E_ads = E(adsorbed) − n E(slab) − x E(molecule) in eV, negative if it binds.

    The share x follows from the formulas: ½ for H from H₂. The slab may have a smaller surface
    cell, n of which tile the other; its k-mesh must then be n times as large. Each argument is a
    run, anything that `newns.read` opens, or a run's model, all from one program and set-up.
    """
    whole, clean, gas = parts = [_Part.of(run) for run in (adsorbed, slab, molecule)]
    tiles = _tiles(whole.atoms, clean.atoms)
    share = molecule_share(whole.atoms, clean.atoms * (tiles or 1, 1, 1), gas.atoms)
    if tiles is None:
        raise InputError("the slab's cell differs from that with the adsorbate. Use one cell.")
    points = [prod(part.kmesh or [0]) for part in (whole, clean)]
    same_mesh = whole.kmesh == clean.kmesh if tiles == 1 else tiles * points[0] == points[1]
    if not same_mesh and (tiles == 1 or all(points)):
        warn("The slab was run on different k-meshes with and without the adsorbate. Use one.")
    programs = {part.origin.get("program", "").partition(" ")[0] for part in parts}
    functionals = {str(part.origin.get("functional") or "").upper() for part in parts}
    for found in (programs - {"", "newns"}, functionals - {""}):
        if len(found) > 1:
            warn(f"The energies come from {' and '.join(sorted(found))}, whose zeros differ.")
    return whole.energy - tiles * clean.energy - float(share) * gas.energy


def _tiles(whole: Atoms, slab: Atoms) -> int | None:
    """Return how many of the slab's cells make up the other cell, if a whole number does."""
    steps = np.rint(whole.cell[:] @ np.linalg.inv(slab.cell.complete()))
    if not np.allclose(steps @ slab.cell[:], whole.cell[:], rtol=0, atol=1e-3):
        return None
    count = max(1, round(abs(np.linalg.det(steps))))
    return count if count * len(slab) <= len(whole) or count == 1 else None


def molecule_share(adsorbed: Atoms, slab: Atoms, molecule: Atoms) -> Fraction:
    """Return how many molecules make up the atoms that the slab lacks."""
    added, whole = _elements(adsorbed), _elements(molecule)
    added.subtract(_elements(slab))
    shares = {
        Fraction(added[symbol], whole[symbol]) if whole[symbol] else Fraction(-1)
        for symbol in {*added, *whole}
        if added[symbol] or whole[symbol]
    }
    if len(shares) != 1 or min(shares) <= 0:
        formulas = [atoms.get_chemical_formula() for atoms in (adsorbed, slab, molecule)]
        raise InputError(
            "{} is not {} plus a multiple of {}. Give a molecule with the adsorbate's "
            "composition.".format(*formulas)
        )
    return shares.pop()


def _elements(atoms: Atoms) -> Counter[str]:
    return Counter(symbol for symbol in atoms.symbols if symbol != "X")
