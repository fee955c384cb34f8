"""Real spherical harmonics, and how they turn."""

from functools import cache

import numpy as np
from scipy.special import sph_harm_y

from newns.arrays import RealArray


def real_harmonics(l: int, directions: RealArray) -> RealArray:
    """Return Y_lm for m = −l…l, of shape (points, 2l + 1), with positive leading coefficients."""
    x, y, z = directions.T
    m = np.arange(-l, l + 1)
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    values = sph_harm_y(l, abs(m), polar[:, None], azimuth[:, None])
    scale = np.where(m == 0, 1, np.sqrt(2) * (-1.0) ** m)
    return np.asarray(scale * np.where(m < 0, values.imag, values.real))


def rotation_matrix(l: int, rotation: RealArray) -> RealArray:
    """Return D with Y_m(R⁻¹r) = Σ_m' Y_m'(r) D_m'm, for a proper or improper Cartesian R."""
    directions, inverse = _samples(l)
    return inverse @ real_harmonics(l, directions @ rotation)


@cache
def _samples(l: int) -> tuple[RealArray, RealArray]:
    """Return directions that determine a harmonic of degree l, and the fit on them."""
    directions = np.random.default_rng(0).normal(size=(8 * l + 4, 3))
    return directions, np.asarray(np.linalg.pinv(real_harmonics(l, directions)), float)
