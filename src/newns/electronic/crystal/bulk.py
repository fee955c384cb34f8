"""A bulk run's H(R) and S(R), in the primitive cell and the orientation of a slab."""

import numpy as np

from newns.arrays import Array, IntArray
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.lattice_fit import Fit
from newns.electronic.crystal.stack import TYPICAL_ENERGY
from newns.electronic.orbitals import Orbitals
from newns.electronic.symmetry import Operation
from newns.errors import InputError

_NEGLIGIBLE = 1e-4  # eV; layers that couple by less are not neighbours
_EQUIVALENT = 0.1  # eV by which the levels of equivalent atoms may differ


def bulk_blocks(bulk: Calculation, fit: Fit) -> tuple[Orbitals, IntArray, Array]:
    """Return the primitive cell's orbitals, its cells R, and blocks (R, spin + 1, n, n).

    The blocks are H − E_F S for each spin, and then S. Cells below the first layer are left out,
    since M(−R) = M(R)†. Equivalent atoms of a larger cell are averaged.
    """
    lattice = fit.lattice
    positions = bulk.atoms.positions @ fit.deformation + fit.origin
    basis, home, _ = lattice.nearest_sites(positions, bulk.atoms.numbers)
    multiples = (bulk.atoms.cell[:] @ fit.deformation @ np.linalg.inv(lattice.cell)).round()
    orbitals, primitive = _primitive_orbitals(bulk, basis)
    home, size = home[bulk.orbitals.atom], len(orbitals)

    parts = []
    for index, matrix in enumerate((*bulk.hamiltonian, bulk.overlap)):
        cells, rows, columns, values = matrix.elements()
        cells = (cells @ multiples).astype(int) + home[columns] - home[rows]
        places = (index * size + primitive[rows]) * size + primitive[columns]
        upward = cells[:, 2] >= 0
        parts.append((cells[upward], places[upward], values[upward]))
    cells, places, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    low = cells.min(axis=0)
    box = cells.max(axis=0) - low + 1
    blocks = np.zeros((box.prod(), bulk.spins + 1, size, size), values.dtype)
    starts = np.ravel_multi_index(tuple((cells - low).T), box) * blocks[0].size
    np.add.at(blocks.reshape(-1), starts + places, values * size / bulk.size)
    cells = np.indices(box).reshape(3, -1).T + low

    blocks[:, :-1] -= bulk.fermi_energy * blocks[:, -1:]
    strength = abs(blocks).max(axis=(2, 3))
    strength[:, -1] *= TYPICAL_ENERGY
    strength = strength.max(axis=1)
    reach = cells[strength > _NEGLIGIBLE, 2].max()
    if reach == 0:
        raise InputError(
            "the bulk run's layers are not coupled. Run it with k-points, and write all cells."
        )
    kept = (cells[:, 2] <= reach) & (strength > 1e-4 * _NEGLIGIBLE)
    turn = _turn(orbitals, fit)
    return orbitals, cells[kept], turn @ blocks[kept] @ turn.T


def _primitive_orbitals(bulk: Calculation, basis: IntArray) -> tuple[Orbitals, IntArray]:
    """Return one cell's orbitals, and which of them each of the run's orbitals is."""
    first = np.unique(basis, return_index=True)[1]
    own = [bulk.orbitals.on_atoms(atom) for atom in first]
    kept = np.concatenate(own)
    starts = np.cumsum([0, *map(len, own)])
    levels = np.array([matrix.block((0, 0, 0)).diagonal().real for matrix in bulk.hamiltonian])
    primitive = np.empty(bulk.size, int)
    for atom, kind in enumerate(basis):
        rows = bulk.orbitals.on_atoms(atom)
        if len(rows) != len(own[kind]) or (
            abs(np.sort(levels[:, rows]) - np.sort(levels[:, own[kind]])).max() > _EQUIVALENT
        ):
            raise InputError(
                f"atoms {first[kind]} and {atom} of the bulk run are equivalent, but their levels "
                "differ, as in an antiferromagnet. Run the bulk in its primitive cell."
            )
        primitive[rows] = starts[kind] + np.arange(len(rows))
    shapes = bulk.orbitals[kept]
    return Orbitals(basis[shapes.atom], shapes.l, shapes.m), primitive


def _turn(orbitals: Orbitals, fit: Fit) -> Array:
    """Return D, with D M Dᵀ the matrix of the turned crystal."""
    atoms = len(fit.lattice.numbers)
    if np.allclose(fit.rotation, np.eye(3), atol=1e-6) or (
        len(orbitals) == atoms and orbitals.l.max() <= 0
    ):
        return np.eye(len(orbitals))
    if (turn := Operation.about_atoms(fit.rotation, atoms).on_orbitals(orbitals)) is None:
        raise InputError(
            "the bulk run must be turned to match the slab, but the shapes of its orbitals are "
            "unknown or its shells incomplete. Run the bulk in the slab's orientation."
        )
    return np.asarray(turn.toarray(), float)
