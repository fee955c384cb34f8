"""Small tight-binding slabs whose matrices have every symmetry of their structure."""

from dataclasses import replace

import numpy as np
from ase import Atoms, build
from ase.neighborlist import neighbor_list

from newns.electronic.calculation import Calculation
from newns.electronic.harmonics import real_harmonics
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import Orbitals

LEVELS = {"Cu": (0.5, 3.0, -2.0, 7.0), "H": (-1.0, 2.5)}


def toy_slab(face="111", site="ontop", *, layers=3, shells=(0, 1, 2), shift=(0, 0, 0), **options):
    """H, with s and p orbitals, on a 1×1 slab of Cu with the given shells."""
    atoms = getattr(build, f"fcc{face}")("Cu", (1, 1, layers), a=3.6, vacuum=7, periodic=True)
    build.add_adsorbate(atoms, "H", 1.5 if site == "ontop" else 1.1, site)
    atoms.positions[-1] += shift
    return two_centre(atoms, {"Cu": shells, "H": (0, 1)}, **options)


def two_centre(atoms, shells, *, kmesh=(3, 3, 1), splitting=0.0, twist=0.0, overlap=0.03):
    """Bonds of σ form, Y_lm(d) Y_l'm'(−d), plus an isotropic part. `twist` breaks time reversal."""
    table = [
        (index, l, m)
        for index, symbol in enumerate(atoms.symbols)
        for l in shells[symbol]
        for m in range(-l, l + 1)
    ]
    orbitals = Orbitals(*np.array(table).T)
    size = len(orbitals)
    bonds = {(0, 0, 0): np.zeros((size, size))}
    for i, j, cell, vector in zip(*neighbor_list("ijSD", atoms, 3.2), strict=True):
        left, right = (
            np.hstack([real_harmonics(l, sign * vector[None])[0] for l in shells[atoms[a].symbol]])
            for a, sign in ((i, 1), (j, -1))
        )
        rows, columns = orbitals.on_atoms([i]), orbitals.on_atoms([j])
        alike = (orbitals.l[rows, None] == orbitals.l[columns]) & (
            orbitals.m[rows, None] == orbitals.m[columns]
        )
        block = (2 * np.outer(left, right) + 0.3 * alike) * np.exp(2.5 - np.linalg.norm(vector))
        bonds.setdefault(tuple(cell), np.zeros((size, size)))[np.ix_(rows, columns)] += block
    levels = np.array([LEVELS[atoms[index].symbol][l] for index, l, _ in table])

    def matrix(on_site, factor, twist=0.0):
        blocks = (
            factor * np.exp(1j * twist * cell[0]) * block + np.diag(on_site) * (not any(cell))
            for cell, block in bonds.items()
        )
        return LatticeMatrix.from_blocks(list(bonds), blocks)

    shifts = (-splitting, splitting) if splitting else (0,)
    return Calculation(
        atoms,
        orbitals,
        tuple(matrix(levels + shift * (1 + orbitals.l), -0.5, twist) for shift in shifts),
        matrix(np.ones(size), overlap),
        fermi_energy=0.0,
        total_energy=float(
            (atoms.positions[-1, 2] - atoms.positions[:-1, 2].max(initial=0) - 1.5) ** 2
        ),
        kmesh=kmesh,
    )


def square_layers(count, *, l=0, coupling=0.7, adsorbate=True):
    """Square lattices of one orbital that do not touch each other, with H on the top one."""
    positions = [(0, 0, 5 + 2 * i) for i in range(count + adsorbate)]
    atoms = Atoms(f"Cu{count}" + "H" * adsorbate, positions, cell=(2.5, 2.5, 25), pbc=True)
    size = len(atoms)
    hopping = np.diag([-1.0] * count + [0.0] * adsorbate)
    home = np.zeros((size, size))
    if adsorbate:
        home[-2:, -2:] = [[0, coupling], [coupling, -1]]
    return Calculation(
        atoms,
        Orbitals(np.arange(size), np.array([l] * count + [0] * adsorbate), np.zeros(size)),
        (LatticeMatrix.from_blocks([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [home, hopping, hopping]),),
        LatticeMatrix.identity(size),
        fermi_energy=0.0,
        kmesh=(12, 12, 1),
    )


def without_shapes(calc):
    unknown = Orbitals(calc.orbitals.atom, np.full(calc.size, -1), np.zeros(calc.size))
    return replace(calc, orbitals=unknown)
