import numpy as np
import pytest
from scipy.linalg import expm

import newns

BONDS = np.linspace(1.0, 1.8, 9)


def turned(levels, angle):
    generator = np.triu(np.arange(16.0).reshape(4, 4) % 3 - 0.8, 1)
    turn = expm(angle * (generator - generator.T))
    return turn @ np.diag(levels) @ turn.T


def followed(dimer, levels, orbitals, speed=1.0):
    calcs = [dimer(bond, turned(levels(bond), speed * (bond - 1))) for bond in BONDS]
    return newns.Landscape.from_calculations(calcs, orbitals=orbitals)


def test_an_orbital_is_followed_through_a_crossing_that_falls_on_a_point(dimer):
    path = followed(dimer, lambda r: [-9, -5 + 5 * (r - 1), -3, 4], [1])
    assert path.h_eff.ravel() == pytest.approx(-5 + 5 * (BONDS - 1), abs=0.02)
    assert path.h_eff[-1, 0, 0, 0] == pytest.approx(-1)


def test_signs_and_degenerate_pairs_do_not_jump(dimer):
    path = followed(dimer, lambda r: [-9, -2 * r, 3 / r, 3 / r], [1, 2, 3], speed=2.0)
    bases = np.array([model.basis[0] for model in path.models])
    overlaps = bases[:-1].swapaxes(1, 2) @ bases[1:]
    assert overlaps == pytest.approx(overlaps.swapaxes(1, 2))  # no turn among the kept orbitals
    assert np.linalg.eigvalsh(overlaps).min() > 0.9
    assert np.linalg.eigvalsh(path.h_eff[:, 0]) == pytest.approx(
        np.c_[-2 * BONDS, 3 / BONDS, 3 / BONDS]
    )


def test_the_direction_of_the_path_does_not_change_the_orbitals(dimer):
    calcs = [dimer(bond, turned([-9, -5 + 4 * (bond - 1), -3, 4], bond)) for bond in BONDS]
    forth, back = (newns.Landscape.from_calculations(c, orbitals=[1]) for c in (calcs, calcs[::-1]))
    assert back.h_eff[::-1] == pytest.approx(forth.h_eff)


def test_projecting_twice_is_projecting_once(lifted):
    twice, once = lifted.project([0, 1]).project([1]), lifted.project([1])
    assert twice.delta([0.0]) == pytest.approx(once.delta([0.0]))
    assert once.bare_potential != pytest.approx(lifted.bare_potential, abs=0.01)


def test_a_matrix_is_the_same_at_every_point(lifted):
    assert lifted.project([[1], [0]]).h_eff == pytest.approx(lifted.h_eff[..., :1, :1])


def test_steps_too_long_to_follow_are_warned_of(dimer):
    hadamard = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2
    h = np.diag([-9.0, -5, 1, 4])
    with pytest.warns(newns.NewnsWarning, match="overlap by only 0.50"):
        newns.Landscape.from_calculations(
            [dimer(1.0, h), dimer(1.1, hadamard @ h @ hadamard)], orbitals=[1]
        )
