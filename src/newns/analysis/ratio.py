"""How much of the hybridization one orbital carries."""

import numpy as np

from newns.arrays import Array, RealArray, antihermitian_part, generalized_eigh
from newns.errors import InputError, require_finite
from newns.model.model import Model

_FAR = 3000.0  # eV; past every valence band, and near enough for Σ to keep its digits
_LOWEST = 1e-9  # eV; where a leg starts when there is no broadening
_NO_COUPLING = 1e-9  # eV²


def hybridization_ratio(model: Model, window: tuple[float, float] = (-np.inf, 0.0)) -> RealArray:
    """Return ∫ Δ_μμ/S_eff,μμ dE / ∫ Tr(S_eff⁻¹Δ) dE for each of the model's orbitals, (n,).

    A ratio of 1 means that the orbital alone carries all of the coupling to the surface. The
    integrals run over the `window` in eV, by default the occupied states, and over both spins.
    """
    strength, total = _strength(model, window)
    own = np.einsum("sii->si", strength).real / np.einsum("sii->si", model.s_eff).real
    return np.asarray(own.sum(axis=0) / total)


def best_orbital(model: Model, window: tuple[float, float] = (-np.inf, 0.0)) -> tuple[float, Array]:
    """Return the largest ratio of any mixture of orbitals, and its coefficients (spin, n)."""
    strength, total = _strength(model, window)
    values, vectors = generalized_eigh(strength, model.s_eff)
    best = vectors[..., -1]
    largest = np.take_along_axis(best, abs(best).argmax(axis=1)[:, None], axis=1)
    return float(values[:, -1].sum() / total), best * abs(largest) / largest


def _strength(model: Model, window: tuple[float, float]) -> tuple[Array, float]:
    if not isinstance(model, Model):
        raise InputError(f"a {type(model).__name__} is not a model. Get one from newns.build.")
    strength = integrated_delta(model, *window)
    total = float(np.einsum("sii->", np.linalg.solve(model.s_eff, strength)).real)
    if total < _NO_COUPLING * np.linalg.cond(model.s_eff).max():
        raise InputError(
            f"Δ is zero from {window[0]:g} to {window[1]:g} eV, so the hybridization ratio is "
            "undefined. Use a window in which the adsorbate couples to the surface."
        )
    return strength, total


def integrated_delta(model: Model, low: float, high: float) -> Array:
    """Return ∫ Δ(E) dE in eV², (spin, n, n), with no energy grid. `low` may be −∞.

    Σ is analytic above the axis, so the path goes up, across and down, where Σ is smooth.
    """
    start = -_FAR if low == -np.inf else require_finite("the window's lower end", low)
    width = require_finite("the window's upper end", high) - start
    if width <= 0:
        raise InputError(f"the window {low:g} to {high:g} eV is empty. Give the lower end first.")
    floor = max(model.broadening, _LOWEST)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.linspace(0, np.log1p(width / floor), 2 + int(np.log1p(width / floor) / 1.5))
    heights = floor * np.exp(edges[:-1, None] + edges[1] * (nodes + 1) / 2).ravel()
    rises = 1j * heights * np.tile(weights, len(edges) - 1) * edges[1] / 2
    top = start + width * (nodes + 1) / 2 + 1j * (floor + width)
    z = np.r_[start + 1j * heights, top, high + 1j * heights]
    steps = np.r_[rises, weights * width / 2, -rises]
    integral = -antihermitian_part(np.einsum("z,szij->sij", steps, model.sigma(z)))
    if low == -np.inf:  # the Lorentzian tail, which falls as 1/E²
        integral += _FAR * model.delta([start])[:, 0]
    return integral if np.iscomplexobj(model.h_eff) else integral.real
