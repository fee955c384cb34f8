"""From matrices on a k-mesh to H(R) and S(R), by Wigner–Seitz interpolation."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from math import lcm

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from numpy.typing import ArrayLike

from newns.arrays import Array, IntArray, RealArray, adjoint
from newns.electronic.calculation import Mesh
from newns.electronic.lattice import LatticeMatrix
from newns.errors import InputError, warn
from newns.formatting import mesh_name
from newns.readers.elements import cell_keys, cells_of

_MAX_DIVISIONS = 400
_SAME_DISTANCE = 1e-4  # Å
_VACUUM = 6.0  # Å
_DECAYED = 1e-3
_NOISE = 1e-6  # an imaginary part below this share of the largest element is SCF noise


def mesh_of(kpoints: ArrayLike, tolerance: float = 1e-6) -> Mesh | None:
    """Return the coarsest mesh, perhaps shifted, that holds the fractional points ±k, if any."""
    points = np.asarray(kpoints, dtype=float).reshape(-1, 3)
    mesh = []
    for steps in (np.r_[points, -points] - points[0]).T:
        divisions = 1
        while (off := abs(steps - np.rint(steps * divisions) / divisions) > tolerance).any():
            step = steps[off][0]
            fractions = (Fraction(step).limit_denominator(n) for n in (12, 50, _MAX_DIVISIONS))
            near = next((each for each in fractions if abs(each - step) <= tolerance), None)
            divisions = lcm(divisions, near.denominator) if near else _MAX_DIVISIONS + 1
            if divisions > _MAX_DIVISIONS:
                return None
        mesh.append(divisions)
    return mesh[0], mesh[1], mesh[2]


class Interpolation:
    """Puts each pair of atoms' block at the nearest of the images that the mesh cannot tell apart.

    M(R) = (1/N) Σ_k exp(−2πi k·R) M(k), shared equally where images tie. The Bloch sum of the
    result gives back M(k) on the mesh. The mesh may be shifted, and the atoms need not be wrapped;
    a missing −k is taken from k by time reversal. `kpoints` are fractional, of shape (nk, 3).
    """

    def __init__(self, atoms: Atoms, orbital_atom: IntArray, kpoints: ArrayLike, mesh: Mesh):
        self._atoms, self._orbital_atom, self._mesh = atoms, orbital_atom, mesh
        self._grid = np.indices(mesh).reshape(3, -1).T
        self._kpoints, self._sources = _whole_mesh(np.reshape(kpoints, (-1, 3)), mesh)
        columns = zip(*self._nearest_images(), strict=True)
        keys, first, second, weights, distances, lost = map(np.concatenate, columns)
        # The shortest bond that the mesh loses, or else the longest that it holds.
        far = distances >= min(lost.min(), distances.max()) - _SAME_DISTANCE
        if lost.min() > max(_VACUUM, 2.5 * distances.max()):  # a molecule in a box, or no box
            far[:] = False
        kept, cell = np.unique(keys, return_inverse=True)
        self._cells = cells_of(kept)
        self._weights = np.zeros((len(kept), len(atoms), len(atoms)))
        self._weights[cell, first, second] = weights
        self._far = np.zeros(self._weights.shape, bool)
        self._far[cell, first, second] = far

    def _nearest_images(self) -> Iterator[tuple[Array, ...]]:
        atoms = self._atoms
        cell = atoms.cell.complete()[:]
        supercell, operation = minkowski_reduce(cell * np.c_[list(self._mesh)], atoms.pbc)
        in_cells = operation * self._mesh
        around = np.array([*product(*((-1, 0, 1) if p else (0,) for p in atoms.pbc))])
        for atom, position in enumerate(atoms.positions):
            bonds = (atoms.positions - position)[:, None] + self._grid @ cell
            nearest = -np.rint(bonds @ np.linalg.inv(supercell)).astype(int) * atoms.pbc
            steps = nearest[:, :, None] + around
            lengths = np.linalg.norm(bonds[:, :, None] + steps @ supercell, axis=-1)
            tied = lengths <= lengths.min(axis=-1, keepdims=True) + _SAME_DISTANCE
            other, point, _ = np.nonzero(tied)
            keys = cell_keys(self._grid[point] + steps[tied] @ in_cells)
            weights = 1 / tied.sum(axis=-1)[other, point]
            lost = np.sort(lengths)[..., 1].min() if len(around) > 1 else np.inf
            found = (keys, np.full(len(keys), atom), other, weights, lengths[tied])
            yield *(column[keys >= 0] for column in found), np.array([lost])

    def matrix(self, on_mesh: ArrayLike) -> LatticeMatrix:
        """Return the operator whose Bloch sums at the given k-points are `on_mesh`, (nk, n, n)."""
        given = np.asarray(on_mesh)
        whole = given[self._sources % len(given)].astype(complex)
        whole[self._sources >= len(given)] = whole[self._sources >= len(given)].conj()
        whole = ((whole + adjoint(whole)) / 2).reshape(*self._mesh, *given.shape[1:])
        folded = np.fft.fftn(whole, axes=(0, 1, 2), norm="forward")

        def block(cell: IntArray) -> Array:
            phase = np.exp(-2j * np.pi * self._kpoints[0] @ cell)
            return np.asarray(phase * folded[tuple(cell % self._mesh)])

        imaginary = max(abs(block(cell).imag).max() for cell in self._cells)
        part = np.real if imaginary <= _NOISE * abs(folded).max() else np.asarray
        pairs = np.ix_(self._orbital_atom, self._orbital_atom)
        blocks = (
            part(block(cell)) * weights[pairs]
            for cell, weights in zip(self._cells, self._weights, strict=True)
        )
        return LatticeMatrix.from_blocks(self._cells, blocks)

    def check_decay(self, overlap: LatticeMatrix) -> str:
        """Warn if S(R) has not decayed within the mesh's reach. Returns a note for the record."""
        pairs = np.ix_(self._orbital_atom, self._orbital_atom)
        tails = [
            abs(overlap.block(cell)[far[pairs]] / weights[pairs][far[pairs]]).max(initial=0)
            for cell, far, weights in zip(self._cells, self._far, self._weights, strict=True)
            if far.any()
        ]
        tail = max(tails, default=0.0)
        mesh = mesh_name(self._mesh)
        if tail > _DECAYED:
            warn(
                f"S(R) has not decayed within the reach of the run's {mesh} mesh: it is still "
                f"{tail:.1g} there. Only the run's own k-points are exact. To use others, "
                "repeat the run on a finer mesh."
            )
        return f"H(R) and S(R) are interpolated from the {mesh} mesh; S(R) ends at {tail:.1g}."


def _whole_mesh(kpoints: RealArray, mesh: Mesh) -> tuple[RealArray, IntArray]:
    """Return the mesh's points, from kpoints[0], and the index of each in [kpoints, −kpoints]."""
    steps = (np.r_[kpoints, -kpoints] - kpoints[0]) * mesh
    on_mesh = np.flatnonzero(np.all(abs(steps - np.rint(steps)) < 1e-2, axis=1))
    points = np.ravel_multi_index(tuple(np.rint(steps[on_mesh]).astype(int).T), mesh, mode="wrap")
    found, first = np.unique(points, return_index=True)
    if len(found) < np.prod(mesh):
        raise InputError(
            f"the run's k-points cover {len(found)} of the {np.prod(mesh)} points of a regular "
            "mesh. Repeat it on a whole Monkhorst–Pack mesh, without point-group symmetry."
        )
    origin = np.rint(kpoints[0] * 2 * mesh) / 2 / mesh  # logs print few digits
    origin = origin if abs(origin - kpoints[0]).max() < 1e-4 else kpoints[0]
    return origin + np.indices(mesh).reshape(3, -1).T / mesh, on_mesh[first]
