"""The Anderson–Newns model at one geometry."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import (
    Array,
    ComplexArray,
    RealArray,
    adjoint,
    antihermitian_part,
    generalized_eigh,
    hermitian_part,
)
from newns.errors import InputError, require_non_negative, require_positive, warn
from newns.files import PathLike
from newns.formatting import notebook_view
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.hdf5 import Stored, write_object, writing
from newns.model.levels import stable_eigenpairs
from newns.model.projection import choose_orbitals
from newns.model.recipe import Recipe
from newns.model.self_energy import Folded, Projected, SelfEnergy, along_line, dyson, support_of
from newns.model.source import Source
from newns.model.trust import coarse_mesh_warnings, swallowed_orbital_warnings

MODEL_VERSION = 1
MAX_SWEEP_ELEMENTS = 2**28
BLOCKS = ("h_eff", "s_eff", "h_aa", "s_aa")
_TINY_BROADENING = 1e-13  # eV; stands for 0⁺
_AS_RECORDED = Recipe()


def channel_phases(q: ComplexArray) -> RealArray:
    """Return each channel's share of η, in (−1, 0), for a stack of matrices Q.

    The roots of det(Re Q − x Im Q) = 0 are cotangents of the channels' phases. Im Q is positive
    definite above the real axis, so no phase needs unwrapping.
    """
    try:
        cotangents = generalized_eigh(hermitian_part(q), antihermitian_part(q))[0]
    except np.linalg.LinAlgError:
        raise InputError(
            "Δ + εS_eff is not positive here, so η is undefined. Use a larger broadening or, "
            "for a tabulated PDOS, a wider and finer table with Lorentzian smearing."
        ) from None
    return -np.arctan2(1, -cotangents) / np.pi


@dataclass(frozen=True, eq=False, repr=False)
class Model(Stored):
    """Q(z) = z S_eff − H_eff − Σ(z) = G(z)⁻¹, with Σ(E + iε) = Λ(E) − iΔ(E).

    Energies are in eV from the Fermi level. Arrays have spin first, of length 1 or 2, and each
    entry is for one spin. Get a model from `newns.build`, `newns.load` or one of its kin.

    Attributes:
        h_eff: the adsorbate's Hamiltonian after orthogonalisation, (spin, n, n).
        s_eff: its overlap, (spin, n, n).
        self_energy: Σ(z).
        broadening: the Lorentzian half-width ε.
        labels: a name for each orbital.
        h_aa: the adsorbate's Hamiltonian before orthogonalisation, averaged over k.
        s_aa: its overlap.
        basis: the orbitals as columns in the adsorbate's atomic orbitals, (spin, atomic, n).
        source: the structure and basis, for a model from DFT.
        settings: a record of how it was made. Changing it changes no result.
        origin: what it was made from.
        doubts: the warnings that arose in making it; see `warnings` for all of them.
    """

    h_eff: Array
    s_eff: Array
    self_energy: SelfEnergy
    broadening: float
    labels: tuple[str, ...]
    h_aa: Array
    s_aa: Array
    basis: Array
    source: Source | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    origin: Mapping[str, Any] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    recipe: Recipe = field(default=_AS_RECORDED, metadata={"derived": True})
    kind = "model"

    def __post_init__(self) -> None:
        if self.recipe is _AS_RECORDED:
            object.__setattr__(self, "recipe", Recipe.from_record(self.settings))
        object.__setattr__(self, "settings", {**self.settings, **self.recipe.record()})

    @classmethod
    def of(
        cls, h_eff: Array, s_eff: Array, self_energy: SelfEnergy, broadening: float, **known: Any
    ) -> "Model":
        """Make a model in its own orbitals, with defaults for the attributes that are not given."""
        size = h_eff.shape[-1]
        defaults: dict[str, Any] = {
            "labels": tuple(f"orbital {index}" for index in range(size)),
            "h_aa": h_eff,
            "s_aa": s_eff,
            "basis": np.tile(np.eye(size), (len(h_eff), 1, 1)),
        }
        return cls(h_eff, s_eff, self_energy, broadening, **(defaults | known))

    @property
    def size(self) -> int:
        """The number of adsorbate orbitals."""
        return int(self.h_eff.shape[-1])

    @property
    def spins(self) -> int:
        """1 for a restricted model, 2 for a polarised one."""
        return len(self.h_eff)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this model, in plain words."""
        return (
            *self.doubts,
            *coarse_mesh_warnings(self.recipe.level_spacing, self.broadening),
            *swallowed_orbital_warnings(self.s_eff, self.s_aa, self.labels),
        )

    def sigma(self, z: ArrayLike) -> ComplexArray:
        """Return Σ(z) in eV, (spin, nz, n, n), in the upper half-plane. No broadening is added."""
        points = self._points(z, complex)
        self._check_height(points.imag.min(initial=np.inf))
        return along_line(self.self_energy, points)

    def q(self, z: ArrayLike) -> ComplexArray:
        """Return Q(z) = z S_eff − H_eff − Σ(z) in eV, (spin, nz, n, n)."""
        return dyson(self._points(z, complex), self.h_eff, self.s_eff, self.sigma(z))

    def green(self, z: ArrayLike) -> ComplexArray:
        """Return G(z) = Q(z)⁻¹ in 1/eV, (spin, nz, n, n)."""
        return np.asarray(np.linalg.inv(self.q(z)), complex)

    def delta(self, energies: ArrayLike) -> Array:
        """Return the hybridization function Δ(E) = −Im Σ(E + iε) in eV, (spin, nE, n, n)."""
        return self._minus_imaginary(self.sigma(self._above(energies)))

    def level_shift(self, energies: ArrayLike) -> Array:
        """Return Λ(E) = Re Σ(E + iε) in eV, (spin, nE, n, n)."""
        return self._minus_imaginary(-1j * self.sigma(self._above(energies)))

    def pdos(self, energies: ArrayLike) -> Array:
        """Return −Im G(E + iε)/π in 1/eV, (spin, nE, n, n). It integrates to S_eff⁻¹."""
        return self._minus_imaginary(self.green(self._above(energies))) / np.pi

    def eta(self, energies: ArrayLike) -> RealArray:
        """Return η(E) = [arg det Q(E + iε) − arg det Q(−∞)]/π, of shape (spin, nE)."""
        return np.asarray(self.channel_phases(energies).sum(axis=-1))

    def channel_phases(self, energies: ArrayLike) -> RealArray:
        """Return each scattering channel's share of η, (spin, nE, n), in descending order."""
        return channel_phases(self.q(self._above(energies)))

    def levels(self) -> tuple[RealArray, Array]:
        """Return the eigenvalues (spin, n) and eigenvectors (spin, n, n) of (H_eff, S_eff)."""
        return stable_eigenpairs(self.h_eff, self.s_eff)

    def bare_levels(self) -> tuple[RealArray, Array]:
        """Return the eigenpairs of (H_aa, S_aa): the molecular orbitals that `project` counts."""
        return stable_eigenpairs(self.h_aa, self.s_aa)

    def project(self, orbitals: OrbitalsLike) -> "Model":
        """Return the model with Q → P†QP.

        `orbitals` holds indices of the eigenvectors of (H_aa, S_aa), from the lowest; or is
        "frontier", for the highest occupied and lowest empty sets; or is P itself, of shape
        (n, m) or (spin, n, m). Names such as "2p" or "5σ,2π*" stand for their indices.

        Reference orbitals have the indices of the free run's levels. Those that are left out
        join the bath, so that the result is a block of G.
        """
        given = self.recipe.reference
        chosen = choose_orbitals(orbitals, self.h_aa, self.s_aa, self.labels, self.source, given)
        warn(*chosen.warnings)
        p = chosen.orbitals
        self_energy: SelfEnergy = Projected(self.self_energy, p)
        recipe = replace(self.recipe, orbitals=self.recipe.kept(chosen.description))
        if given is not None:
            self_energy = Folded.of(self.self_energy, self.h_eff, self.s_eff, p)
            recipe = replace(recipe, reference=given.kept(p[0]))
        names: dict[str, Any] = {
            "labels": chosen.labels,
            "doubts": (*self.doubts, *chosen.warnings),
        }
        return replace(
            self, self_energy=self_energy, recipe=recipe, **names, **turned_blocks(self, p)
        )

    def with_broadening(self, broadening: float) -> "Model":
        """Return the same model seen with another ε, in eV. Nothing is recomputed."""
        check = require_non_negative if support_of(self.self_energy).continuum else require_positive
        self._check_height(check("the broadening", broadening))
        return replace(self, broadening=float(broadening))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `newns.load` opens."""
        with writing(path, "model", MODEL_VERSION) as file:
            write_object(file, self)

    def _check_height(self, height: float) -> None:
        if height < self.self_energy.floor * (1 - 1e-9):
            raise InputError(
                f"this model's self-energy is known only for Im z ≥ {self.self_energy.floor:g} eV. "
                "Use at least that broadening."
            )

    def _points(self, values: ArrayLike, dtype: type) -> Array:
        points = np.atleast_1d(values)
        numbers = "iuf" + "c" * (dtype is complex)
        if points.ndim != 1 or points.dtype.kind not in numbers or not np.isfinite(points).all():
            raise InputError("the energies must be a list of finite numbers, in eV.")
        if len(points) * self.h_eff.size > MAX_SWEEP_ELEMENTS:
            raise InputError(
                f"{len(points):,} energies are too many for {self.size} orbitals. "
                f"Ask for at most {MAX_SWEEP_ELEMENTS // self.h_eff.size:,} at a time."
            )
        return points.astype(dtype, copy=False)

    def _above(self, energies: ArrayLike) -> ComplexArray:
        return self._points(energies, float) + 1j * max(self.broadening, _TINY_BROADENING)

    def _minus_imaginary(self, matrices: ComplexArray) -> Array:
        if np.iscomplexobj(self.h_eff):
            return -antihermitian_part(matrices)
        symmetric: Array = matrices.imag + matrices.imag.swapaxes(-1, -2)
        symmetric *= -0.5
        return symmetric

    def __repr__(self) -> str:
        orbitals = ", ".join(self.labels[:6]) + ", …" * (self.size > 6)
        spin = "polarised" if self.spins == 2 else "restricted"
        return f"<Model of {orbitals}; {spin}, ε = {self.broadening:g} eV>"

    def _repr_html_(self) -> str:
        columns = [
            np.einsum("sii->is", m).real for m in (self.s_eff, self.h_eff, self.delta(0)[:, 0])
        ]
        rows = [
            [label, *(" / ".join(f"{v:.4f}" for v in column[i]) for column in columns)]
            for i, label in enumerate(self.labels)
        ]
        settings = ", ".join(f"{key}: {value}" for key, value in self.settings.items())
        header = ("Orbital", "S_eff", "H_eff (eV)", "Δ(E_F) (eV)")
        title = "Anderson–Newns model", f"ε = {self.broadening:g} eV"
        return notebook_view(*title, header, rows, [settings], self.warnings)


def turned_blocks(model: Model, p: Array) -> dict[str, Any]:
    """Return P†MP for each of a model's `BLOCKS`, and its basis, for orbitals P (spin, n, m)."""
    blocks = {name: hermitian_part(adjoint(p) @ getattr(model, name) @ p) for name in BLOCKS}
    return blocks | {"basis": model.basis @ p}


def keeping(model: Model, orbitals: OrbitalsLike) -> Model:
    """Return the projected model or, if all orbitals are kept, the model as it is."""
    choice = OrbitalChoice.parse(orbitals)
    return model if choice.is_all else model.project(choice)
