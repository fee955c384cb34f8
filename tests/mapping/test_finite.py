import numpy as np
import pytest
from crystals import random_crystal, supercell
from numpy.testing import assert_allclose

import newns


@pytest.mark.parametrize("imaginary", [False, True])
def test_both_schemes_give_their_block_of_the_full_greens_function(imaginary):
    h, s = supercell(random_crystal(5, imaginary=imaginary), (2, 1, 1))
    rows, z = [6, 1, 9], 0.3 + 0.1j
    full = np.linalg.inv(z * s - h[0])
    duals = s[:, rows] @ np.linalg.inv(s[np.ix_(rows, rows)])
    expected = {
        "fix-surface": full[np.ix_(rows, rows)],
        "fix-adsorbate": duals.conj().T @ full @ duals,
    }
    for scheme, green in expected.items():
        assert_allclose(
            newns.from_matrices(h, s, rows, scheme=scheme).green([z])[0, 0], green, atol=1e-12
        )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, 1], [0, 0]],), "not Hermitian"),
        (([[0, 1, 2], [1, 0]],), "square"),
        ((np.eye(2), np.eye(3)), "shape"),
        ((np.eye(2), [[1, 2], [2, 1]]), "positive definite"),
        ((np.eye(2), None, [2]), "0 to 1"),
        ((np.eye(2), None, [0, 1]), "no surface"),
        ((np.eye(2) * np.nan,), "NaN"),
    ],
)
def test_bad_matrices_are_refused(arguments, cause):
    with pytest.raises(newns.InputError, match=cause):
        newns.from_matrices(*arguments)
