"""Sums over Matsubara frequencies, at one cost for every temperature.

The summands are analytic for Re ω > 0, so on a block [a, 4a] a polynomial of low degree fits them
to rounding. A Gauss rule for the block's equally spaced frequencies then stands for all of them,
however many there are. At T = 0 the same rule is Gauss-Legendre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import zeta

from newns.arrays import RealArray

ORDER = 12
BLOCK_RATIO = 4
RESOLUTION = 1e-8  # eV; a level closer than this to the Fermi level counts as half filled


@dataclass(frozen=True)
class Rule:
    """Frequencies and weights, in eV, with Σ weights·g(frequencies) = 2πkT Σ_m g(ω_m)."""

    frequencies: RealArray
    weights: RealArray
    end: float
    """Where the sum stops: midway between two Matsubara frequencies."""


def matsubara_rule(thermal_energy: float, end: float, smooth_below: float = 0.0) -> Rule:
    """Return the rule for ω_m = (2m + 1)πkT below `end`, or for ∫ dω from 0 to `end` at T = 0.

    `smooth_below` is the distance from ω = 0 to the summand's nearest singularity, if known.
    """
    first = max(smooth_below, RESOLUTION)
    spacing = 2 * np.pi * thermal_energy
    edges = [end]
    while edges[-1] > max(first, spacing * ORDER):
        edges.append(edges[-1] / BLOCK_RATIO)
    bounds = np.array([0.0, *reversed(edges)])
    discrete = spacing > 1e-6 * first
    if discrete:
        bounds = spacing * np.round(bounds / spacing)

    frequencies, weights = [np.empty(0)], [np.empty(0)]
    for start, width in zip(bounds[:-1], np.diff(bounds), strict=True):
        if width > 0:
            nodes, shares = _gauss_rule(round(width / spacing) if discrete else np.inf)
            frequencies.append(start + width * nodes)
            weights.append(width * shares)
    return Rule(np.concatenate(frequencies), np.concatenate(weights), float(bounds[-1]))


def rule_to_infinity(thermal_energy: float, broadening: float, reach: float) -> Rule:
    """Return the rule for 2πkT Σ_m g(ω_m + ε), with ε added to its frequencies.

    Beyond `reach`, g must be a/ω² + b/ω⁴. One last frequency sums both terms exactly, so that Σ(z)
    is never needed where rounding has eaten it.
    """
    rule = matsubara_rule(thermal_energy, reach, broadening)
    spacing = 2 * np.pi * thermal_energy
    start = rule.end + broadening
    if spacing > 1e-6 * start:
        second, fourth = (zeta(p, start / spacing + 0.5) / spacing ** (p - 1) for p in (2, 4))
    else:
        second, fourth = 1 / start, 1 / (3 * start**3)
    return Rule(
        np.append(rule.frequencies + broadening, np.sqrt(second / fourth)),
        np.append(rule.weights, second**2 / fourth),
        np.inf,
    )


def _gauss_rule(count: float) -> tuple[RealArray, RealArray]:
    """Return the Gauss rule for the midpoints of `count` equal parts of [0, 1]."""
    if count <= ORDER:
        return (np.arange(count) + 0.5) / count, np.full(int(count), 1 / count)
    degree = np.arange(1, ORDER)
    recurrence = degree**2 * (1 - (degree / float(count)) ** 2) / (4 * (4 * degree**2 - 1))
    nodes, vectors = eigh_tridiagonal(np.full(ORDER, 0.5), np.sqrt(recurrence))
    return nodes, vectors[0] ** 2
