import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc111, graphene, molecule
from crystals import random_crystal
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import newns
from newns.electronic.adsorbate import guess_adsorbate, select_atoms
from newns.electronic.harmonics import real_harmonics, rotation_matrix
from newns.electronic.lattice import LatticeMatrix


@pytest.mark.parametrize("size", [2, 9], ids=["dense", "sparse"])
def test_the_bloch_phase_goes_with_the_cell_of_the_column(size):
    hop = np.zeros((size, size), complex)
    hop[0, 1] = 2 + 1j
    for cell, block in (([1, 0, 0], hop), ([-1, 0, 0], hop.conj().T)):
        matrix = LatticeMatrix.from_blocks([[0, 0, 0], cell], [np.eye(size), block])
        assert matrix.at([0.25, 0, 0])[0, 1] == pytest.approx((2 + 1j) * 1j)


def test_moving_an_atom_by_a_cell_only_changes_its_phase():
    calc, k = random_crystal(0), np.array([0.1, 0.3, 0.2])
    shifts = np.array([[0, 0, 0], [1, 0, 0], [0, -2, 1], [0, 0, 0]])
    phases = np.exp(-2j * np.pi * shifts[calc.orbitals.atom] @ k)
    expected = phases.conj()[:, None] * calc.overlap_at(k) * phases
    assert_allclose(calc.moved(shifts).overlap_at(k), expected, atol=1e-14)


def test_the_slabs_levels_at_gamma(slab):
    assert_allclose(
        slab("H_eq").eigenvalues([0, 0, 0])[0, :3], [-8.75476, -7.32769, -5.67334], atol=6e-6
    )


def test_harmonics_are_the_usual_polynomials_with_positive_signs():
    points = np.random.default_rng(0).normal(size=(9, 3))
    x, y, z = (points / np.linalg.norm(points, axis=1)[:, None]).T
    polynomials = {
        1: [y, z, x],
        2: [x * y, y * z, 3 * z**2 - 1, x * z, x**2 - y**2],
        3: [y * (3 * x**2 - y**2), x * y * z, y * (5 * z**2 - 1), z * (5 * z**2 - 3),
            x * (5 * z**2 - 1), z * (x**2 - y**2), x * (x**2 - 3 * y**2)],
    }  # fmt: skip
    for l, expected in polynomials.items():
        ratios = real_harmonics(l, points) / np.transpose(expected)
        assert ratios.min() > 0
        assert np.ptp(ratios, axis=0).max() < 1e-10


def test_p_orbitals_turn_like_a_vector():
    turn = -Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix()
    assert_allclose(rotation_matrix(1, turn), turn[np.ix_([1, 2, 0], [1, 2, 0])], atol=1e-13)


@pytest.mark.parametrize(
    ("text", "indices"),
    [
        ("C,O", [2, 3]),
        ("c o", [2, 3]),
        ("CO", [2, 3]),
        ("Co", [0]),
        ("CU", [1]),
        ("1-2; O", [1, 2, 3]),
        (3, [3]),
        (["C", 0], [0, 2]),
    ],
)
def test_atoms_are_named_as_people_type_them(text, indices):
    assert select_atoms(Atoms("CoCuCO"), text).tolist() == indices


def test_carbon_monoxide_never_means_cobalt():
    with pytest.raises(newns.InputError, match="no element 'CO'"):
        select_atoms(Atoms("Co4H"), "CO")


@pytest.mark.parametrize(
    ("surface", "adsorbate"),
    [
        (fcc111("Pt", (2, 2, 2)), molecule("CH3OH")),
        (fcc111("Al", (2, 2, 2)), Atoms("Na")),
        (graphene(size=(2, 2, 1)), Atoms("H")),
    ],
)
def test_the_adsorbate_is_guessed(surface, adsorbate):
    count = len(surface)
    add_adsorbate(surface, adsorbate, 3.0, (0, 0))
    assert guess_adsorbate(surface).tolist() == list(range(count, len(surface)))


def test_two_molecules_are_not_guessed_at():
    atoms = fcc111("Cu", (3, 3, 2), vacuum=5)
    for offset in (0, 1):
        add_adsorbate(atoms, "H", 1.0, "fcc", offset=offset)
    with pytest.raises(newns.InputError, match="--adsorbate"):
        guess_adsorbate(atoms)
