import numpy as np
import pytest
from scipy.linalg import eigh

import newns
from newns.analysis.ratio import best_orbital, integrated_delta


def cluster(couplings, levels=(-3.0, -0.2, 0.4, 30.0), broadening=0.1):
    couplings = np.array(couplings, float)
    h = np.block([[np.diag([-1.0, 2.0]), couplings], [couplings.T, np.diag(levels)]])
    return newns.from_matrices(h, np.eye(6), adsorbate=[0, 1], broadening=broadening)


@pytest.mark.parametrize("window", [(-np.inf, 0.0), (-2.9, 1.0)])
def test_the_integral_of_delta_is_a_sum_of_arctangents(window):
    couplings = np.random.default_rng(0).normal(size=(2, 4))
    levels = np.array([-3.0, -0.2, 0.4, 30.0])
    weights = np.arctan((window[1] - levels) / 0.1) - np.arctan((window[0] - levels) / 0.1)
    expected = (couplings * weights) @ couplings.T
    model = cluster(couplings)
    np.testing.assert_allclose(integrated_delta(model, *window)[0], expected, atol=1e-6)
    total = np.trace(expected)
    assert newns.hybridization_ratio(model, window) == pytest.approx(np.diag(expected) / total)
    assert best_orbital(model, window)[0] == pytest.approx(eigh(expected)[0][-1] / total)


def test_half_of_a_semi_ellipse_holds_half_of_pi_v_squared():
    model = newns.semi_ellipse(-1.0, 1.3, 1.0)
    assert integrated_delta(model, -np.inf, 0.0).item() == pytest.approx(np.pi * 1.3**2 / 2)


def test_couplings_along_one_combination_give_that_combination_a_ratio_of_one():
    ratio, orbital = best_orbital(cluster(np.outer([0.6, 0.8], [1, 2, 3, 4])))
    assert ratio == pytest.approx(1)
    assert orbital[0] == pytest.approx([0.6, 0.8])


def test_the_best_ratio_does_not_depend_on_the_basis():
    model = cluster(np.random.default_rng(1).normal(size=(2, 4)))
    assert best_orbital(model.project([[1, 3], [2, 1]]))[0] == pytest.approx(best_orbital(model)[0])


def test_no_coupling_has_no_ratio():
    with pytest.raises(newns.InputError, match="Δ is zero"):
        newns.hybridization_ratio(cluster(np.zeros((2, 4))))


def test_ratios_match_the_reference(slab_model):
    hydrogen = slab_model("H_eq")
    assert newns.hybridization_ratio(hydrogen)[0] == pytest.approx(0.796, abs=1e-3)
    assert best_orbital(hydrogen)[0] == pytest.approx(0.926, abs=1e-3)
    assert best_orbital(hydrogen, (-50, 0))[0] == pytest.approx(0.941, abs=1e-3)
    frontier = slab_model("CO_eq").project([4, 5, 6])
    assert newns.hybridization_ratio(frontier) == pytest.approx([0.464, 0.268, 0.268], abs=1e-3)
