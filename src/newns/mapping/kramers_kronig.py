"""The paper's route: the model from a tabulated PDOS matrix alone."""

import math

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
_TAIL_SHARE = 0.05  # of the table, at each end, that is fitted as a tail
_WIDTH_MISMATCH = 0.15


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
    pole = _tail_pole(grid, table, max(2 * broadening, 10 * step))
    scale = -pole.imag
    width, doubts = _tail_width(grid, table, broadening)
    # Ends that are not tails say nothing of what lies beyond: keep the leading term alone.
    shapes = -tail_shapes(grid, pole, 1 if width is None else _TAIL_TERMS).imag / np.pi
    ratio = min(broadening if width is None else width, scale) / scale
    tails = _fit_tails(shapes, table, step, ratio, scale)
    remainder = table - np.einsum("ep,spij->seij", shapes, tails, optimize=True)
    norm = step * remainder.sum(axis=1) + scale * tails[:, 0]
    first = step * np.einsum("e,seij->sij", grid, remainder)
    first += scale * (pole.real * tails[:, 0] + scale * tails[:, 1:2].sum(axis=1))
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
    warn(*doubts)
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
    fits = grid.ndim == 1 and table.shape[1:] == (len(grid), table.shape[-1], table.shape[-1])
    if not fits or len(table) > 2:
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
    if np.einsum("seii->", table[:, 1:-1]).real <= 0:
        raise InputError("the PDOS has no positive definite weight. Check its sign and columns.")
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


def _tail_pole(grid: RealArray, table: Array, least_depth: float) -> complex:
    """Return the point about which the tails expand fastest: the PDOS's centre, less i × spread."""
    weights = abs(np.einsum("seii->e", table)) + 1e-300
    centre = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
    return complex(centre, -least_depth - spread)


def _tail_width(grid: RealArray, table: Array, broadening: float) -> tuple[float | None, list[str]]:
    """Return the Lorentzian half-width that explains both ends of the table, if one does.

    Far from all states the PDOS is (ε/π) ∫ PDOS(e)/(E − e)² de.
    """
    ends = math.ceil(len(grid) * _TAIL_SHARE)
    total = np.einsum("seii->e", table).real
    inner, step = slice(ends, -ends), grid[1] - grid[0]
    low, high = (
        float(np.pi * total[end] / (step * total[inner] @ (grid[end] - grid[inner]) ** -2.0))
        for end in (0, -1)
    )
    width = (low + high) / 2
    if max(abs(low - broadening), abs(high - broadening)) < _WIDTH_MISMATCH * broadening:
        return broadening, []
    if max(low, high) < broadening:
        return max(width, 0.0), [
            "The PDOS's tails are weaker than those of Lorentzian smearing with the stated "
            "broadening. Gaussian or any other smearing gives a wrong Δ. Check the broadening, "
            "or make the PDOS again with Lorentzians."
        ]
    lorentzian = abs(low - high) < _WIDTH_MISMATCH * width and width < np.ptp(grid) / 100
    return width if lorentzian else None, [
        "The PDOS table's energy range is too narrow, or its Lorentzian broadening is larger "
        "than stated: its ends hold too much weight, so H_eff, S_eff and Δ are unreliable. "
        "Extend the table well past the last state, and check the broadening."
    ]


def _fit_tails(shapes: RealArray, table: Array, step: float, ratio: float, scale: float) -> Array:
    """Fit `shapes` to the table's ends, with the leading tail fixed by the whole norm M₀.

    `scale` is the shapes' Γ and `ratio` is ε/Γ. The law Γ²C₁ = εM₀ makes Σ vanish at infinity;
    as M₀ includes the tails, it is a linear constraint on all the coefficients C.
    """
    spins, count, size, _ = table.shape
    rows = np.unique(np.linspace(0, count * _TAIL_SHARE, 200).astype(int))
    rows = np.r_[rows, count - 1 - rows]
    design, data = shapes[rows], table[:, rows].swapaxes(0, 1).reshape(len(rows), -1)
    constraint = ratio * step * shapes.sum(axis=0)
    constraint[0] += scale * (1 - ratio)
    leading = ratio * step * table.sum(axis=1).ravel() / constraint[0]
    slope = constraint[1:] / constraint[0]
    reduced = design[:, 1:] - np.outer(design[:, 0], slope)
    rest = np.linalg.lstsq(reduced, data - np.outer(design[:, 0], leading))[0]
    tails = np.vstack([leading - slope @ rest, rest])
    return tails.reshape(-1, spins, size, size).swapaxes(0, 1)
