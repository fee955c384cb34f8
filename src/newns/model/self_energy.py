"""The self-energy protocol, and its implementations for poles and projections."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from newns.arrays import Array, ComplexArray, adjoint, hermitian_part, matrix_power
from newns.model.hdf5 import Stored
from newns.model.poles import PoleSum
from newns.model.spreading import chebyshev_basis

# A panel of half-width 4 Im z has ρ = 1.28, so that 112 nodes reach 1e-12.
_PANEL_WIDTH, _PANEL_NODES = 8, 112


@dataclass(frozen=True)
class Support:
    """Where the states behind Σ lie, in eV. The default, a flat band's, claims nothing.

    Attributes:
        continuum: whether Δ is smooth with no broadening.
        cut_off: whether Σ is unknown beyond the ends, as a table's is.
    """

    low: float = -math.inf
    high: float = math.inf
    continuum: bool = True
    cut_off: bool = False

    @classmethod
    def of_poles(cls, poles: PoleSum) -> "Support":
        """Span some poles. If there are none, `low` is above `high`."""
        energies = poles.energies
        return cls(energies.min(initial=math.inf), energies.max(initial=-math.inf), False)


class SelfEnergy(Protocol):
    """Σ(z), analytic in the upper half-plane."""

    @property
    def floor(self) -> float:
        """The least Im z at which Σ is known, in eV: 0, except for a tabulated PDOS."""

    @property
    def support(self) -> Support:
        """Where its states lie."""

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ in eV, of shape (spin, z, n, n), for a one-dimensional z."""

    def stored(self) -> Stored:
        """Return the same function as one of the kinds that a file can hold."""


def support_of(self_energy: SelfEnergy) -> Support:
    """Return the support, which a user's own self-energy need not state."""
    return getattr(self_energy, "support", Support())


@dataclass(frozen=True, eq=False)
class Bath(Stored):
    """Σ(z) = Σ_σ v_σ v_σ†/(z − E_σ): the poles are the bath's states, with couplings v."""

    poles: PoleSum
    kind = "bath"
    floor = 0.0

    @property
    def support(self) -> Support:
        """The bath's."""
        return Support.of_poles(self.poles)

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        return self.poles(z)


@dataclass(frozen=True, eq=False)
class InvertedGreen(Stored):
    """Σ(z) = z S_eff − H_eff − G(z)⁻¹, from the poles of G. Its rounding error grows as |z|."""

    h_eff: Array
    s_eff: Array
    green: PoleSum
    kind = "inverted-green"
    floor = 0.0

    @classmethod
    def of(cls, green: PoleSum) -> "InvertedGreen":
        """Take S_eff = M₀⁻¹ and H_eff = M₀⁻¹M₁M₀⁻¹ from the moments of G."""
        s_eff = hermitian_part(np.linalg.inv(green.weighted(np.ones_like(green.energies))))
        return cls(hermitian_part(s_eff @ green.weighted(green.energies) @ s_eff), s_eff, green)

    @property
    def support(self) -> Support:
        """That of G, which encloses it."""
        return Support.of_poles(self.green)

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        return dyson(z, self.h_eff, self.s_eff, np.linalg.inv(self.green(z)))


@dataclass(frozen=True, eq=False)
class Derived(Stored):
    """A self-energy that is made from another, and has its states and its floor."""

    parent: SelfEnergy

    @property
    def support(self) -> Support:
        """The parent's."""
        return support_of(self.parent)

    @property
    def floor(self) -> float:
        """The parent's."""
        return self.parent.floor


