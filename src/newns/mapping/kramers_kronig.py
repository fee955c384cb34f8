"""The paper's route: the model from a tabulated PDOS matrix alone."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from newns.arrays import Array, RealArray, adjoint, hermitian_part
from newns.errors import InputError, require_positive, warn
from newns.model.model import Model
from newns.model.tabulated import Tabulated, tail_shapes

MIN_ENERGIES = 50
MAX_TABLE_ELEMENTS = 2**28
_TAIL_TERMS = 6
_TAIL_SHARE = 0.08  # of the table, at each end, that is fitted as a tail
_TAIL_MISFIT = 0.02  # of the Lorentzian tail's height
_WIDTH_MISMATCH = 0.05


def from_pdos(energies: ArrayLike, pdos: ArrayLike, broadening: float) -> Model:
    """Return the model of a Lorentzian-broadened PDOS matrix, by the Kramers–Kronig relation.

    G(E + iε) = P∫ PDOS(E')/(E − E') dE' − iπ PDOS(E), and the PDOS's first two moments give
    S_eff and H_eff. The tails past the table's ends are continued analytically.

    Args:
        energies: (nE,), in eV from the Fermi level. They must span every state of the adsorbate,
            with a margin, in steps of ε/3 or less.
        pdos: for one spin, in 1/eV: (nE, n, n), (spin, nE, n, n), or (nE,) for one orbital.
        broadening: the Lorentzian half-width ε that the PDOS was made with, in eV.
    """
    broadening = require_positive("the broadening", broadening)
    grid, table, coarsest = _uniform(*_checked(energies, pdos), broadening)
    step = float(grid[-1] - grid[0]) / (len(grid) - 1)
    pole = complex(grid.mean(), -(grid[-1] - grid[0]) / 8)
    width = -pole.imag
    shapes = -tail_shapes(grid, pole, _TAIL_TERMS).imag / np.pi
    tails, doubts = _fit_tails(shapes, table, step, broadening / width, width)
    remainder = table - np.einsum("ep,spij->seij", shapes, tails, optimize=True)
    norm = step * remainder.sum(axis=1) + width * tails[:, 0]
    first = step * np.einsum("e,seij->sij", grid, remainder)
    first += width * (pole.real * tails[:, 0] + width * tails[:, 1])
    weights = np.linalg.eigvalsh(norm)
    if weights.min() <= 1e-12 * abs(weights).max():
        raise InputError(
            "the PDOS does not integrate to a positive definite matrix. "
            "Check its sign, and drop empty or repeated orbitals."
        )
    s_eff = hermitian_part(np.linalg.inv(norm))
    h_eff = hermitian_part(s_eff @ first @ s_eff)
    if coarsest > broadening / 2:
        doubts.append(
            f"The table's step, {coarsest:.2g} eV, is too coarse for a broadening of "
            f"{broadening:g} eV. Use a step of {broadening / 3:.2g} eV or less."
        )
    for doubt in doubts:
        warn(doubt)
    sigma = Tabulated(h_eff, s_eff, broadening, float(grid[0]), step, remainder, pole, tails)
    settings = {"route": "pdos", "range": [float(grid[0]), float(grid[-1])], "step": step}
    return Model.of(h_eff, s_eff, sigma, broadening, settings=settings, doubts=tuple(doubts))


def _checked(energies: ArrayLike, pdos: ArrayLike) -> tuple[RealArray, Array]:
    try:
        grid, table = np.asarray(energies, float), np.asarray(pdos) * np.float64(1)
    except (TypeError, ValueError):
        raise InputError("the energies and the PDOS must be arrays of numbers.") from None
    given = table.shape
    table = {1: table.reshape(1, -1, 1, 1), 3: table[None]}.get(table.ndim, table)
    if (
        grid.ndim != 1
        or table.ndim != 4
        or len(table) > 2
        or table.shape[1:3] != (len(grid), table.shape[3])
    ):
        raise InputError(
            f"the energies have shape {grid.shape} and the PDOS {given}. Give (nE,) and (nE, n, n)."
        )
    if len(grid) < MIN_ENERGIES or not table.size:
        raise InputError(f"the table has {len(grid)} energies. Give at least {MIN_ENERGIES}.")
    _check_size(table.size)
    if not (np.isfinite(grid).all() and np.isfinite(table).all()):
        raise InputError("the table holds NaN or infinity. Fill or remove those rows.")
    if abs(table - adjoint(table)).max() > 1e-4 * abs(table).max():
        raise InputError("the PDOS matrix is not Hermitian. Give both triangles.")
    if np.any(np.diff(grid) <= 0):
        order = np.argsort(grid)
        grid, table = grid[order], table[:, order]
    if np.any(np.diff(grid) == 0):
        raise InputError("an energy stands twice in the table. Give each once, with enough digits.")
    table = hermitian_part(table)
    return grid, table if table.imag.any() else table.real


def _check_size(elements: int) -> None:
    if elements > MAX_TABLE_ELEMENTS:
        raise InputError(
            f"the table needs {elements:,} numbers; the limit is {MAX_TABLE_ELEMENTS:,}. "
            "Use fewer orbitals or energies."
        )


def _uniform(grid: RealArray, table: Array, broadening: float) -> tuple[RealArray, Array, float]:
    """Return the table on even steps, and the step that it had where most of its weight lies."""
    even, step = np.linspace(grid[0], grid[-1], len(grid), retstep=True)
    if abs(grid - even).max() <= np.clip(_last_digit(grid), 1e-6 * step, 0.2 * step):
        return even, table, float(step)
    steps = np.gradient(grid)
    weights = abs(np.einsum("seii->e", table)) * steps
    count = max(len(grid), int(np.ptp(grid) / max(steps.min(), broadening / 10)) + 1)
    _check_size(count * table[:, 0].size)
    even = np.linspace(grid[0], grid[-1], count)
    typical = np.quantile(steps, 0.9, weights=weights + 1e-300, method="inverted_cdf")
    return even, CubicSpline(grid, table, axis=1)(even), float(typical)


def _last_digit(values: RealArray) -> float:
    """Return the unit that printed numbers were rounded to, or 0."""
    units = (10.0**-digits for digits in range(1, 9))
    return next((u for u in units if abs(values / u - np.rint(values / u)).max() < 1e-4), 0.0)


def _fit_tails(
    shapes: RealArray, table: Array, step: float, ratio: float, width: float
) -> tuple[Array, list[str]]:
    """Fit the table's ends, and compare them with the tails εM₀/πE² that a Lorentzian leaves.

    In terms of the coefficients C, that law reads: constraint · C = ratio × the table's integral.
    """
    spins, count, size, _ = table.shape
    ends = int(count * _TAIL_SHARE)
    rows = np.unique(np.linspace(0, ends - 1, 200).astype(int))
    rows = np.r_[rows, count - 1 - rows]
    design, data = shapes[rows], table[:, rows].swapaxes(0, 1).reshape(len(rows), -1)
    constraint = ratio * step * shapes.sum(axis=0)
    constraint[0] += width * (1 - ratio)
    target = ratio * step * table.sum(axis=1).ravel()

    free = np.linalg.lstsq(design, data)[0]
    height = np.linalg.norm(target) / constraint[0] * np.linalg.norm(design[:, 0])
    doubts = []
    if np.linalg.norm(design @ free - data) > _TAIL_MISFIT * height:
        tails = np.zeros_like(free)
        tails[0] = target / constraint[0]
        doubts.append(
            "The PDOS table's energy range is too narrow: there are states at or past its ends, "
            "so H_eff, S_eff and Δ are unreliable. Extend it well past the last state."
        )
    elif np.linalg.norm(constraint @ free - target) > _WIDTH_MISMATCH * np.linalg.norm(target):
        tails = free
        doubts.append(
            "The PDOS's tails are not those of Lorentzian smearing with the stated broadening. "
            "Gaussian or any other smearing gives a wrong Δ. Check the broadening, or make the "
            "PDOS again with Lorentzians over a wider range."
        )
    else:  # impose the law exactly, so that Σ vanishes at infinity
        slope = constraint[1:] / constraint[0]
        reduced = design[:, 1:] - np.outer(design[:, 0], slope)
        rest = np.linalg.lstsq(reduced, data - np.outer(design[:, 0], target / constraint[0]))[0]
        tails = np.vstack([target / constraint[0] - slope @ rest, rest])
    return tails.reshape(-1, spins, size, size).swapaxes(0, 1), doubts
