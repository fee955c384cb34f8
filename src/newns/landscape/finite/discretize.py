"""Finite baths for models and landscapes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, overload

import numpy as np

from newns.arrays import Array, RealArray, adjoint, matrix_power
from newns.baths.rational import best_bath, sample_points, values_and_slopes
from newns.errors import InputError, held_warnings, require_positive, warn
from newns.landscape.contracts import Diabatic, Potential
from newns.landscape.finite.fixed_bath import discretize_landscape
from newns.landscape.finite.hamiltonian import FiniteLandscape
from newns.landscape.finite.on_grid import discretize_grid
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.landscape import Landscape
from newns.model.model import Model
from newns.model.poles import PoleSum
from newns.model.self_energy import Bath
from newns.observables.energy import hybridization_energy

MAX_BATH = 2000
MODEL_WINDOW, LANDSCAPE_WINDOW = 3.0, 0.3  # eV
# Errors above these get a warning.
ETA_TOLERANCE, DELTA_TOLERANCE = 0.01, 0.05

_FINITE_FORMS: dict[type, Callable[[Any, int, float], Diabatic]] = {
    Landscape: discretize_landscape,
    GridLandscape: discretize_grid,
}


@overload
def discretize(subject: Model, size: int = ..., *, window: float | None = ...) -> Model: ...
@overload
def discretize(
    subject: Landscape, size: int = ..., *, window: float | None = ...
) -> FiniteLandscape: ...
def discretize(
    subject: Model | Landscape, size: int = 200, *, window: float | None = None
) -> Model | FiniteLandscape:
    """Replace the continuum by at most `size` bath states for each spin.

    A model gives a model with the same orbitals and broadening, whose Σ(z) = Σ v v†/(z − E) is
    closest to the original within ±`window` (3 eV) of the Fermi level and on the imaginary axis.
    Its measured errors are in `settings["bath_error"]`.

    A landscape gives a `FiniteLandscape` for dynamics. Its bath energies are the same at every R,
    nearly even within ±`window` (0.3 eV), and geometric beyond. Its errors are in `errors`.
    """
    _check_bath(size, window)
    if isinstance(subject, GridLandscape):
        raise InputError(
            "a grid has no finite form to export. Discretize one of its `models`, or a landscape "
            "along one coordinate. Trajectories take the grid itself."
        )
    if isinstance(subject, Landscape):
        return discretize_landscape(subject, int(size), window or LANDSCAPE_WINDOW)
    if not isinstance(subject, Model):
        raise InputError(
            f"a {type(subject).__name__} has no continuum to replace. Give a model from "
            "newns.build, or a landscape."
        )
    return _discretize_model(subject, int(size), window or MODEL_WINDOW)


def diabatic_of(system: Potential, size: int, window: float | None = None) -> Diabatic:
    """Return the system itself if it has a finite Hamiltonian, and else discretize it."""
    if isinstance(system, Diabatic):
        return system
    if (make := _FINITE_FORMS.get(type(system))) is None:
        raise InputError(
            f"a {type(system).__name__} has no electronic Hamiltonian, only an energy and a "
            "friction. Use Born–Oppenheimer or Langevin dynamics."
        )
    _check_bath(size, window)
    return make(system, int(size), window or LANDSCAPE_WINDOW)


def _check_bath(size: int, window: float | None) -> None:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or not 0 < size <= MAX_BATH:
        raise InputError(f"the bath's size is {size!r}. Give a whole number from 1 to {MAX_BATH}.")
    if window is not None and not 1e-3 <= require_positive("the window", window) <= 1e3:
        raise InputError(f"the window is {window:g} eV. Give one from 0.001 to 1000 eV.")


def _discretize_model(model: Model, size: int, window: float) -> Model:
    # Each sample point gives 2n vectors. Take some more than are kept, so that there is a choice.
    resolution = window / max(0.35 * size / model.size, 2)
    # A finite bath is a row of spikes: a model that had no broadening needs one now.
    broadening = model.broadening or resolution
    floor = model.self_energy.floor
    z = sample_points(window, max(resolution, window / 300)) + 1j * floor
    to_orthonormal, back = matrix_power(model.s_eff, -0.5), matrix_power(model.s_eff, 0.5)
    values, slopes = (
        to_orthonormal[:, None] @ table @ to_orthonormal[:, None]
        for table in values_and_slopes(model.sigma, z, floor)
    )
    baths = [best_bath(z, *tables, size) for tables in zip(values, slopes, strict=True)]
    energies, couplings = _stacked(baths)
    finite = replace(
        model,
        self_energy=Bath(PoleSum.of(energies, (back @ couplings).swapaxes(1, 2))),
        broadening=broadening,
    )
    error = bath_error(replace(model, broadening=broadening), finite, window)
    doubt = (
        f"With {energies.shape[1]} bath states, η is off by up to {error['eta']:.2g} and Δ by "
        f"{error['delta']:.0%} within ±{window:g} eV. Use more states or fewer orbitals."
    )
    doubts = [doubt] if error["eta"] > ETA_TOLERANCE or error["delta"] > DELTA_TOLERANCE else []
    warn(*doubts)
    about = {"bath_size": energies.shape[1], "bath_window": window, "bath_error": error}
    return replace(finite, recipe=replace(model.recipe, **about), doubts=(*model.doubts, *doubts))


def _stacked(baths: list[tuple[RealArray, Array]]) -> tuple[RealArray, Array]:
    """Give both spins one length, with uncoupled empty states where one needs fewer."""
    size = max(len(energies) for energies, _ in baths)
    return (
        np.array([np.r_[e, np.full(size - len(e), 1 + e.max(initial=0))] for e, _ in baths]),
        np.array([np.pad(v, ((0, 0), (0, size - len(e)))) for e, v in baths]),
    )


def bath_error(model: Model, finite: Model, window: float) -> dict[str, Any]:
    """Return the errors of E_hyb and, within ±window, of η and of Δ relative to its norm."""
    count = min(2 * int(4 * window / model.broadening) + 41, 2001)
    energies = np.linspace(-window, window, count)
    to_orthonormal = matrix_power(model.s_eff, -0.5)[:, None]
    exact, found = (
        adjoint(to_orthonormal) @ m.delta(energies) @ to_orthonormal for m in (model, finite)
    )
    sizes, errors = (np.linalg.norm(d, axis=(-2, -1)) for d in (exact, found - exact))
    with held_warnings():  # those about a wide band's or a table's own E_hyb
        energy_error = abs(hybridization_energy(finite) - hybridization_energy(model))
    return {
        "eta": float(abs(finite.eta(energies) - model.eta(energies)).max()),
        "delta": float((errors / np.maximum(sizes, 1e-9)).max()),
        "hybridization_energy_eV": energy_error,
    }
