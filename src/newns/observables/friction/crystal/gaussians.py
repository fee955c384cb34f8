"""Gaussians as sums of a few complex poles, so that a Green's function can smear its states."""

import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from newns.arrays import Array, ComplexArray, RealArray
from newns.errors import InputError

_TOLERANCE = 3e-4  # of the peak; far from it the error is held down further
_MAX_SPAN = 60.0  # standard deviations between the lowest and the highest centre


@lru_cache(maxsize=16)
def gaussian_poles(
    centres: tuple[float, ...], widths: tuple[float, ...]
) -> tuple[ComplexArray, ComplexArray]:
    """Return points z above the real axis, and a, with δ_σ(e − E) = Σ_j a_j/(z_j − e) + c.c.

    There is one row of a for each pair of a centre E and a standard deviation σ.
    """
    centre, width = np.array(centres), np.array(widths)
    if np.ptp(centre) > _MAX_SPAN * width.min():
        raise InputError(
            f"a smearing of {width.min():g} eV is too small for energies that span "
            f"{np.ptp(centre):.2g} eV. Use a larger smearing, or a lower temperature or quantum."
        )
    near = [
        np.arange(centre.min() - 7 * sigma, centre.max() + 7 * sigma, sigma / 8)
        for sigma in np.geomspace(width.min(), width.max(), 2 + int(np.ptp(np.log2(width))))
    ]
    far = np.geomspace(abs(np.concatenate(near)).max(), 1e4, 60)[1:]
    grid = np.unique(np.concatenate([*near, far, -far]).round(9))
    shapes = np.exp(-0.5 * ((grid[:, None] - centre) / width) ** 2)
    # Far states have large matrix elements, so that even a faint tail would count.
    weights = 1 + abs(grid[:, None]).clip(max=100) / 3
    # Uneven shares keep the Gaussians from adding up to something smoother than each of them.
    mixture = shapes @ (1.5 + np.cos(np.arange(len(centre)) ** 2.0))
    for z in _candidates(grid, mixture, near):
        terms = 2 * weights / (z - grid[:, None])
        design = np.hstack([terms.real, -terms.imag])
        solution = np.linalg.lstsq(design, weights * shapes)[0]
        if abs(design @ solution - weights * shapes).max() < _TOLERANCE:
            break
    residues = solution[: len(z)] + 1j * solution[len(z) :]
    return z, (residues / (np.sqrt(2 * np.pi) * width)).T


def _candidates(grid: RealArray, mixture: RealArray, near: list[RealArray]) -> Iterator[Array]:
    """Yield ever larger sets of poles: those of rational fits, and at last rows above the grids."""
    from scipy.interpolate import AAA  # slow to import

    for digits in range(4, 13):
        # AAA may warn that it has not converged; the caller checks the error.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            poles = AAA(grid, mixture, rtol=10.0**-digits, max_terms=200, clean_up=False).poles()
        yield poles[poles.imag > np.diff(near[0][:2])]
    yield np.concatenate([row[::5] + 16j * (row[1] - row[0]) for row in near])
