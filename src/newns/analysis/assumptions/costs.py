"""What an assumed form of Δ does to the hybridization energy and to the lifetime."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from newns.arrays import Array, ComplexArray, RealArray
from newns.errors import InputError, held_warnings
from newns.model.hdf5 import Stored
from newns.model.model import Model
from newns.model.self_energy import SelfEnergy, Support
from newns.observables.energy import hybridization_energy
from newns.observables.friction.formulas import friction

_OFF_AXIS = 1e-9  # eV


@dataclass(frozen=True, eq=False)
class Patched:
    """A self-energy whose broadened Δ has `change`, (spin, nE, n, n), added between `energies`.

    Σ(w + iε) gains (1/π) ∫ change(E)/(w − E) dE, taken exactly for straight segments.
    """

    parent: SelfEnergy
    energies: RealArray
    change: Array
    floor: float
    support = Support(0.0, 0.0)  # so that no band is cut off: only differences are taken

    def stored(self) -> Stored:
        """Refuse: a patch serves one comparison."""
        raise InputError("a model with an assumed Δ cannot be saved. Save the original.")

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        if not self.change.any():
            return self.parent(z)
        w = z.real + 1j * (z.imag - self.floor).clip(_OFF_AXIS)
        x = np.diff(self.energies) / (w[:, None] - self.energies[1:])
        # The series keeps the digits that the logarithm loses far from a segment.
        lower = x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
        near = abs(x) > 1e-3
        lower[near] = 1 - np.log(1 + x[near]) / x[near]
        whole = x * (1 - lower)
        weights = np.pad(lower, [(0, 0), (0, 1)]) + np.pad(whole - lower, [(0, 0), (1, 0)])
        added = np.tensordot(self.change, weights / np.pi, (1, 1)).transpose(0, 3, 1, 2)
        return np.asarray(self.parent(z) + added, complex)


def assuming(model: Model, energies: RealArray, delta: Array, diagonal: RealArray) -> Model:
    """Return the model whose `delta` over `energies` has the new `diagonal`, (spin, n, nE).

    The other elements keep their ratio to √(Δ_μμ Δ_νν), so that Δ stays positive. Λ follows by
    the Kramers–Kronig relation. H_eff, and Δ outside the window, stay as they are.
    """
    old, new = np.einsum("seii->sei", delta).real, diagonal.swapaxes(1, 2).clip(0)
    scale = np.sqrt(new / old.clip(1e-30))
    assumed = scale[..., :, None] * delta * scale[..., None, :]
    np.einsum("seii->sei", assumed)[:] = new
    patched = Patched(model.self_energy, energies, assumed - delta, model.broadening)
    return replace(model, self_energy=patched)


def energy_change(model: Model, assumed: Model) -> float | None:
    """Return the change of E_hyb in eV, or None if the model has no E_hyb.

    A patch is known only at the model's broadening. Models of different sizes are compared
    without any, since the energy of the Lorentzian tails does not cancel between them.
    """
    broadening = 0.0
    if isinstance(patch := assumed.self_energy, Patched):
        broadening = model.broadening
        # Both take the same route, so that a wide band's divergence cancels.
        model = replace(model, self_energy=replace(patch, change=0 * patch.change))
    with suppress(InputError), held_warnings():
        before, after = (hybridization_energy(m, broadening=broadening) for m in (model, assumed))
        return float(after - before)
    return None


def lifetime(pair: list[Model]) -> float | None:
    """Return the lifetime between two geometries in ps, by the phase formula, if there is one."""
    if len(pair) == 2 and not pair[0].recipe.reference:  # it would miss those orbitals' own motion
        with suppress(InputError), held_warnings():
            return float(friction(pair[0], pair[1], method="phase").lifetime)
    return None
