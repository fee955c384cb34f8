"""The runs that go with a slab's: its free adsorbate, free molecules and its bulk metal."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import find_mic, minkowski_reduce

from newns.arrays import IntArray, RealArray
from newns.electronic.adsorbate import joining_shifts
from newns.errors import InputError, naming
from newns.keys import Table
from newns.readers.reading import read_structure
from newns.scan.engines.engine import Point
from newns.scan.results import BULK_LABEL
from newns.scan.structures import is_run, read_structures, refuse_collisions
from newns.series.adsorption import molecule_share

COMPANION_KEYS = ("reference", "bulk", "bulk_kmesh", "box")
_DEFAULT_BOX = 10.0  # Å
_VACUUM, _SMALLEST_VACUUM = 8.0, 4.0  # Å between a free molecule and its image
_BULK_REACH = 27.0  # Å spanned by the k-mesh's supercell, which makes 13×13×13 for copper
_RELAXED = 0.3  # Å by which an atom of the slab may be off its place in the crystal
_EXACT = 2e-3  # Å


@dataclass(frozen=True, eq=False)
class Companions:
    """Each is a point to run, a finished run, or not wanted."""

    reference: Point | Path | None = None
    bulk: Point | Path | None = None

    @classmethod
    def from_table(
        cls, table: Table, structure: Atoms, adsorbate: IntArray, *, polarised: bool
    ) -> "Companions":
        """Read `reference` and `bulk`, each of which is true or the path of a finished run."""
        reference, bulk = (_asked(table, key) for key in ("reference", "bulk"))
        if (reference or bulk) and len(adsorbate) == len(structure):
            raise InputError("reference and bulk need a surface, but every atom is the adsorbate.")
        free = _free_adsorbate(structure, adsorbate, table) if reference is True else reference
        if bulk is not True:
            return cls(free or None, bulk or None)
        crystal = bulk_crystal(structure[np.setdiff1d(np.arange(len(structure)), adsorbate)])
        widths = 1 / np.linalg.norm(crystal.cell.reciprocal(), axis=1)
        # An odd mesh holds Γ in every program's convention, and so keeps the crystal's symmetry.
        mesh = (np.ceil(_BULK_REACH / widths).astype(int) | 1).tolist()
        a, b, c = table.mesh("bulk_kmesh") if "bulk_kmesh" in table else mesh
        return cls(free or None, Point(BULK_LABEL, crystal, polarised, bulk_mesh=(a, b, c)))

    @property
    def points(self) -> list[Point]:
        """Those that the scan runs."""
        return [each for each in (self.reference, self.bulk) if isinstance(each, Point)]


def _asked(table: Table, key: str) -> bool | Path:
    if not isinstance(table.raw(key), bool | str | None):
        raise table.wrong(key, "true, or the path of a finished run")
    return table.path(key) if isinstance(table.raw(key), str) else table.get(key, bool, False)


def _free_adsorbate(structure: Atoms, adsorbate: IntArray, table: Table) -> Point:
    """Return the adsorbate as it is, alone in a cube."""
    whole = structure.copy()
    whole.positions += joining_shifts(structure, adsorbate) @ structure.cell[:]
    atoms = whole[adsorbate]
    atoms.set_initial_magnetic_moments(None)
    side = np.ceil(np.ptp(atoms.positions, axis=0).max() + _VACUUM)
    _put_in_box(atoms, table, max(_DEFAULT_BOX, float(side)))
    return Point("the free adsorbate", atoms, isolated=True, averaged=True)


def free_molecule(path: Path, table: Table, adsorbed: Atoms, slab: Atoms) -> Point | Path:
    """Return the gas that the adsorbate comes from: a finished run, or a point to run."""
    finished = is_run(path)
    molecule = read_structure(path) if finished else read_structures(path)[-1]
    with naming(path):
        molecule_share(adsorbed, slab, molecule)
    if finished:
        return path
    label = f"free {molecule.get_chemical_formula()}"
    if molecule.cell.rank < 3:
        _put_in_box(molecule, table, _DEFAULT_BOX)
    refuse_collisions(molecule, label)
    open_shell = molecule.numbers.sum() % 2 or molecule.get_initial_magnetic_moments().any()
    return Point(label, molecule, bool(open_shell), isolated=True)


def _put_in_box(molecule: Atoms, table: Table, default: float) -> None:
    side = table.get("box", float, default)
    if not np.ptp(molecule.positions, axis=0).max() + _SMALLEST_VACUUM <= side <= 100:
        raise table.wrong("box", f"a side in Å, {_SMALLEST_VACUUM:g} more than the molecule")
    molecule.set_cell([side] * 3)
    molecule.center()


def bulk_crystal(slab: Atoms) -> Atoms:
    """Return the primitive cell of the crystal that a slab in the xy plane was cut from."""
    surface = slab.cell[:][abs(slab.cell[:][:, 2]) < _EXACT]
    if len(surface) != 2:
        raise _no_crystal("it does not lie in the xy plane")
    slab = slab.copy()
    slab.cell, slab.pbc = [*surface, [0, 0, 1e3]], [True, True, False]
    steps = _translations(slab)
    sideways = [*surface, *(step for step in steps if abs(step[2]) < _RELAXED)]
    upward = [step for step in steps if step[2] > _RELAXED]
    if not upward:
        raise _no_crystal("its layers do not repeat")
    lowest = min(step[2] for step in upward)
    up, start = _commonest(slab, next(s for s in upward if s[2] < lowest + _RELAXED))
    plane = _plane_lattice(np.array(sideways) * [1, 1, 0], surface)
    cell = minkowski_reduce(np.array([*plane, up]))[0]
    cell *= np.sign(np.linalg.det(cell))
    heights = slab.positions[:, 2] - slab.positions[start, 2]
    period = slab[(heights > -_RELAXED) & (heights < up[2] - _RELAXED)]
    period.cell, period.pbc = cell, True
    apart = period.get_all_distances(mic=True)
    crystal: Atoms = period[(apart < _RELAXED).argmax(axis=1) == np.arange(len(period))]
    crystal.positions -= crystal.positions[0]
    crystal.cell = _standard_cell(crystal, primitive=True)
    crystal.wrap()
    return crystal


def lattice_constant(crystal: Atoms) -> float:
    """Return the length a of a crystal's conventional cell, in Å."""
    return float(np.linalg.norm(_standard_cell(crystal, primitive=False)[0]))


