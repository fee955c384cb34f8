"""Fourier integrals of a Green's function along a line above the real axis.

G is fitted by Legendre polynomials on panels that shrink only where it has structure. The fit is
transformed exactly (Filon's method), so no time is too long and no energy range has to be known.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from newns.arrays import ComplexArray, RealArray
from newns.errors import InputError

ORDER = 32
REACH = 4.0**11  # eV; beyond it G = 1/z
MAX_STORED_VALUES = 2 * 10**7
_BATCH = 256  # panels


@dataclass(frozen=True)
class Panels:
    """Intervals of one width on the real axis, with a function at their Gauss nodes."""

    centres: RealArray
    half_width: float
    values: ComplexArray
    """Of shape (panels, ORDER, components)."""


def resolve(
    function: Callable[[RealArray], ComplexArray],
    *,
    distance: float,
    innermost: float,
    longest: float,
    tolerance: float,
) -> list[Panels]:
    """Cover ±REACH with panels on which a function of energy can be transformed to `tolerance`.

    Args:
        function: maps energies (n,) to values (n, components).
        distance: from the real axis to the function's nearest possible singularity.
        innermost: the width, a power of two, of the two panels that meet at E = 0.
        longest: the longest time, in 1/eV.
        tolerance: the error allowed to one panel.
    """
    edges = np.r_[0, np.exp2(np.arange(np.log2(innermost), 8)), 4.0 ** np.arange(4, 12)]
    edges = np.r_[-edges[:0:-1], edges]
    centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    nodes, fit = _legendre_fit()
    done: list[Panels] = []
    stored = components = 0
    while len(centres):
        if stored + len(centres) * ORDER * max(components, 20) > MAX_STORED_VALUES:
            raise InputError(
                "the spectrum has too many sharp lines to follow for so long. "
                "Use shorter times, or a broadening."
            )
        energies = centres[:, None] + halves[:, None] * nodes
        values = function(energies.ravel()).reshape(len(centres), ORDER, -1)
        components = values.shape[-1]
        # The Gauss nodes integrate beyond the fit's degree, until the oscillation uses that up.
        spare_degrees = np.clip(ORDER - 4 - 1.2 * halves * longest, 0, None)
        decay = np.exp(-spare_degrees * np.arcsinh(distance / halves))
        errors = 0.2 * halves * decay * abs(fit[-3:] @ values).max(axis=(1, 2))
        good = (errors < tolerance) | (halves <= distance)
        for half in np.unique(halves[good]):
            chosen = good & (halves == half)
            done.append(Panels(centres[chosen], half, values[chosen]))
        stored += values[good].size
        centres, halves = _split(centres[~good], halves[~good], distance)
    return done


def _split(centres: RealArray, halves: RealArray, distance: float) -> tuple[RealArray, RealArray]:
    """Halve the panels. Those far too wide for a sharp line go straight to quarters."""
    parts = np.where(halves > 12 * distance, 4, 2)
    index = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    smaller = np.repeat(halves / parts, parts)
    return np.repeat(centres - halves, parts) + (2 * index + 1) * smaller, smaller


def transform(panels: list[Panels], times: RealArray) -> ComplexArray:
    """Return ∫ g(E) exp(−iEt) dE over the panels, of shape (times, components); t is in 1/eV."""
    total = np.zeros((len(times), panels[0].values.shape[-1]), complex)
    for half in {group.half_width for group in panels}:
        groups = [group for group in panels if group.half_width == half]
        centres = np.concatenate([group.centres for group in groups])
        coefficients = _legendre_fit()[1] @ np.concatenate([group.values for group in groups])
        moments = half * _legendre_transforms(half * times)
        for start in range(0, len(centres), _BATCH):
            batch = coefficients[start : start + _BATCH]
            phases = np.exp(-1j * np.outer(times, centres[start : start + _BATCH]))
            if len(batch) > total.shape[1]:  # sum over the longer axis first
                summed = (phases @ batch.reshape(len(batch), -1)).reshape(len(times), ORDER, -1)
                total += (moments[:, None, :] @ summed)[:, 0]
            else:
                weights = (phases[:, :, None] * moments[:, None, :]).reshape(len(times), -1)
                total += weights @ batch.reshape(weights.shape[1], -1)
    return total


@cache
def _legendre_fit(order: int = ORDER) -> tuple[RealArray, RealArray]:
    """Return Gauss nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = leggauss(order)
    return nodes, (np.arange(ORDER)[:, None] + 0.5) * legvander(nodes, ORDER - 1).T * weights


def _legendre_transforms(x: RealArray) -> ComplexArray:
    """Return ∫ P_k(u) exp(−ixu) du = 2(−i)^k j_k(x) for k < ORDER, faster than SciPy's j_k."""
    degrees = np.arange(ORDER)
    result = np.empty((len(x), ORDER), complex)
    small = x < ORDER  # where the upward recurrence is unstable
    nodes, fit = _legendre_fit(2 * ORDER)
    angles, weights = np.outer(x[small], nodes[ORDER:]), 2 * fit.T[ORDER:] / (degrees + 0.5)
    result[small, ::2] = np.cos(angles) @ weights[:, ::2]
    result[small, 1::2] = -1j * (np.sin(angles) @ weights[:, 1::2])

    large = x[~small]
    bessel = [np.cos(large) / large, np.sin(large) / large]
    for k in degrees[:-1]:
        bessel.append((2 * k + 1) / large * bessel[-1] - bessel[-2])
    result[~small] = 2 * (-1j) ** degrees * np.transpose(bessel[1:])
    return result
