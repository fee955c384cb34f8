"""The energy, the friction tensor and the model over two or three coordinates."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from newns.landscape.energies import hybridization_energies
from newns.landscape.formats import GRID_VERSION, write_points
from newns.landscape.grid.doubts import coarse_doubts, onset_doubts, overshoot_doubts
from newns.landscape.grid.field import Field
from newns.landscape.grid.layouts import Layout, in_space, layout_of
from newns.landscape.grid.models import followed_over, orbital_turn
from newns.landscape.grid.nodes import AtPoints, Nodes
from newns.landscape.grid.tensors import whole_tensor
from newns.landscape.grid.wall import Wall
from newns.landscape.interpolation import gap_warnings
from newns.landscape.lone import LONE_SOURCE, LoneTensor, mismatch_doubts, weighty_doubts
from newns.landscape.points import Builder, each_point, stacked
from newns.model.choice import OrbitalsLike
from newns.model.hdf5 import write_object, writing
from newns.model.model import Model
from newns.model.trust import first_of_each_kind
from newns.observables.friction.rates import friction_rate

REACHED = 5.0  # eV above the lowest point. Errors higher up the walls are not counted.


@dataclass(frozen=True, eq=False, repr=False)
class GridLandscape:
    """An atom over x, y and height, or a diatomic over height and bond, on a frozen surface.

    The `*_at` methods take points of shape (..., d) in Å, in the order of `space.names`. They pass
    through the runs, have the surface's symmetry and two continuous derivatives, and refuse to
    extrapolate. Energies are in eV, and 0 at the lowest point of the greatest height.

    Attributes:
        nodes: the points, and how they lie on the surface.
        dft_energy: E_DFT, (points,).
        twinned: the indices of the points whose friction is known.
        friction: the lone golden rule there, Λ_ab/√(m_a m_b) in 1/ps, (twinned, d, d).
        models: one for each point, or none.
        doubts: the warnings that arose in making it; see `warnings` for all of them.
    """

    nodes: Nodes
    dft_energy: RealArray
    twinned: IntArray
    friction: RealArray
    models: tuple[Model, ...] = ()
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.twinned) and not self._twinned_nodes.covers(self.points).all():
            raise InputError(
                "the points with twins do not span the grid, and friction is not extrapolated. "
                "Give twins at the lowest and the greatest height and, at each height that has "
                "any, at a diatomic's shortest and longest bond."
            )

    @classmethod
    def from_calculations(
        cls,
        calcs: Iterable[Any],
        adsorbate: Selection | None = None,
        *,
        models: bool = False,
        orbitals: OrbitalsLike = None,
        bulk: Calculation | None = None,
        **options: Any,
    ) -> "GridLandscape":
        """Build the landscape of finished runs, in any order. They may come from a generator.

        Args:
            calcs: for each point a run, or a tuple of the run and its twins, each about 0.02 Å
                away along one coordinate. Twins give the friction; not every point needs them.
                Of an atom's sites, give one of each kind.
            adsorbate: as for `build`.
            models: whether to build each point's model. Any keyword of `build` implies it.
            orbitals: as for `project`; all by default.
            bulk: a run of the metal, to which each slab is joined; see `semi_infinite`.
            **options: `scheme`, `lateral`, `kmesh`, `broadening`, `symmetry` and `reference`.
        """
        builder = Builder(options, orbitals)
        wanted = models or orbitals is not None or bool(options)
        layout: Layout | None = None
        points, energies, polarised, built, tensors, measured = [], [], [], [], {}, []
        for index, point in enumerate(each_point(calcs, adsorbate, bulk)):
            with naming(point.name):
                layout = layout or layout_of(point.run.atoms, point.adsorbate)
                points.append(layout.point_of(point.run.atoms))
                energies.append(point.run.total_energy)
                polarised.append(point.is_polarised)
                if point.twins:
                    measured.append(LoneTensor.of([point.run, *point.twins], point.adsorbate))
                    tensors[index] = whole_tensor(layout, points[-1], measured[-1])
                if wanted:
                    built.append(builder.model(point))
        assert layout is not None
        nodes = Nodes.of(layout, np.array(points))
        dft_energy = np.array(energies)
        dft_energy -= dft_energy[_zero_point(nodes, dft_energy)]
        grid = cls(
            nodes,
            dft_energy,
            np.array(list(tensors), int),
            np.reshape(list(tensors.values()), (-1, *[len(layout.names)] * 2)),
            tuple(built),
            (*weighty_doubts(measured), *onset_doubts(nodes, np.array(polarised))),
        )
        grid = grid.project(builder.left_to_choose) if built else grid
        warn(*grid.warnings)
        return grid

    def project(self, orbitals: OrbitalsLike) -> "GridLandscape":
        """Keep fewer orbitals, chosen at the lowest point and followed from there by overlap."""
        start = int(self.dft_energy.argmin())
        return replace(self, models=followed_over(self.nodes, self._models, orbitals, start))

    @property
    def points(self) -> RealArray:
        """The coordinates of the runs, (points, d)."""
        return self.nodes.points

    @cached_property
    def space(self) -> Space:
        """The coordinates' names, masses and limits, and the energy up to which they hold."""
        layout, ceiling = self.nodes.layout, np.inf
        if self._wall is not None:
            borders = self._wall.core_borders()
            borders = borders[self.nodes.covers(borders)]
            ceiling = float(self._energy(borders).min()) if len(borders) else ceiling
        return Space(layout.names, layout.masses, self.nodes.limits, layout.cell, ceiling)

    @property
    def friction_source(self) -> str:
        """The friction that trajectories feel."""
        return LONE_SOURCE if len(self.twinned) else "none"

    def geometry(self) -> tuple[Atoms, IntArray, RealArray]:
        """Return the structure at the lowest point, its adsorbate's atoms, and that point."""
        layout, point = self.nodes.layout, self.points[self.dft_energy.argmin()]
        return layout.structure(point), layout.adsorbate, point

    def energy_at(self, points: ArrayLike) -> RealArray:
        """Return E_DFT, (...)."""
        return self._energy(self.space.inside(points))

    def gradient_at(self, points: ArrayLike) -> RealArray:
        """Return its gradient in eV/Å, (..., d)."""
        return self.energy_with_gradient(self.space.inside(points))[..., 1:]

    def energy_with_gradient(self, points: RealArray) -> RealArray:
        """Return both, (..., 1 + d). For speed, the points are not checked."""
        stack = self._smooth_energy.with_gradient(points)
        return stack if self._wall is None else stack + self._wall.with_gradient(points)

    def friction_tensor_at(self, points: ArrayLike, temperature_K: float = 0.0) -> RealArray:
        """Return the lone golden rule, Λ_ab/√(m_a m_b) in 1/ps, (..., d, d), at any temperature."""
        if not len(self.twinned):
            raise InputError(
                "this grid has no friction, because its points have no displaced twins. Scan it "
                "with twins, or use Born–Oppenheimer dynamics."
            )
        return self._friction(self.space.inside(points))

    @cached_property
    def leave_one_out(self) -> dict[str, float]:
        """The r.m.s. error in predicting each height, and each site or bond, from the others.

        That doubles the spacing, so the error between the points is usually less. Points
        over 5 eV above the lowest are not counted. The keys end in their units.
        """
        errors = {}
        reached = self.dft_energy < self.dft_energy.min() + REACHED
        turned = partial(self._twinned_nodes.positive_field, turn=_turn_tensor)
        for unit, nodes, values, interpolation, counted in (
            ("eV", self.nodes, self._left_by_wall, self.nodes.field, reached),
            ("per_ps", self._twinned_nodes, self.friction, turned, reached[self.twinned]),
        ):
            for name in ("height", nodes.layout.place_name):
                indices, misses = nodes.left_out(values, interpolation, name)
                if len(misses := misses[counted[indices]]):
                    sizes = abs(misses).reshape(len(misses), -1).max(axis=1)
                    errors[f"{name}_{unit}"] = float(np.sqrt(np.mean(sizes**2)))
        return errors

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons for doubt. Of the points' that differ only in a number, the first."""
        spread = min(float(np.ptp(self.dft_energy)), REACHED)
        own = coarse_doubts(self.nodes, self.leave_one_out, spread)
        if len(self.twinned):
            own += overshoot_doubts(self.nodes, self._friction, self.friction)
        of_models = first_of_each_kind(text for model in self.models for text in model.warnings)
        return (*self.doubts, *of_models, *own, *gap_warnings(self.nodes.heights))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the orbitals that E_hyb and V_N refer to."""
        return self._models[0].labels

    @cached_property
    def hybridization_energy(self) -> RealArray:
        """E_hyb, (points,), for both spins, at T = 0 with no broadening."""
        energies = hybridization_energies(self._models)
        return np.asarray(energies - energies[_zero_point(self.nodes, self.dft_energy)])

    @property
    def bare_potential(self) -> RealArray:
        """V_N = E_DFT − E_hyb, (points,)."""
        return self.dft_energy - self.hybridization_energy

    def along(self, quantity: Callable[[Model], Array]) -> Array:
        """Stack an array with spin first over the points. A restricted one counts for both."""
        return stacked(self._models, quantity)

    def bare_potential_at(self, points: ArrayLike) -> RealArray:
        """Return V_N, (...)."""
        wanted = self.space.inside(points)
        return np.asarray(
            self._energy(wanted) - self.nodes.field(self.hybridization_energy)(wanted)
        )

    def h_eff_at(self, points: ArrayLike) -> Array:
        """Return H_eff, (..., spin, n, n). An atom's orbitals keep their Cartesian axes."""
        values = self.along(lambda model: model.h_eff)
        return self.nodes.field(values, self.orbital_turn)(self.space.inside(points))

    def s_eff_at(self, points: ArrayLike) -> Array:
        """Return S_eff, (..., spin, n, n). It stays positive between the points."""
        values = self.along(lambda model: model.s_eff)
        return self.nodes.positive_field(values, self.orbital_turn)(self.space.inside(points))

    def delta_at(self, points: ArrayLike, energies: ArrayLike) -> Array:
        """Return Δ(E), (..., spin, nE, n, n). It stays positive between the points."""
        values = self.along(lambda model: model.delta(energies))
        return self.nodes.positive_field(values, self.orbital_turn)(self.space.inside(points))

    @cached_property
    def orbital_turn(self) -> Callable[[Array, RealArray], Array]:
        """What takes a matrix in the orbitals to an equivalent site."""
        return orbital_turn(self._models[int(self.dft_energy.argmin())])

    def model_friction(self) -> RealArray:
        """Return the models' γ in each coordinate, (points, d), if each orbital is a channel."""
        re_q, im_q = (np.einsum("psaa->psa", part).real for part in fermi_q(self._models))
        # Q is smooth where its phase is not.
        q = self.nodes.field(re_q + 1j * im_q).with_gradient(self.points)
        slopes = (q[:, 1:] / q[:, :1]).imag / np.pi
        return friction_rate(np.sum(slopes**2, axis=(2, 3)) / self.space.masses, re_q.shape[1])

    def model_doubts(self) -> tuple[str, ...]:
        """Return the reasons why Ehrenfest dynamics and IESH miss the lone friction."""
        if not (self.models and len(self.twinned)):
            return ()
        points, own = self.points[self.twinned], self.model_friction()[self.twinned]
        lone = np.einsum("paa->pa", self.friction)
        places, first = list(map(self.nodes.layout.describe, points)), self.models[0]
        spins = np.array([model.spins for model in self.models])
        onset = spins[self.twinned] > spins.min()
        return tuple(
            doubt
            for axis, name in enumerate(self.space.names)
            for doubt in mismatch_doubts(own[:, axis], lone[:, axis], places, onset, first, name)
        )

    def table(self) -> dict[str, RealArray]:
        """Return the columns of the results at the points, with their units in their names."""
        names = self.space.names
        columns = {f"{name}_A": self.points[:, axis] for axis, name in enumerate(names)}
        columns["dft_energy_eV"] = self.dft_energy
        if self.models:
            columns["hybridization_energy_eV"] = self.hybridization_energy
            columns["bare_potential_eV"] = self.bare_potential
        if len(self.twinned):
            tensors = self._friction(self.points)
            for a, b in zip(*np.triu_indices(len(names)), strict=True):
                columns[f"friction_{names[a]}_{names[b]}_per_ps"] = tensors[:, a, b]
        return columns

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `newns.load` opens."""
        layout = self.nodes.layout
        arrays = {"adsorbate": layout.adsorbate, "points": self.points}
        arrays |= {name: getattr(self, name) for name in ("dft_energy", "twinned", "friction")}
        with writing(path, "grid", GRID_VERSION) as file:
            file.attrs["coordinate_names"] = json.dumps(list(layout.names))
            write_object(file.create_group("atoms"), layout.atoms)
            write_points(file, arrays, self.models, self.doubts)

    @property
    def _models(self) -> tuple[Model, ...]:
        if not self.models:
            raise InputError(
                "this grid holds no models, only the energy and the friction. Make it with "
                "models, or use Born–Oppenheimer or Langevin dynamics."
            )
        return self.models

    @cached_property
    def _wall(self) -> Wall | None:
        if (wall := self.nodes.layout.wall()) is None:
            return None
        nodes = self.nodes
        # An error matters less the higher up the wall it is.
        weights = 1 / (1 + self.dft_energy - self.dft_energy.min())

        def misses(values: RealArray) -> RealArray:
            indices, errors = nodes.left_out(values, nodes.field, nodes.layout.place_name)
            return np.asarray(errors * weights[indices, None])

        return wall.fitted(self.points, self.dft_energy, misses)

    @cached_property
    def _left_by_wall(self) -> RealArray:
        return self.dft_energy - (0 if self._wall is None else self._wall(self.points))

    @cached_property
    def _smooth_energy(self) -> Field:
        return self.nodes.field(self._left_by_wall)

    def _energy(self, points: RealArray) -> RealArray:
        smooth = self._smooth_energy(points)
        return smooth if self._wall is None else smooth + self._wall(points)

    @cached_property
    def _twinned_nodes(self) -> Nodes:
        return self.nodes.part(self.twinned)

    @cached_property
    def _friction(self) -> AtPoints:
        return self._twinned_nodes.positive_field(self.friction, _turn_tensor)

    def __repr__(self) -> str:
        return (
            f"<GridLandscape of {len(self.points)} points in {', '.join(self.nodes.layout.names)}; "
            f"friction: {self.friction_source}; {len(self.models)} models>"
        )

    def _repr_html_(self) -> str:
        space = self.space
        rows = [
            (name, f"{low:.4g}", f"{high:.4g}", f"{mass:.4g}")
            for name, (low, high), mass in zip(space.names, space.limits, space.masses, strict=True)
        ]
        errors = ", ".join(f"{name} {value:.2g}" for name, value in self.leave_one_out.items())
        notes = [f"Leave-one-out errors: {errors}"]
        about = f"{len(self.points)} points; friction: {self.friction_source}"
        header = ("coordinate", "from (Å)", "to (Å)", "mass (amu)")
        return notebook_view("Landscape on a grid", about, header, rows, notes, self.warnings)


def _zero_point(nodes: Nodes, energies: RealArray) -> int:
    far = np.flatnonzero(nodes.points[:, nodes.layout.height_axis] == nodes.heights[-1])
    return int(far[energies[far].argmin()])


def _turn_tensor(tensor: Array, rotation: RealArray) -> Array:
    turn = in_space(rotation)
    return np.asarray(turn @ tensor @ turn.T)
