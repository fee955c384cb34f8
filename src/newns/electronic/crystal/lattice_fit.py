"""Finding the bulk's lattice in a slab, whatever the cell and orientation of either."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from ase.neighborlist import neighbor_list
from scipy.linalg import polar

from newns.arrays import Array, IntArray, RealArray
from newns.errors import InputError

MAX_STRAIN = 2e-3
_ON_SITE = 0.25  # of the bond length: an atom that is further from every site belongs to none
_SYMMETRY_TOLERANCE = 1e-3  # Å


@dataclass(frozen=True, eq=False)
class Lattice:
    """A primitive cell with its vectors as rows, and its atoms. Lengths are in Å."""

    cell: RealArray
    positions: RealArray
    numbers: IntArray

    @classmethod
    def of(cls, atoms: Atoms) -> "Lattice":
        """Reduce a crystal to its primitive cell, without turning or shifting it."""
        import spglib

        structure: Any = (atoms.cell[:], atoms.get_scaled_positions(), atoms.numbers)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # spglib's own
            found = spglib.standardize_cell(
                structure, to_primitive=True, no_idealize=True, symprec=_SYMMETRY_TOLERANCE
            )
        cell, fractional, numbers = found or structure
        return cls(
            minkowski_reduce(cell)[0][:],
            np.asarray(fractional) @ np.asarray(cell),
            np.array(numbers, np.int64),
        )

    def nearest_sites(
        self, positions: RealArray, numbers: IntArray
    ) -> tuple[IntArray, IntArray, RealArray]:
        """Return each atom's nearest site of its element: which one, its cell, and the offset."""
        fractional = (positions[:, None] - self.positions) @ np.linalg.inv(self.cell)
        offsets = (fractional - fractional.round()) @ self.cell
        offsets[numbers[:, None] != self.numbers] = np.inf
        nearest = np.arange(len(positions)), np.linalg.norm(offsets, axis=-1).argmin(axis=1)
        return nearest[1], fractional[nearest].round().astype(int), offsets[nearest]

    def bonds(self) -> RealArray:
        """Return the vectors from the atoms to their nearest neighbours."""
        cells = _integer_vectors(2) @ self.cell
        vectors = (cells[:, None, None] + self.positions[:, None] - self.positions).reshape(-1, 3)
        lengths = np.linalg.norm(vectors, axis=1)
        return np.asarray(vectors[(lengths > 0) & (lengths < 1.1 * lengths[lengths > 0].min())])

    @property
    def bond_length(self) -> float:
        """The shortest distance between two atoms."""
        return float(np.linalg.norm(self.bonds(), axis=1).min())


@dataclass(frozen=True, eq=False)
class Fit:
    """The bulk's lattice laid over a slab.

    Attributes:
        lattice: in the slab's frame.
        deformation: takes a bulk position r to r @ deformation + origin.
        origin: in Å.
        on_site: for each of the slab's atoms, whether it is near a site of its element.
    """

    lattice: Lattice
    deformation: RealArray
    origin: RealArray
    on_site: Array

    @property
    def rotation(self) -> RealArray:
        """The proper or improper turn from the bulk's frame to the slab's, acting on columns."""
        return np.asarray(polar(self.deformation.T)[0], float)


def fit_lattice(slab: Atoms, plane: RealArray, bulk: Atoms) -> Fit:
    """Turn and shift the bulk so that it repeats with the slab's two vectors and fits its atoms."""
    lattice = Lattice.of(bulk)
    reach = _ON_SITE * lattice.bond_length
    host = np.flatnonzero(np.isin(slab.numbers, lattice.numbers))
    heights = slab.positions[host] @ np.cross(*plane)
    anchor = host[abs(heights - np.median(heights)).argmin()]
    best, least = None, np.inf
    for deformation in _deformations(lattice.cell, plane):
        turned = lattice.positions @ deformation
        for site in turned[lattice.numbers == slab.numbers[anchor]]:
            origin = slab.positions[anchor] - site
            laid = Lattice(lattice.cell @ deformation, turned + origin, lattice.numbers)
            misses = np.linalg.norm(laid.nearest_sites(slab.positions, slab.numbers)[2], axis=1)
            # Equivalent turns tie, and rounding must not choose differently for a displaced run.
            if (score := float(np.sum(misses.clip(max=reach) ** 2))) < least - 1e-4:
                best, least = Fit(laid, deformation, origin, misses < reach), score
    if best is None or best.on_site.sum() < 0.7 * len(host):
        raise InputError(
            "the slab is not cut from the bulk run's crystal: nearest neighbours are "
            f"{_typical_bond(slab[host], lattice.bond_length):.3f} Å apart in the slab and "
            f"{lattice.bond_length:.3f} Å in the bulk. Run the bulk with the slab's lattice "
            "constant and crystal structure."
        )
    return best


def surface_cell(cell: RealArray, normal: RealArray) -> RealArray:
    """Return a primitive cell with two vectors in the surface, and the third one layer up."""
    vectors = _integer_vectors(8) @ cell
    vectors = vectors[np.argsort(np.linalg.norm(vectors, axis=1).round(6), kind="stable")][1:]
    heights = vectors @ normal
    flat = vectors[abs(heights) < 1e-6]
    areas = np.cross(flat[:1], flat) @ normal
    if np.any(areas > 1e-6):
        rising = np.flatnonzero(heights > 1e-6)
        up = vectors[rising[heights[rising].round(5).argmin()]]
        found = np.array([flat[0], flat[np.argmax(areas > 1e-6)], up])
        if np.isclose(np.linalg.det(found), abs(np.linalg.det(cell))):
            return found
    raise InputError("the slab's face has too high an index to be joined. Use a low-index face.")


def _deformations(cell: RealArray, plane: RealArray) -> Iterator[RealArray]:
    """Yield the nearly rigid maps of two lattice vectors onto the plane's, least turned first."""
    plane = minkowski_reduce(np.r_[plane, [np.cross(*plane)]], (True, True, False))[0][:2]
    wanted = np.linalg.norm(plane, axis=1)
    count = int(wanted.max() * np.linalg.norm(np.linalg.inv(cell), axis=0).max()) + 1
    vectors = _integer_vectors(count) @ cell
    strains = abs(np.linalg.norm(vectors, axis=1) / wanted[:, None] - 1)
    found = []
    for first, second in itertools.product(*(vectors[row < MAX_STRAIN] for row in strains)):
        if abs(first @ second - plane[0] @ plane[1]) < 2 * MAX_STRAIN * wanted.prod():
            for side in (1, -1):
                frames = [
                    np.array([u, v, sign * np.cross(u, v) / np.linalg.norm(np.cross(u, v))])
                    for u, v, sign in ((first, second, side), (plane[0], plane[1], 1))
                ]
                found.append(np.linalg.solve(frames[0], frames[1]))
    yield from sorted(found, key=lambda deformation: -round(np.trace(deformation), 4))


def _integer_vectors(reach: int) -> IntArray:
    return np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach


def _typical_bond(atoms: Atoms, about: float) -> float:
    """Return the commonest short distance, which a relaxed top layer does not change."""
    atoms.pbc = atoms.cell[:].any(axis=1)
    distances = neighbor_list("d", atoms, 1.5 * about)
    if not len(distances):
        return np.inf
    values, counts = np.unique(
        distances[distances < 1.1 * distances.min()].round(3), return_counts=True
    )
    return float(values[counts.argmax()])
