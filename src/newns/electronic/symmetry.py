"""The symmetry operations of an adsorption site, and their action on the orbitals."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.linalg import polar

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation
from newns.electronic.harmonics import rotation_matrix
from newns.electronic.orbitals import Orbitals

POSITION_TOLERANCE = 1e-4  # Å; well below any step that is used for a derivative
GENERIC_K = np.array([0.1372, 0.3819, 0.2718])  # every cell enters with its own phase


@dataclass(frozen=True, eq=False)
class Operation:
    """Takes atom a of cell 0 to atom image[a] of cell shifts[a]. The adsorbate stays in cell 0."""

    fractional: IntArray
    cartesian: RealArray
    image: IntArray
    shifts: IntArray

    @classmethod
    def about_atoms(cls, rotation: RealArray, count: int) -> "Operation":
        """Return a Cartesian turn of the orbitals on `count` atoms, which stay where they are."""
        return cls(np.eye(3, dtype=int), rotation, np.arange(count), np.zeros((count, 3), int))

    def turn(self, k: RealArray) -> RealArray:
        """Return the image of fractional k-points (…, 3)."""
        return np.asarray(k @ np.linalg.inv(self.fractional).round(), float)

    def on_orbitals(self, orbitals: Orbitals) -> Any:
        """Return the sparse orthogonal D of the turn, or None if orbitals leave the basis."""
        radial = orbitals.radial_index()

        def shell_keys(atoms: IntArray) -> IntArray:
            return ((atoms * len(orbitals) + radial) * 16 + orbitals.l) * 32 + 16

        keys = shell_keys(orbitals.atom) + orbitals.m
        order = np.argsort(keys)
        targets = shell_keys(self.image[orbitals.atom])
        parts = []
        for l in np.unique(orbitals.l).tolist():
            columns = np.flatnonzero(orbitals.l == l)
            wanted = targets[columns, None] + np.arange(-l, l + 1)
            rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
            if l < 0 or not np.array_equal(keys[rows], wanted):
                return None
            values = rotation_matrix(l, self.cartesian).T[orbitals.m[columns] + l]
            parts.append((values.ravel(), rows.ravel(), columns.repeat(2 * l + 1)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        values[abs(values) < 1e-14] = 0
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(keys), len(keys)))
        matrix.eliminate_zeros()
        return matrix

    def on_bloch_sums(self, turn: Any, orbitals: Orbitals, k: RealArray) -> Any:
        """Return U with M(k′) U = U M(k) at the image k′ of k. `turn` is `on_orbitals`."""
        shifts = self.shifts[orbitals.atom]
        return turn @ sparse.diags_array(np.exp(-2j * np.pi * shifts @ self.turn(k)))


def site_operations(
    atoms: Atoms, adsorbate: IntArray, tolerance: float = POSITION_TOLERANCE
) -> list[Operation]:
    """Return the operations that map the crystal, and one adsorbate, onto themselves.

    The identity is first. `tolerance` is in Å.
    """
    cell = _closed_cell(atoms)
    positions = np.linalg.solve(cell.T, atoms.positions.T).T
    kinds = atoms.numbers + 1000 * np.isin(np.arange(len(atoms)), adsorbate)
    everyone = np.arange(len(atoms))
    operations = [Operation.about_atoms(np.eye(3), len(atoms))]
    for rotation, translation in space_group(cell, positions, kinds, tolerance):
        if np.array_equal(rotation, np.eye(3)):
            continue
        turned = positions @ rotation.T + translation
        # A supercell has many operations; the adsorbate's centre rules most of them out cheaply.
        drift = (turned - positions)[adsorbate].mean(axis=0)
        if np.linalg.norm((drift - drift.round()) @ cell) > 3 * tolerance:
            continue
        offsets = turned[:, None] - drift.round() - positions
        image = np.linalg.norm((offsets - offsets.round()) @ cell, axis=-1).argmin(axis=1)
        shifts = offsets[everyone, image].round().astype(int)
        if not shifts[adsorbate].any():
            cartesian = polar(cell.T @ rotation @ np.linalg.inv(cell.T))[0]
            operations.append(Operation(rotation.astype(int), cartesian, image, shifts))
    return operations


def _closed_cell(atoms: Atoms) -> RealArray:
    """Return the cell, with a long vector for each one that a molecule or a slab lacks."""
    cell: RealArray = np.array(atoms.cell.complete())
    cell[~atoms.cell[:].any(axis=1)] *= 20 + 4 * np.ptp(atoms.positions)
    return cell


def space_group(
    cell: RealArray, positions: RealArray, kinds: IntArray, tolerance: float
) -> list[tuple[IntArray, RealArray]]:
    """Return the fractional rotations and translations of a crystal; none if spglib fails."""
    import spglib

    structure: Any = (cell, positions, kinds)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # spglib's own
        try:
            found = spglib.get_symmetry(structure, symprec=tolerance)
        except Exception:  # the class depends on the version; no symmetry is always a safe answer
            found = None
    return list(zip(found["rotations"], found["translations"], strict=True)) if found else []


def symmetry_errors(
    calc: Calculation, operations: list[Operation], turns: list[Any], k: RealArray
) -> RealArray:
    """Return the largest element of U†M(k')U − M(k) for each operation, as rows (H in eV, S).

    `turns` holds each operation's `on_orbitals`. The first operation is the identity.
    """
    images = np.array([operation.turn(k) for operation in operations])
    errors = np.zeros((len(operations), 2))
    batch = max(1, 2**20 // calc.size**2)
    for matrix in (*calc.hamiltonian, calc.overlap):
        column = int(matrix is calc.overlap)
        original = matrix.at(k)
        for start in range(1, len(operations), batch):
            for index, turned in enumerate(matrix.at(images[start : start + batch]), start):
                unitary = operations[index].on_bloch_sums(turns[index], calc.orbitals, k)
                error = abs(turned @ unitary - unitary @ original).max()
                errors[index, column] = max(errors[index, column], error)
    return errors
