import numpy as np
import pytest

from newns.observables.matsubara import matsubara_rule, rule_to_infinity


@pytest.mark.parametrize("thermal", [0, 1e-12, 1e-5, 0.025, 3.0])
@pytest.mark.parametrize("level", [1e-3, -0.7, 90.0])
def test_the_sum_over_frequencies_gives_the_fermi_function(thermal, level):
    rule = rule_to_infinity(thermal, 0.0, 3e4)
    summed = level / (rule.frequencies**2 + level**2) @ rule.weights
    expected = np.tanh(level / (2 * thermal)) if thermal else np.sign(level)
    assert summed == pytest.approx(np.pi / 2 * expected, abs=1e-10)
    assert len(rule.weights) < 300


def test_a_finite_sum_equals_its_terms_added_one_by_one():
    rule = matsubara_rule(1e-3, 50.0)
    terms = np.arange(np.pi * 1e-3, rule.end, 2 * np.pi * 1e-3)
    expected = 2 * np.pi * 1e-3 * np.sum(1 / terms)
    assert rule.weights @ (1 / rule.frequencies) == pytest.approx(expected, rel=1e-10)
