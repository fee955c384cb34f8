"""The ground state of any landscape as a table: its wells, its cuts, and the ways out of it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import BPoly, NdBSpline
from scipy.optimize import minimize

from newns.arrays import RealArray
from newns.errors import InputError, require_positive, spelled, warn
from newns.landscape.contracts import Potential, Space
from newns.landscape.interpolation import spline
from newns.nuclei.limits import require_choice
from newns.nuclei.mesh import Mesh, MeshSpline
from newns.nuclei.surface import GRID_SPACING, RIPPLE, Surface, Well, ground_surface
from newns.units import AMU

TABLE_TOLERANCE = 0.005  # eV, within 3 eV of the lowest point
HEIGHT, BOND = "height", "bond"


class Mode(NamedTuple):
    """A vibration along one coordinate, with the others held where they are in `point`."""

    axis: int
    point: RealArray
    surface: Surface
    well: Well

    def points(self, positions: ArrayLike) -> RealArray:
        """Return the points, (..., d), that have these values of the coordinate."""
        return _along(self.point, self.axis, positions)

    def energy(self, positions: RealArray, velocities: RealArray) -> RealArray:
        """Return its energy above the well's bottom, from positions and velocities, (..., d)."""
        grid = self.surface.grid
        potential = self.surface.energy(positions[..., self.axis].clip(grid[0], grid[-1]))
        kinetic = self.surface.mass * AMU * velocities[..., self.axis] ** 2 / 2
        return np.asarray(kinetic + potential - self.well.bottom)


@dataclass(frozen=True, eq=False)
class Ground:
    """The Born-Oppenheimer energy, in eV."""

    space: Space  # with the masses in use
    energy: MeshSpline
    values: RealArray  # on the mesh's nodes
    line: Surface | None = None  # the same energy, if there is one coordinate

    @property
    def normal(self) -> int:
        """The coordinate by which the nuclei leave the surface: the height, or else the last."""
        names = self.space.names
        return names.index(HEIGHT) if HEIGHT in names else len(names) - 1

    @property
    def top(self) -> int:
        """The side that leads to the gas. Sides are ±(a + 1), for the ends of coordinate a."""
        return self.normal + 1

    @property
    def bond(self) -> int | None:
        """The bond of a molecule that also has another coordinate."""
        names = self.space.names
        return names.index(BOND) if BOND in names and self.line is None else None

    def located(self, point: ArrayLike, height: float | None, site: ArrayLike | None) -> RealArray:
        """Return `point` with another height, and another x and y, where those are given."""
        moved = np.array(point, dtype=float)
        if site is not None and self.space.cell is None:
            raise InputError("A site needs a landscape in x and y. Leave it out.")
        try:
            moved[self.normal] = moved[self.normal] if height is None else height
            if site is not None:
                moved[:2] = np.reshape(site, 2)
        except (TypeError, ValueError):
            raise InputError("Give one number as the position, and two as the site.") from None
        return self.space.inside(moved)

    def bottom(self, height: float | None = None, site: ArrayLike | None = None) -> RealArray:
        """Return the lowest minimum inside the range, or the one nearest to a height or site."""
        mesh = self.energy.mesh
        edges = ["wrap" if periodic else "constant" for periodic in mesh.periodic]
        around = ndimage.minimum_filter(self.values, 5, mode=edges, cval=-np.inf)
        # On a plateau, every ripple would be a minimum.
        rims = ndimage.maximum_filter(self.values, 9, mode="nearest")
        found = (self.values <= around) & (rims > self.values + RIPPLE)
        if not found.any():
            raise InputError(
                "The ground state has no well inside the range. Scan all sides of a minimum, or "
                "start with a beam."
            )
        points = mesh.points[found][np.argsort(self.values[found], kind="stable")[:1000]]
        offsets = (points - [self.located(point, height, site) for point in points]) @ mesh.to_axes
        shifts = np.where(mesh.periodic, offsets.round(), 0)
        distances = np.linalg.norm((offsets - shifts) @ np.linalg.inv(mesh.to_axes), axis=1)
        best = int(distances.round(1).argmin())
        first = points[best] - shifts[best] @ np.linalg.inv(mesh.to_axes)
        near = np.clip(first[:, None] + [-0.2, 0.2], *self.space.limits.T[..., None])
        exact = {"ftol": 1e-15, "gtol": 1e-9}
        result = minimize(self.energy, first, jac=self.energy.gradient, bounds=near, options=exact)
        return np.asarray(result.x)

    def cut(self, axis: int, point: RealArray) -> Surface:
        """Return the energy along one coordinate, through a point."""
        low, high = self.space.limits[axis]
        if self.space.cell is not None and axis < 2:
            low, high = point[axis] + np.array([-1, 1]) * np.linalg.norm(self.space.cell[axis])
        grid = np.linspace(low, high, max(round((high - low) / GRID_SPACING), 8) + 1)
        curve = spline(grid, self.energy(_along(point, axis, grid)))
        return Surface(curve, float(self.space.masses[axis]))

    def mode(self, along: str | None, position: float | None, site: ArrayLike | None) -> Mode:
        """Return the vibration in a well: of the bond or else the height, unless `along` says."""
        names = [spelled(name) for name in self.space.names]
        axis = self.normal if self.bond is None else self.bond
        if along is not None:
            axis = names.index(require_choice("along", along, names))
        if self.line is not None:
            well = self.line.well(position)
            return Mode(0, self.located([well.center], None, site), self.line, well)
        point = self.bottom(position, site)
        surface = self.cut(axis, point)
        return Mode(axis, point, surface, surface.well(point[axis]))

    def escape_energies(self, points: RealArray, upward: bool = False) -> RealArray:
        """Return the least energy with which nuclei at each point can leave the range.

        If `upward`, only the way back to the gas counts.
        """
        mesh = self.energy.mesh
        water = self._flooded([self.top]) if upward else self._lakes
        cells = [
            np.clip(np.searchsorted(nodes, places) - 1, 0, len(nodes) - 2)
            for nodes, places in zip(mesh.nodes, mesh.places(points).T, strict=True)
        ]
        corners = itertools.product(*((cell, cell + 1) for cell in cells))
        return np.asarray(np.min([water[corner] for corner in corners], axis=0))

    def within_reach(self, origin: RealArray, energy: float) -> RealArray:
        """Return the nodes, (n, d), that nuclei reach with `energy` more than that at `origin`."""
        mesh = self.energy.mesh
        places = zip(mesh.nodes, mesh.places(origin), strict=True)
        here = tuple(int(np.abs(nodes - place).argmin()) for nodes, place in places)
        allowed = self.values <= self.energy(origin) + energy
        allowed[here] = True
        regions = ndimage.label(allowed)[0]
        return np.asarray(mesh.points[ndimage.binary_dilation(regions == regions[here])])

    @cached_property
    def _lakes(self) -> RealArray:
        closed = np.flatnonzero(np.logical_not(self.energy.mesh.periodic)) + 1
        return self._flooded([*closed, *-closed])

    def _flooded(self, sides: Sequence[int]) -> RealArray:
        """Return the level at which water stands on each node, if it drains by these sides."""
        water = np.full_like(self.values, np.inf)
        for side in sides:
            face = (slice(None),) * (abs(side) - 1) + (-1 if side > 0 else 0,)
            water[face] = self.values[face]
        while _drain(water, self.values, self.energy.mesh.periodic):
            pass
        return water


