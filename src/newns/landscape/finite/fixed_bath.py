"""A landscape on a bath whose energies do not move.

The bath stands for the broadened model, G(E + iε). Its couplings carry Im Q = Δ + εS_eff, which
is smooth between the levels of the k-mesh, and from which friction is computed.
"""

from dataclasses import replace

import numpy as np

from newns.arrays import RealArray, generalized_eigh, matrix_power
from newns.baths.quadrature import channel_grid
from newns.errors import InputError, warn
from newns.landscape.channels import channel_couplings
from newns.landscape.finite.hamiltonian import FiniteLandscape
from newns.landscape.interpolation import PositiveSpline, subdivided
from newns.landscape.landscape import Landscape
from newns.observables.energy import hybridization_energy

KNOT_SPACING = 0.025  # Å
LEAST_KNOTS = 16
MOST_CHECKED_POINTS = 24
FRICTION_TOLERANCE = 0.2
MAX_COUPLINGS = 2**25


def discretize_landscape(landscape: Landscape, size: int, window: float) -> FiniteLandscape:
    """Return the finite landscape, with the V_N that makes its ground state E_DFT."""
    if np.iscomplexobj(landscape.h_eff):
        raise InputError("the orbitals are complex, and a finite landscape is real. Use real ones.")
    knots = _knots(landscape.coordinates)
    to_orthonormal = matrix_power(landscape.s_eff_at(knots), -0.5)
    if landscape.has_surface:
        energies, block, couplings = _with_bath(landscape, knots, to_orthonormal, size, window)
    else:
        block = to_orthonormal @ landscape.h_eff_at(knots) @ to_orthonormal
        energies, couplings = np.zeros(0), np.zeros((*block.shape[:-1], 0))
    finite = FiniteLandscape(
        knots,
        landscape.mass,
        energies,
        block,
        couplings,
        bare_potential=np.zeros(len(knots)),
        electrons=(0,) * landscape.spins,
        degeneracy=2 // landscape.spins,
        corners=tuple(np.searchsorted(knots, landscape.coordinates[[*landscape.corners]]).tolist()),
        labels=landscape.labels,
        settings={**landscape.settings, "bath_size": len(energies), "bath_window": window},
    )
    finite = replace(finite, electrons=_electrons(landscape, finite))
    bare = landscape.dft_energy_at(knots) - finite.ground_state_energy_at(knots)
    finite = replace(finite, bare_potential=bare)
    errors = _errors(landscape, finite)
    if errors.get("friction", 0) > FRICTION_TOLERANCE:
        warn(
            f"With {finite.bath_size} bath states, the levels at the Fermi level are "
            f"{errors['level_spacing_eV']:.2g} eV apart, and the friction is off by up to "
            f"{errors['friction']:.0%} of its peak. Use more states or fewer orbitals."
        )
    return replace(finite, errors=errors)


def _knots(points: RealArray) -> RealArray:
    """Add knots between the DFT points: the channels turn, and V_N bends, on a finer scale."""
    span = float(np.ptp(points))
    return subdivided(points, max(min(KNOT_SPACING, span / LEAST_KNOTS), span / 1000))


def _with_bath(
    landscape: Landscape, knots: RealArray, to_orthonormal: RealArray, size: int, window: float
) -> tuple[RealArray, RealArray, RealArray]:
    """Return the bath's energies, the adsorbate block and the couplings."""
    orbitals = len(landscape.labels)
    grid = channel_grid(size, orbitals, window)
    if to_orthonormal[..., 0].size * size > MAX_COUPLINGS:
        raise InputError(
            f"the couplings along this path would take over {MAX_COUPLINGS * 8 // 2**20} MB, "
            "the limit. Use a smaller bath, or keep fewer orbitals."
        )
    weights = landscape.along(grid.weights)
    weights = PositiveSpline(landscape.coordinates, weights, landscape.corners)(knots)
    weights = to_orthonormal[:, :, None] @ weights @ to_orthonormal[:, :, None]
    re_q, im_q = (to_orthonormal @ q @ to_orthonormal for q in landscape.fermi_q_at(knots))
    couplings = channel_couplings(weights, re_q, im_q)
    # The block takes up the error of the bath's Λ, so that Re Q is exact at the Fermi level.
    block = np.einsum("...jab,j->...ab", weights, 1 / grid.energies) - re_q
    couplings = couplings.swapaxes(2, 3).reshape(*re_q.shape[:3], -1)
    return grid.energies.repeat(orbitals), block, couplings


def _electrons(landscape: Landscape, finite: FiniteLandscape) -> tuple[int, ...]:
    """Count each spin's levels below the Fermi level, at the most stable point."""
    point = int(landscape.dft_energy.argmin())
    if landscape.has_surface:
        levels = np.linalg.eigvalsh(finite.hamiltonian_at(landscape.coordinates[point]))
    else:
        levels = landscape.along(lambda model: generalized_eigh(model.h_eff, model.s_eff)[0])[point]
    return tuple(np.sum(levels < 0, axis=-1).tolist())


def _errors(landscape: Landscape, finite: FiniteLandscape) -> dict[str, float]:
    """Measure the finite landscape against the continuum. docs/tasks/export.md lists the keys."""
    last = len(landscape.models) - 1
    points = np.unique(np.linspace(0, last, MOST_CHECKED_POINTS).round().astype(int))
    positions = landscape.coordinates[points]
    own = finite.bare_potential_at(positions)
    between = ((finite.coordinates[:-1] + finite.coordinates[1:]) / 2)[::5]
    misses = finite.ground_state_energy_at(between) - landscape.dft_energy_at(between)
    errors = {
        "ground_state_eV": abs(misses).max(),
        "bare_potential_gap_unbroadened_eV": np.ptp(own - landscape.bare_potential[points]),
    }
    errors["bare_potential_gap_eV"] = errors["bare_potential_gap_unbroadened_eV"]
    if landscape.has_surface:
        models = [landscape.models[point] for point in points]
        broadened = [hybridization_energy(model, broadening=model.broadening) for model in models]
        errors["bare_potential_gap_eV"] = np.ptp(own - landscape.dft_energy[points] + broadened)
        spacing = errors["level_spacing_eV"] = 2 * abs(finite.bath_energies).min()
        exact = landscape.model_friction_at(positions)
        found = finite.golden_rule_friction_at(positions, 0.7 * spacing)
        errors["friction"] = abs(found - exact).max() / max(exact.max(), 1e-6)
    return {name: float(value) for name, value in errors.items()}
