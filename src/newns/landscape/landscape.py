"""Models along one coordinate, with the bare nuclear potential."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from newns.arrays import Array, IntArray, RealArray
from newns.electronic.adsorbate import Selection
from newns.electronic.calculation import Calculation
from newns.errors import InputError, naming, warn
from newns.files import PathLike
from newns.formatting import notebook_view
from newns.landscape.channels import fermi_q
from newns.landscape.contracts import Space
from newns.landscape.energies import (
    hybridization_energies,
    is_molecule,
    level_offsets,
    total_energies,
)
from newns.landscape.formats import LANDSCAPE_VERSION, write_points
from newns.landscape.interpolation import PositiveSpline, gap_warnings, inside, spline
from newns.landscape.lone import LONE_SOURCE, mismatch_doubts
from newns.landscape.lone_curve import LoneCurve, LoneSampler
from newns.landscape.path import checked_corners, measure_path, order_of
from newns.landscape.points import Builder, each_point, followed, source_of, spin_onsets, stacked
from newns.model.choice import OrbitalsLike
from newns.model.hdf5 import writing
from newns.model.model import Model
from newns.model.trust import first_of_each_kind
from newns.observables.friction.moving_bath import moving_bath_doubts
from newns.observables.friction.scattering import SCATTERING, channel_slopes

FRICTION_METHODS = tuple(SCATTERING)
_ONSET_WIDTH = 0.2  # Å, of the peak of friction where the spin polarisation sets in


@dataclass(frozen=True, eq=False, repr=False)
class Landscape:
    """The whole Hamiltonian along a coordinate R: H_eff, S_eff, Δ and V_N = E_DFT − E_hyb.

    Energies are in eV and 0 at the first point. The `*_at` methods are cubic splines through the
    points: they take positions of any shape, which leads the result's shape, and the order of the
    derivative, and refuse to extrapolate. If any point is polarised, every array has two spins.

    Attributes:
        coordinates: (points,), increasing, in Å.
        mass: in amu, such that m ΔR² = Σ m_i |Δr_i|².
        models: one for each point, in orbitals that follow the path.
        hybridization_energy: E_hyb, (points,), for both spins, at T = 0 with no broadening.
        corners: the points at which slopes jump: the path turns, or the polarisation sets in.
        coordinate_name: for tables and figures.
        lone: the lone golden rule along the path, if the runs gave it; see `friction_at`.
        doubts: the warnings that arose in making it; see `warnings` for all of them.
    """

    coordinates: RealArray
    mass: float
    models: tuple[Model, ...]
    hybridization_energy: RealArray
    corners: tuple[int, ...] = ()
    coordinate_name: str = "path length"
    lone: LoneCurve | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def from_calculations(
        cls,
        calcs: Iterable[Any],
        adsorbate: Selection | None = None,
        *,
        orbitals: OrbitalsLike = None,
        coordinates: ArrayLike | None = None,
        coordinate_name: str | None = None,
        mass: float | None = None,
        corners: Iterable[int] | None = None,
        bulk: Calculation | None = None,
        lone: bool = True,
        **options: Any,
    ) -> "Landscape":
        """Build the landscape of finished runs, which may come from a generator.

        Args:
            calcs: from `newns.read`, in their order along the path. Each may be a tuple of the
                run and its twin, about 0.02 Å further along, which gives the lone friction there.
            adsorbate: as for `build`. If it is every atom, there is no surface and Δ = 0.
            orbitals: as for `project`; all by default. E_hyb and V_N depend on them.
            coordinates: one for each run, in Å, by which the points are sorted. By default,
                the length along the path from the first.
            coordinate_name: such as "height".
            mass: in amu; from the geometries by default.
            corners: where splines break; from the geometries and the spins by default.
            bulk: a run of the metal, to which each slab is joined; see `semi_infinite`.
            lone: whether to find the lone golden rule, from twins or else between neighbours.
            **options: `scheme`, `lateral`, `kmesh`, `broadening`, `symmetry` and `reference`.
        """
        builder, sampler = Builder(options, orbitals), LoneSampler(order_of(coordinates))
        models = []
        for index, point in enumerate(each_point(calcs, adsorbate, bulk)):
            with naming(point.name):
                models.append(builder.model(point))
                if lone and point.has_surface:
                    sampler.add(index, point)
        path = measure_path([source_of(model).atoms for model in models], coordinates, mass)
        whole = tuple(models[point] for point in path.order)
        ordered = _projected(whole, builder.left_to_choose)
        if corners is None:
            corners = [*path.corners, *(point for step in spin_onsets(whole) for point in step)]
        breaks = checked_corners(corners, len(models))
        curve, doubts = sampler.curve(path, checked_corners([*breaks, *path.corners], len(models)))
        landscape = cls(
            path.coordinates,
            path.mass,
            ordered,
            hybridization_energies(ordered),
            breaks,
            coordinate_name or ("path length" if coordinates is None else "coordinate"),
            curve,
            (*path.doubts, *doubts),
        )
        warn(*landscape.warnings)
        return landscape

    def project(self, orbitals: OrbitalsLike) -> "Landscape":
        """Return the landscape of fewer orbitals, with its own E_hyb and V_N.

        `orbitals` is as for `Model.project`. They are chosen at the point of lowest E_DFT, and
        followed from there by overlap, whatever their indices become.
        """
        models = _projected(self.models, orbitals)
        return replace(self, models=models, hybridization_energy=hybridization_energies(models))

    @property
    def space(self) -> Space:
        """The one coordinate, with its mass and range."""
        return Space.line(self.coordinate_name, self.mass, self.coordinates)

    @property
    def friction_source(self) -> str:
        """The friction that trajectories feel."""
        return LONE_SOURCE if self.lone else "none" if self._has_reference else "channels"

    @property
    def friction_methods(self) -> tuple[str, ...]:
        """Those of `friction_at` that hold for this landscape."""
        of_model = FRICTION_METHODS if self.has_surface and not self._has_reference else ()
        return ("lone", *of_model) if self.lone else of_model

    @property
    def spins(self) -> int:
        """2 if any point is polarised, else 1."""
        return max(model.spins for model in self.models)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the orbitals that E_hyb and V_N refer to."""
        return self.models[0].labels

    @property
    def has_surface(self) -> bool:
        """False for a free molecule, whose Δ and friction are 0."""
        return not is_molecule(self.models[0])

    @property
    def settings(self) -> dict[str, Any]:
        """The choices that all points share."""
        first = self.models[0]
        names = ("adsorbate", "scheme", "lateral", "kmesh", "orbitals")
        shared = {name: value for name, value in first.recipe.record().items() if name in names}
        return {**shared, "broadening": first.broadening}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons for doubt. Of the points' that differ only in a number, the first."""
        kinds = first_of_each_kind(text for model in self.models for text in model.warnings)
        onsets = [
            f"The spin polarisation sets in between {self.coordinates[low]:g} and "
            f"{self.coordinates[high]:g} Å. The friction there, and the energy lost in crossing, "
            "depend on the length of that step. Add points in it to see by how much."
            for low, high in spin_onsets(self.models)
        ]
        return (*kinds, *self.doubts, *gap_warnings(self.coordinates), *onsets)

    @cached_property
    def dft_energy(self) -> RealArray:
        """E_DFT, (points,)."""
        energies = total_energies(self.models)
        return np.asarray(energies - energies[0])

    @property
    def bare_potential(self) -> RealArray:
        """V_N = E_DFT − E_hyb, (points,)."""
        return self.dft_energy - self.hybridization_energy

    @cached_property
    def excited_energy(self) -> RealArray:
        """A free molecule's E_DFT plus its HOMO–LUMO gap, (points,), from E_DFT at the first."""
        if self.has_surface:
            raise InputError("a metal has no gap, so only a free molecule has an excited state.")
        levels = self.along(lambda model: model.levels()[0])
        highest = np.where(levels < 0, levels, -np.inf).max(axis=-1)
        gaps = (np.where(levels < 0, np.inf, levels).min(axis=-1) - highest).min(axis=-1)
        if not np.isfinite(gaps).all():
            raise InputError("an excited state needs a filled and an empty orbital. Keep both.")
        return np.asarray(self.dft_energy + gaps)

    @cached_property
    def h_eff(self) -> Array:
        """H_eff, (points, spin, n, n). A free molecule's is from the first point's Fermi level."""
        offsets = level_offsets(self.models)[:, None, None, None]
        return np.asarray(self.along(lambda model: model.h_eff) + offsets * self.s_eff)

    @cached_property
    def s_eff(self) -> Array:
        """S_eff, (points, spin, n, n)."""
        return self.along(lambda model: model.s_eff)

    def delta(self, energies: ArrayLike) -> Array:
        """Return Δ(E, R) at the points, (points, spin, nE, n, n)."""
        return self.along(lambda model: model.delta(energies))

    def friction(self, method: str = "channels") -> RealArray:
        """Return `friction_at` the points, (points,). At a corner it is that of the next leg."""
        return self.friction_at(self.coordinates, method)

    def along(self, quantity: Callable[[Model], Array]) -> Array:
        """Stack an array with spin first over the points. A restricted one counts for both."""
        return stacked(self.models, quantity)

    def dft_energy_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return E_DFT, of shape (...)."""
        return self._at(spline, self.dft_energy, positions, derivative)

    def hybridization_energy_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return E_hyb, of shape (...)."""
        return self._at(spline, self.hybridization_energy, positions, derivative)

    def bare_potential_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return V_N, of shape (...)."""
        return self._at(spline, self.bare_potential, positions, derivative)

    def excited_energy_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return a free molecule's excited state, of shape (...)."""
        return self._at(spline, self.excited_energy, positions, derivative)

    def h_eff_at(self, positions: ArrayLike, derivative: int = 0) -> Array:
        """Return H_eff, (..., spin, n, n)."""
        return self._at(spline, self.h_eff, positions, derivative)

    def s_eff_at(self, positions: ArrayLike, derivative: int = 0) -> Array:
        """Return S_eff, (..., spin, n, n). It stays positive between the points."""
        return self._at(PositiveSpline, self.s_eff, positions, derivative)

    def delta_at(self, positions: ArrayLike, energies: ArrayLike, derivative: int = 0) -> Array:
        """Return Δ(E, R), (..., spin, nE, n, n). It stays positive between the points."""
        return self._at(PositiveSpline, self.delta(energies), positions, derivative)

    def fermi_q_at(self, positions: ArrayLike, derivative: int = 0) -> tuple[Array, Array]:
        """Return Re Q and Im Q at z = iε, each (..., spin, n, n): all that friction depends on."""
        re_q, im_q = self._fermi_q
        return (
            self._at(spline, re_q, positions, derivative),
            self._at(PositiveSpline, im_q, positions, derivative),
        )

    def friction_at(self, positions: ArrayLike, method: str = "channels") -> RealArray:
        """Return the rate γ at which motion along the path loses its energy, in 1/ps, (...).

        "channels" is γ = (πħ/m) Σ_spin Σ_c (dη_c/dR)², and "phase" is (πħ/m) Σ_spin (dη/dR)²:
        both are properties of the model. "lone" is the golden rule that trajectories feel.
        """
        if method == "lone":
            if self.lone is None:
                raise InputError(
                    "this landscape has no lone friction, which needs H(R) of a surface. Make it "
                    "again from runs in an atomic basis, with twins if its steps are long."
                )
            return self.lone(inside(self.coordinates, positions))
        rates = self.model_friction_at(positions, method)
        warn(*self._bath_doubts)
        return rates

    def model_friction_at(self, positions: ArrayLike, method: str = "channels") -> RealArray:
        """Return the friction that the model's electrons exert, whether or not it is right."""
        if method not in FRICTION_METHODS:
            raise InputError(
                f"there is no method '{method}' along a path. Use lone, phase or channels."
            )
        if not self.has_surface:
            return np.zeros_like(inside(self.coordinates, positions))
        slopes = channel_slopes(*self.fermi_q_at(positions), *self.fermi_q_at(positions, 1))
        return SCATTERING[method].rates(slopes, self.mass)

    def energy_at(self, points: ArrayLike) -> RealArray:
        """Return E_DFT at points of shape (..., 1), as a landscape on a grid does."""
        return self.dft_energy_at(self.space.inside(points)[..., 0])

    def gradient_at(self, points: ArrayLike) -> RealArray:
        """Return the gradient of E_DFT, (..., 1)."""
        return self.dft_energy_at(self.space.inside(points), 1)

    def friction_tensor_at(self, points: ArrayLike, temperature_K: float = 0.0) -> RealArray:
        """Return the friction that `friction_source` names, (..., 1, 1), at any temperature."""
        if self.friction_source == "none":
            raise InputError(
                "this landscape has no lone friction, and that of reference orbitals misses their "
                "own motion. Make it from runs in an atomic basis, or use "
                "Born–Oppenheimer dynamics."
            )
        method = "lone" if self.lone else "channels"
        return self.friction_at(self.space.inside(points), method)[..., None]

    def geometry(self) -> tuple[Atoms, IntArray, RealArray]:
        """Return the structure at the lowest point, its adsorbate's atoms, and that point, (1,)."""
        point = int(self.dft_energy.argmin())
        source = source_of(self.models[point])
        return source.atoms.copy(), source.adsorbate, self.coordinates[[point]]

    def model_doubts(self) -> tuple[str, ...]:
        """Return the reasons why Ehrenfest dynamics and IESH miss that friction."""
        if self.lone is None:
            return self._bath_doubts
        positions = self.lone.positions
        own, places = self.model_friction_at(positions), [f"{x:.3g} Å" for x in positions]
        onsets = self.coordinates[np.ravel(spin_onsets(self.models)).astype(int)]
        near = (abs(positions[:, None] - onsets) < _ONSET_WIDTH).any(axis=1)
        first, name = self.models[0], self.coordinate_name
        return tuple(mismatch_doubts(own, self.lone.rates, places, near, first, name))

    def table(self) -> dict[str, RealArray]:
        """Return the columns of the results, with their units in their names."""
        columns = {
            "coordinate_A": self.coordinates,
            "dft_energy_eV": self.dft_energy,
            "hybridization_energy_eV": self.hybridization_energy,
            "bare_potential_eV": self.bare_potential,
        }
        columns |= {f"friction_{m}_per_ps": self.friction(m) for m in self.friction_methods}
        with suppress(InputError):  # on a metal, or if the kept orbitals are all filled
            columns["excited_energy_eV"] = self.excited_energy
        return columns

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `newns.load` opens."""
        # E_DFT and V_N follow from the rest, and are there for other programs.
        names = ("coordinates", "mass", "dft_energy", "hybridization_energy", "bare_potential")
        arrays = {name: getattr(self, name) for name in names}
        arrays["corners"] = np.array(self.corners, int)
        if self.lone:
            arrays |= {f"lone/{name}": values for name, values in vars(self.lone).items()}
        with writing(path, "landscape", LANDSCAPE_VERSION) as file:
            file.attrs["coordinate_name"] = self.coordinate_name
            write_points(file, arrays, self.models, self.doubts)

    @property
    def _has_reference(self) -> bool:
        return self.models[0].recipe.reference is not None

    @cached_property
    def _bath_doubts(self) -> tuple[str, ...]:
        first = self.models[0]
        return tuple(moving_bath_doubts(first.recipe, first.source)) if self.has_surface else ()

    @cached_property
    def _fermi_q(self) -> tuple[Array, Array]:
        return fermi_q(self.models)

    def _at(self, kind: Any, values: Array, positions: ArrayLike, derivative: int) -> Array:
        if derivative not in range(4):
            raise InputError(f"derivative is {derivative!r}. Give 0, 1, 2 or 3.")
        curve = kind(self.coordinates, values, self.corners)
        return np.asarray(curve(inside(self.coordinates, positions), derivative))

    def __repr__(self) -> str:
        return (
            f"<Landscape of {len(self.models)} points, {self.coordinate_name} from "
            f"{self.coordinates[0]:g} to {self.coordinates[-1]:g} Å, {len(self.labels)} orbital(s)>"
        )

    def _repr_html_(self) -> str:
        columns = self.coordinates, self.dft_energy, self.hybridization_energy, self.bare_potential
        names = (f"{self.coordinate_name} (Å)", "E_DFT (eV)", "E_hyb (eV)", "V_N (eV)")
        shown = np.unique(np.linspace(0, len(self.models) - 1, 20).round().astype(int))
        rows = [[f"{column[point]:.4f}" for column in columns] for point in shown]
        notes = [f"Orbitals: {', '.join(self.labels)}", f"Friction: {self.friction_source}"]
        about = f"{len(self.models)} points, mass {self.mass:.4g} amu"
        return notebook_view("Landscape", about, names, rows, notes, self.warnings)


def _projected(models: tuple[Model, ...], orbitals: OrbitalsLike) -> tuple[Model, ...]:
    return followed(models, orbitals, int(total_energies(models).argmin()))