def ground_of(landscape: Potential, mass: float | None = None) -> Ground:
    """Tabulate a landscape's energy. `mass`, in amu, makes its atom another isotope."""
    if not isinstance(landscape, Potential) or len(landscape.space.names) == 1:
        line = ground_surface(landscape, mass)
        # In Bézier's form, the pieces keep the corners between them.
        bezier = BPoly.from_power_basis(line.energy).c.T.ravel()
        mesh = Mesh((line.grid,), np.eye(1), (False,))
        energy = MeshSpline(mesh, NdBSpline((line.grid.repeat(4),), bezier, 3))
        space = replace(landscape.space, masses=np.array([line.mass]))
        return Ground(space, energy, line.energy(line.grid), line)
    space = landscape.space
    if mass is not None:
        if BOND in space.names or np.ptp(space.masses) > 0:
            raise InputError("One mass cannot stand for a molecule's two. Leave the mass out.")
        space = replace(space, masses=np.full(len(space.names), require_positive("mass", mass)))
    mesh = Mesh.over(space)
    values = np.asarray(landscape.energy_at(mesh.points), dtype=float)
    if not np.isfinite(values).all():
        raise InputError("The landscape's energy is not finite everywhere. Narrow its limits.")
    ground = Ground(space, mesh.fit(values), values)
    _check_table(ground, landscape)
    return ground


def _check_table(ground: Ground, landscape: Potential) -> None:
    points, size = ground.energy.mesh.points, ground.values.ndim
    between = (points[(slice(1, None),) * size] + points[(slice(-1),) * size]) / 2
    low = between[ground.values[(slice(-1),) * size] <= ground.values.min() + 3]
    sample = low[:: len(low) // 200 + 1]
    error = np.abs(ground.energy(sample) - landscape.energy_at(sample)).max() if len(low) else 0
    if error > TABLE_TOLERANCE:
        warn(
            f"The energy changes too sharply for the table on which the nuclei move, which is off "
            f"by up to {error:.2g} eV. Narrow the limits, or smooth the landscape."
        )


def _along(point: RealArray, axis: int, positions: ArrayLike) -> RealArray:
    return np.where(np.arange(len(point)) == axis, np.asarray(positions)[..., None], point)


def _drain(water: RealArray, floor: RealArray, periodic: Sequence[bool]) -> bool:
    """Let water run along each axis in turn, in place. Return whether any level fell."""
    before = water.copy()
    for axis, wraps in enumerate(periodic):
        for order in (slice(None), slice(None, None, -1)):
            levels, bed = (np.moveaxis(table, axis, 0)[order] for table in (water, floor))
            for node in range(0 if wraps else 1, len(levels)):
                levels[node] = np.minimum(levels[node], np.maximum(levels[node - 1], bed[node]))
    return bool((water < before).any())