@dataclass(frozen=True, eq=False)
class Projected(Derived):
    """P†Σ(z)P, for `orbitals` P of shape (spin, n, m)."""

    orbitals: Array
    kind = "projected"

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        orbitals = self.orbitals[:, None]
        step = max(1, 2**23 // orbitals.shape[2] ** 2)  # the parent's matrices may be far larger
        parts = np.split(z, range(step, len(z), step))
        return np.concatenate(
            [adjoint(orbitals) @ self.parent(p) @ orbitals for p in parts], axis=1
        )


@dataclass(frozen=True, eq=False)
class Folded(Stored):
    """The Σ of a block of G: the orbitals that are left out have joined the bath.

    `whole` is the parent's Σ and `hamiltonian` its H, both in the first `kept` orbitals and then
    in orthonormal ones that are orthogonal to those. With X = H + Σ on the kept k and the rest r,
    this is Σ_kk + X_kr (z − X_rr)⁻¹ X_rk.
    """

    whole: Projected
    hamiltonian: Array
    kept: int
    kind = "folded"

    @classmethod
    def of(cls, parent: SelfEnergy, h: Array, s: Array, orbitals: Array) -> "Folded":
        """Keep the `orbitals` (spin, n, m) of a model with H_eff = h and S_eff = s."""
        kept = orbitals.shape[-1]
        rest = np.linalg.svd(s @ orbitals)[0][..., kept:]
        rest = rest @ matrix_power(adjoint(rest) @ s @ rest, -0.5)
        basis = np.concatenate([orbitals, rest], axis=-1)
        return cls(Projected(parent, basis), adjoint(basis) @ h @ basis, kept)

    @property
    def support(self) -> Support:
        """The parent's, and the levels that were left out."""
        own = self.whole.support
        levels = np.linalg.eigvalsh(self.hamiltonian[:, self.kept :, self.kept :])
        low, high = levels.min(initial=own.low), levels.max(initial=own.high)
        return own if own.cut_off else replace(own, low=low, high=high)

    @property
    def floor(self) -> float:
        """The parent's."""
        return self.whole.floor

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        sigma, k, r = self.whole(z), slice(self.kept), slice(self.kept, None)
        x = sigma + self.hamiltonian[:, None]
        rest = z[:, None, None] * np.eye(x.shape[-1] - self.kept) - x[..., r, r]
        return np.asarray(sigma[..., k, k] + x[..., k, r] @ np.linalg.solve(rest, x[..., r, k]))


def green_poles(self_energy: SelfEnergy, h_eff: Array, s_eff: Array) -> PoleSum | None:
    """Return the poles of G itself, where they are at hand: then nothing need be inverted."""
    if not isinstance(self_energy, InvertedGreen):
        return None
    same = np.array_equal(self_energy.h_eff, h_eff) and np.array_equal(self_energy.s_eff, s_eff)
    return self_energy.green if same else None


def bath_poles(self_energy: SelfEnergy) -> PoleSum | None:
    """Return the poles of Σ itself, where they are at hand: a finite bath's states."""
    if isinstance(self_energy, Projected) and (own := bath_poles(self_energy.parent)) is not None:
        amplitudes = own.amplitudes @ self_energy.orbitals.conj()
        return PoleSum.of(own.energies, amplitudes) if len(own.turns) == 1 else None
    return self_energy.poles if isinstance(self_energy, Bath) else None


def dyson(z: ComplexArray, h_eff: Array, s_eff: Array, other: ComplexArray) -> ComplexArray:
    """Return z S_eff − H_eff − other, which turns Σ into Q and Q into Σ."""
    result: ComplexArray = z[:, None, None] * s_eff[:, None]
    result -= h_eff[:, None]
    result -= other
    return result


def along_line(self_energy: SelfEnergy, z: ComplexArray) -> ComplexArray:
    """Return Σ(z), from fewer evaluations where z samples a horizontal line finely.

    At a height ε above its singularities Σ is smooth on the scale ε, so it can be interpolated.
    """
    height = z.imag[0] - self_energy.floor if len(z) > 2 * _PANEL_NODES else 0
    if height <= 0 or np.ptp(z.imag) > 0 or np.ptp(z.real) == 0:
        return self_energy(z)
    panels = math.ceil(np.ptp(z.real) / (_PANEL_WIDTH * height))
    if 1.5 * panels * _PANEL_NODES > len(z):
        return self_energy(z)
    edges = np.linspace(z.real.min(), z.real.max(), panels + 1)
    panel_of = np.searchsorted(edges[1:-1], z.real)
    members = [np.flatnonzero(panel_of == panel) for panel in range(panels)]
    ends = zip(members, edges, edges[1:], strict=False)
    fits = (chebyshev_basis(z.real[member], low, high, _PANEL_NODES) for member, low, high in ends)
    nodes, bases = zip(*fits, strict=True)
    samples = np.ascontiguousarray(self_energy(np.concatenate(nodes) + 1j * z.imag[0]))
    spins, _, size, _ = samples.shape
    flat = samples.view(float).reshape(spins, panels, _PANEL_NODES, -1)
    values = np.empty((spins, len(z), 2 * size**2))
    for panel, (member, basis) in enumerate(zip(members, bases, strict=True)):
        values[:, member] = basis @ flat[:, panel]
    return values.view(complex).reshape(spins, len(z), size, size)
