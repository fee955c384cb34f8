"""Sums Σ_j W_j/(z − e_j) at many z, at a cost that hardly depends on the number of poles.

Seen from z, 1/(z − e) is a smooth function of e over any interval that z is not close to. The
poles in such an interval act like a few poles at its Chebyshev nodes.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from newns.arrays import Array, ComplexArray, RealArray

_DIGITS = math.log(1e12)
_MIN_NODES, _MAX_NODES = 12, 48
_BATCH = 2**21  # array elements held at once

Residues = Callable[[slice], Array]


def chebyshev_basis(
    points: RealArray, low: float, high: float, count: int
) -> tuple[RealArray, RealArray]:
    """Return `count` nodes in [low, high], and their Lagrange polynomials as (points, nodes)."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    nodes = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
    gaps = points[:, None] - nodes
    gaps[gaps == 0] = 1e-100
    terms = (-1.0) ** np.arange(count) * np.sin(angles) / gaps
    return nodes, terms / terms.sum(axis=1, keepdims=True)


def sum_over_poles(
    z: ComplexArray, energies: RealArray, residues: Residues, width: int
) -> ComplexArray:
    """Return Σ_j W_j/(z − e_j), of shape (z, width), to about 1e-12.

    The energies are sorted. `residues(part)` gives the rows W_j for a slice of them.
    """
    total = np.zeros((len(z), width), complex)
    nodes: list[RealArray] = []
    weights: list[Array] = []
    for part_nodes, part_weights in _equivalent_poles(z, energies, residues, width):
        nodes.append(part_nodes)
        weights.append(part_weights)
        if sum(map(len, nodes)) * width > _BATCH:
            _add_poles(total, z, np.concatenate(nodes), np.concatenate(weights))
            nodes, weights = [], []
    if nodes:
        _add_poles(total, z, np.concatenate(nodes), np.concatenate(weights))
    return total


def _equivalent_poles(
    z: ComplexArray, energies: RealArray, residues: Residues, width: int
) -> Iterator[tuple[RealArray, Array]]:
    pending = [(0, len(energies))] if len(energies) and len(z) else []
    while pending:
        start, stop = pending.pop()
        low, high = energies[start], energies[stop - 1]
        if stop - start <= _MIN_NODES:
            yield energies[start:stop], residues(slice(start, stop))
            continue
        high = max(high, low + 1e-11 * max(1, abs(low)))  # a degenerate set still needs an interval
        count = _nodes_needed(z, low, high)
        middle = int(np.searchsorted(energies, (low + high) / 2))
        if stop - start <= min(count, _MAX_NODES):
            yield energies[start:stop], residues(slice(start, stop))
        elif count > _MAX_NODES:
            middle = middle if start < middle < stop else (start + stop) // 2
            pending += [(start, middle), (middle, stop)]
        else:
            weights: Array = np.zeros(1)
            step = max(1, _BATCH // max(width, count) // 8)
            for first in range(start, stop, step):
                part = slice(first, min(first + step, stop))
                nodes, basis = chebyshev_basis(energies[part], low, high, int(count))
                weights = weights + basis.T @ residues(part)
            yield nodes, weights


def _nodes_needed(z: ComplexArray, low: float, high: float) -> int:
    """The error falls as ρ⁻ⁿ, with ρ from the ellipse about [low, high] through the nearest z."""
    reach = float((abs(z - low) + abs(z - high)).min()) / (high - low)
    return max(_MIN_NODES, math.ceil(_DIGITS / math.acosh(max(reach, 1 + 1e-9))))


def _add_poles(total: ComplexArray, z: ComplexArray, nodes: RealArray, weights: Array) -> None:
    step = max(16, 2**16 // len(nodes))  # keeps the kernel in the cache
    for start in range(0, len(z), step):
        part = slice(start, start + step)
        offset, height = z.real[part, None] - nodes, z.imag[part, None]
        lorentzian = np.square(offset)  # in place from here on: this loop is the cost of a sweep
        lorentzian += height * height
        np.reciprocal(lorentzian, out=lorentzian)
        offset *= lorentzian
        total[part] += offset @ weights - 1j * height * (lorentzian @ weights)
