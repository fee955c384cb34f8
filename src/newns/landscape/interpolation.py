"""Cubic splines along a path that may have corners."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline, PPoly

from newns.errors import InputError

# Å. A position this close to an end is the end: sums of steps carry rounding errors.
END_TOLERANCE = 1e-9


def spline(coordinates: NDArray[np.float64], values: ArrayLike, corners: Sequence[int] = ()) -> PPoly:
    """Return the cubic spline through `values`, whose first axis runs along `coordinates`.

    It has two continuous derivatives, except at the points listed in `corners`: there the
    path turns, the slope really jumps, and one smooth curve would ring.
    """
    table = np.asarray(values)
    ends = [0, *sorted(corners), len(coordinates) - 1]
    legs = [
        CubicSpline(coordinates[first : last + 1], table[first : last + 1]).c
        for first, last in pairwise(ends)
    ]
    return PPoly(np.concatenate(legs, axis=1), coordinates)


def inside(coordinates: NDArray[np.float64], positions: ArrayLike) -> NDArray[np.float64]:
    """Return `positions` as an array, and refuse any that lies outside the scanned range."""
    wanted = np.asarray(positions, dtype=float)
    low, high = coordinates[0], coordinates[-1]
    outside = ~((wanted >= low - END_TOLERANCE) & (wanted <= high + END_TOLERANCE))
    if outside.any():
        raise InputError(
            f"The position {wanted[outside].flat[0]:g} Å is outside the scanned range, "
            f"{low:g} to {high:g} Å. Choose one inside it, or extend the scan."
        )
    return np.asarray(np.clip(wanted, low, high))
