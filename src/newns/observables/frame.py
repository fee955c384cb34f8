"""A model as the contour integrals see it: in orthonormal orbitals, along the imaginary axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from newns.arrays import Array, ComplexArray, adjoint
from newns.errors import InputError, require_non_negative, warn
from newns.model.model import Model
from newns.model.poles import PoleSum
from newns.model.self_energy import green_poles
from newns.model.spreading import sum_over_poles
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

    def sigma(self, z: Array) -> ComplexArray:
        """Return Σ(z), (spin, nz, n, n).

        Below a table's own broadening it follows the line through Σ at one and two times that
        height. Δ/Im z can only fall with Im z, so the line never makes Δ negative.
        """
        floor = self.model.self_energy.floor
        sigma = self.model.sigma(z.real + 1j * z.imag.clip(floor))
        if np.any(low := z.imag < floor):
            slope = (self.model.sigma(z.real[low] + 2j * floor) - sigma[:, low]) / floor
            sigma[:, low] += slope * (z.imag[low] - floor)[:, None, None]
        return np.asarray(adjoint(self.vectors)[:, None] @ sigma @ self.vectors[:, None])

    def q(self, z: Array) -> ComplexArray:
        """Return Q(z), (spin, nz, n, n)."""
        diagonal = z[:, None, None] * np.eye(self.model.size)
        return np.asarray(diagonal - self.hamiltonian[:, None] - self.sigma(z))

    def green(self, z: Array) -> ComplexArray:
        """Return G(z), (spin, nz, n, n)."""
        if (poles := self._green_poles) is None:
            return np.asarray(np.linalg.inv(self.q(z)), complex)
        inverse = np.linalg.inv(self.vectors)[:, None]
        return np.asarray(inverse @ poles(z) @ adjoint(inverse), complex)

    @property
    def _green_poles(self) -> PoleSum | None:
        return green_poles(self.model.self_energy, self.model.h_eff, self.model.s_eff)

    def green_columns(self, z: Array, spin: int, columns: Sequence[int]) -> ComplexArray:
        """Return some columns of one spin's G(z), (nz, n, columns)."""
        model, poles = self.model, self._green_poles
        if poles is None:
            return np.asarray(np.linalg.inv(self.q(z)[spin])[..., columns], complex)
        width = model.size * len(columns)
        turns = np.linalg.inv(self.vectors[spin]) @ poles.turns

        def residues(part: slice) -> Array:
            images = (turns @ poles.amplitudes[spin, part].T).T  # (poles, n, operations)
            products: Array = (images @ adjoint(images[:, columns])).reshape(-1, width) / len(turns)
            return products.real if poles.real else products

        summed = sum_over_poles(z, poles.energies[spin], residues, width)
        return summed.reshape(len(z), model.size, len(columns))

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
