"""Small non-orthogonal crystals with any symmetry, and their supercells by brute force."""

import itertools
from dataclasses import replace

import numpy as np
from ase.build import add_adsorbate, fcc100, fcc111

from newns.electronic.calculation import Calculation
from newns.electronic.harmonics import real_harmonics
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import Orbitals

CELLS = np.array([(a, b, 0) for a, b in itertools.product(range(-3, 4), repeat=2)])


def covariant_crystal(atoms, shells=(0, 1), spins=1, seed=0):
    """Return a calculation whose H and S have exactly the symmetry of the structure."""
    rng = np.random.default_rng(seed)
    index = [(a, l, m) for a in range(len(atoms)) for l in shells for m in range(-l, l + 1)]
    atom, l, m = np.array(index).T
    bonds = atoms.positions - atoms.positions[:, None] + (CELLS @ atoms.cell[:])[:, None, None]
    length = np.linalg.norm(bonds, axis=-1)
    shape = np.zeros((*length.shape, len(atom) // len(atoms)))
    shape[:] = np.hstack([real_harmonics(s, bonds.reshape(-1, 3)) for s in shells]).reshape(
        shape.shape
    )
    own = np.arange(len(atom)) % shape.shape[-1]
    pair = (
        shape[:, atom[:, None], atom, own[:, None]]
        * shape[:, atom[:, None], atom, own]
        * (-1.0) ** l
    )
    pair *= (np.exp(-length / 2) * (length > 0) * (length < 4.5))[:, atom[:, None], atom]
    home = ~CELLS.any(axis=1)

    def matrix(scale, diagonal):
        blocks = scale * pair
        blocks[home] += np.diag(diagonal)
        return LatticeMatrix.from_blocks(CELLS, blocks)

    onsite = rng.uniform(-3, 3, (spins, 120, 8))[:, atoms.numbers[atom], l]
    hamiltonian = tuple(matrix(-25, levels) for levels in onsite)
    overlap = matrix(0.6 / len(shells), np.ones(len(atom)))
    return Calculation(atoms, Orbitals(atom, l, m), hamiltonian, overlap, 0.3, kmesh=(4, 4, 1))


def surface_with_atom(face, site):
    atoms = {111: fcc111, 100: fcc100}[face]("Cu", (1, 1, 2), vacuum=6, periodic=True)
    add_adsorbate(atoms, "H", 1.4, site)
    return atoms


def random_crystal(seed, spins=1, imaginary=False):
    """Return Cu₂ with a CO molecule (atoms 2 and 3), two s orbitals each, with no symmetry."""
    rng = np.random.default_rng(seed)
    atoms = fcc100("Cu", (1, 1, 2), a=5.0, vacuum=6, periodic=True)
    add_adsorbate(atoms, "C", 1.8)
    add_adsorbate(atoms, "O", 2.7, (0.6, 0.3))
    atoms.rattle(0.05, rng=rng)
    cells = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, -1, 0)])

    def matrix(scale, diagonal):
        blocks = scale * rng.uniform(-1, 1, (4, 8, 8))
        if imaginary:
            blocks = blocks * np.exp(2j * np.pi * rng.random(blocks.shape))
        blocks[0] = (blocks[0] + blocks[0].conj().T) / 2 + np.diag(diagonal)
        return LatticeMatrix.from_blocks(cells, blocks)

    hamiltonian = tuple(matrix(0.5, rng.uniform(-3, 3, 8)) for _ in range(spins))
    orbitals = Orbitals(np.arange(8) // 2, np.zeros(8), np.zeros(8))
    return Calculation(
        atoms, orbitals, hamiltonian, matrix(0.06, np.ones(8)), -0.4, kmesh=(3, 4, 1)
    )


def supercell(calc, mesh):
    """Return H − E_F S, (spin, N, N), and S of the periodic supercell, with cell 0 first."""
    cells = list(np.ndindex(mesh))

    def whole(matrix):
        blocks = np.zeros((len(cells), calc.size, len(cells), calc.size), matrix.filled.dtype)
        for step in {tuple(sign * t) for t in matrix.translations for sign in (1, -1)}:
            for row, cell in enumerate(cells):
                blocks[row, :, cells.index(tuple(np.add(cell, step) % mesh))] += matrix.block(step)
        return blocks.reshape(len(cells) * calc.size, -1)

    overlap = whole(calc.overlap)
    return np.array([whole(h) - calc.fermi_energy * overlap for h in calc.hamiltonian]), overlap


def in_basis(calc, transform, **changes):
    """Return the same crystal in the basis whose functions are the columns of `transform`."""

    def changed(matrix):
        blocks = (transform.T @ matrix.block(cell) @ transform for cell in matrix.translations)
        return LatticeMatrix.from_blocks(matrix.translations, blocks)

    matrices = {
        "hamiltonian": tuple(map(changed, calc.hamiltonian)),
        "overlap": changed(calc.overlap),
    }
    return replace(calc, **matrices, **changes)
