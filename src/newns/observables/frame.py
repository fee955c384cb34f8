"""A model as the contour integrals see it: in orthonormal orbitals, along the imaginary axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from newns.arrays import Array, ComplexArray, adjoint
from newns.errors import InputError, require_non_negative, warn
from newns.model.model import Model
from newns.observables.matsubara import Rule, rule_to_infinity
from newns.units import BOLTZMANN

MAX_TEMPERATURE = 1e7  # K
_LEAST_REACH = 3e4  # eV; beyond the core levels of an all-electron surface


def thermal_energy(temperature_K: float) -> float:
    """Return kT in eV, for a temperature that makes sense."""
    if require_non_negative("the temperature", temperature_K) > MAX_TEMPERATURE:
        raise InputError(f"the temperature is {temperature_K:g} K. The limit is 10⁷ K.")
    return BOLTZMANN * float(temperature_K)


def require_model(model: Any) -> Model:
    """Return the argument, unless it is not a model."""
    if not isinstance(model, Model):
        raise InputError(f"a {type(model).__name__} is not a model. Get one from newns.build.")
    return model


@dataclass(frozen=True, eq=False)
class Frame:
    """The model in the eigenvectors of (H_eff, S_eff), where Q(z) = z − H − Σ(z)."""

    model: Model
    vectors: Array
    hamiltonian: Array

    @classmethod
    def of(cls, model: Model) -> "Frame":
        """Turn to the orbitals of `model.levels()`."""
        vectors = require_model(model).levels()[1]
        return cls(model, vectors, adjoint(vectors) @ model.h_eff @ vectors)

    def sigma(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z), (spin, nz, n, n).

        Below a table's own broadening it follows the line through Σ at one and two times that
        height. Δ/Im z can only fall with Im z, so the line never makes Δ negative.
        """
        floor = self.model.self_energy.floor
        sigma = self.model.sigma(z.real + 1j * z.imag.clip(floor))
        if np.any(low := z.imag < floor):
            slope = (self.model.sigma(z.real[low] + 2j * floor) - sigma[:, low]) / floor
            sigma[:, low] += slope * (z.imag[low] - floor)[:, None, None]
        turned: ComplexArray = adjoint(self.vectors)[:, None] @ sigma @ self.vectors[:, None]
        return turned

    def q(self, z: ComplexArray) -> ComplexArray:
        """Return Q(z), (spin, nz, n, n)."""
        diagonal = z[:, None, None] * np.eye(self.model.size)
        q: ComplexArray = diagonal - self.hamiltonian[:, None] - self.sigma(z)
        return q

    def green(self, z: ComplexArray) -> ComplexArray:
        """Return G(z), (spin, nz, n, n)."""
        return np.asarray(np.linalg.inv(self.q(z)), complex)

    def rule(self, broadening: float, temperature_K: float) -> Rule:
        """Return the frequencies ω_m + ε, and their weights, for a sum to infinity."""
        broadening = require_non_negative("the broadening", broadening)
        thermal, floor = thermal_energy(temperature_K), self.model.self_energy.floor
        if broadening + np.pi * thermal < floor * (1 - 1e-9):
            warn(
                f"The table is broadened by {floor:g} eV, so this result is extrapolated to a "
                f"broadening of {broadening:g} eV. It misses finer structure at the Fermi level."
            )
        scale = max(float(abs(self.hamiltonian).max()), broadening, np.pi * thermal)
        return rule_to_infinity(thermal, broadening, max(_LEAST_REACH, 200 * scale))