def _standard_cell(crystal: Atoms, *, primitive: bool) -> RealArray:
    """Return the usual vectors, on which a program's grids keep the most symmetry, unturned."""
    import spglib

    given: Any = (crystal.cell[:], crystal.get_scaled_positions(), crystal.numbers)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        found = spglib.standardize_cell(given, primitive, no_idealize=True, symprec=0.01)
    return np.array(found[0] if found and len(found[2]) >= len(crystal) else crystal.cell[:])


def _landings(slab: Atoms, step: RealArray) -> tuple[IntArray, RealArray]:
    """Return the atoms that a step keeps inside the slab, and how far each lands off an atom."""
    heights = slab.positions[:, 2]
    inside = np.flatnonzero(heights + step[2] < heights.max() + _RELAXED)
    apart = slab.positions - (slab.positions[inside] + step)[:, None]
    misses, lengths = find_mic(apart.reshape(-1, 3), slab.cell, slab.pbc)
    alike = slab.numbers[inside, None] == slab.numbers
    nearest = np.where(alike, lengths.reshape(alike.shape), np.inf).argmin(axis=1)
    return inside, misses.reshape(apart.shape)[np.arange(len(inside)), nearest]


def _translations(slab: Atoms) -> list[RealArray]:
    """Return the steps from the lowest atom to others that map the slab into itself."""
    first = int(slab.positions[:, 2].argmin())
    steps = slab.positions[slab.numbers == slab.numbers[first]] - slab.positions[first]
    return [
        step
        for step in steps
        if step.any() and np.linalg.norm(_landings(slab, step)[1], axis=1).max() < _RELAXED
    ]


def _commonest(slab: Atoms, step: RealArray) -> tuple[RealArray, int]:
    """Return the version of a step that most atoms share, the deepest first, and such an atom."""
    inside, misses = _landings(slab, step)
    shared = (np.linalg.norm(misses[:, None] - misses, axis=2) < _EXACT).sum(axis=1)
    best = np.lexsort((slab.positions[inside, 2], -shared))[0]
    return step + misses[best], int(inside[best])


def _plane_lattice(steps: RealArray, surface: RealArray) -> RealArray:
    """Return two vectors that span the same lattice as all these steps in the plane."""
    count = len(steps) - 1  # primitive cells in the surface cell
    exact = np.rint(steps[:, :2] @ np.linalg.inv(surface[:, :2]) * count) / count @ surface
    around = (exact[:, None] + (np.array([*np.ndindex(3, 3)]) - 1) @ surface).reshape(-1, 3)
    around = around[np.argsort(np.linalg.norm(around, axis=1).round(6), kind="stable")]
    first = around[np.linalg.norm(around, axis=1) > _RELAXED][0]
    second = around[abs(np.cross(first, around)[:, 2]) > _RELAXED][0]
    return np.array([first, second])


def _no_crystal(reason: str) -> InputError:
    return InputError(
        f"no bulk crystal is found in the slab: {reason}. Give bulk the path of a finished run."
    )
