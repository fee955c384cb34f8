"""The points of a grid: whether they are complete, and how well they predict each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newns.arrays import Array, IntArray, RealArray, matrix_power
from newns.errors import InputError
from newns.landscape.grid.bases import Basis, Turn
from newns.landscape.grid.field import Field
from newns.landscape.grid.layouts import Layout, first_equal

MAX_POINTS = 5000
LEAST_HEIGHTS = 4  # what a cubic needs

AtPoints = Callable[[RealArray], Array]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points, (n, d), with the height and the place that each belongs to.

    Attributes:
        columns: the index of the first point whose place is equivalent to each one's.
    """

    layout: Layout
    points: RealArray
    columns: IntArray

    @classmethod
    def of(cls, layout: Layout, points: RealArray) -> "Nodes":
        """Refuse points that repeat, are too few, or leave holes."""
        if len(points) > MAX_POINTS:
            raise InputError(f"the grid has over {MAX_POINTS:,} points, the limit. Use fewer.")
        points, axis = np.array(points, float), layout.height_axis
        # Programs print few digits, and a height that was given as 5 must not end at 4.99999.
        bounded = np.isin(layout.names, ("height", "bond"))
        points = np.where(bounded & (abs(points - points.round(3)) < 5e-5), points.round(3), points)
        points[:, axis] = points[first_equal(points[:, axis]), axis]
        nodes = cls(layout, points, layout.kinds(layout.places(points)))
        nodes._check_size()
        nodes._check_complete()
        return nodes

    @cached_property
    def heights(self) -> RealArray:
        """The distinct heights, increasing."""
        return np.unique(self.points[:, self.layout.height_axis])

    @cached_property
    def places(self) -> RealArray:
        """The distinct places."""
        return self.layout.places(self.points)[np.unique(self.columns)]

    @cached_property
    def limits(self) -> RealArray:
        """The range of each coordinate, (d, 2)."""
        across = self.layout.place_limits(self.places)
        return np.insert(across, self.layout.height_axis, self.heights[[0, -1]], axis=0)

    @cached_property
    def basis(self) -> Basis:
        """What interpolates across a height."""
        return self.layout.basis(self.places)

    def field(self, values: Array, turn: Turn | None = None, at: RealArray | None = None) -> Field:
        """Interpolate one value at each point, or at each of a part of them, `at`."""
        points = self.points if at is None else at
        return Field.through(self.basis, self.layout.height_axis, points, values, turn)

    def positive_field(
        self, values: Array, turn: Turn | None, at: RealArray | None = None
    ) -> AtPoints:
        """Interpolate positive matrices by their square roots, so that they stay positive."""
        root = self.field(matrix_power(values, 0.5), turn, at)
        return lambda points: np.linalg.matrix_power(root(points), 2)

    def part(self, indices: IntArray) -> "Nodes":
        """Return some of the points."""
        points = self.points[indices]
        return Nodes(self.layout, points, self.layout.kinds(self.layout.places(points)))

    def covers(self, points: RealArray) -> Array:
        """Return whether each point is reached from these nodes with no extrapolation."""
        if len(self.heights) < 2:
            return np.zeros(len(points), bool)
        axis, places = self.layout.height_axis, self.layout.places(self.points)
        rows = np.array(
            [self.layout.place_limits(places[self.points[:, axis] == h]) for h in self.heights]
        )
        shared = np.c_[rows[..., 0].max(axis=0), rows[..., 1].min(axis=0)]
        low, high = np.insert(shared, axis, self.heights[[0, -1]], axis=0).T
        return np.asarray(((points > low - 2e-3) & (points < high + 2e-3)).all(axis=1))

    def left_out(
        self, values: Array, field: Callable[..., AtPoints], name: str
    ) -> tuple[IntArray, Array]:
        """Leave out each height, or each place, in turn. Return those points, and the errors."""
        indices, errors = [np.zeros(0, int)], [values[:0]]
        for group in self._groups(name):
            others = Nodes(self.layout, self.points[~group], self.columns[~group])
            missing = np.flatnonzero(group & others.covers(self.points))
            if len(missing):
                found = field(values[~group], at=others.points)(self.points[missing])
                indices.append(missing)
                errors.append(found - values[missing])
        return np.concatenate(indices), np.concatenate(errors)

    def _groups(self, name: str) -> Iterator[Array]:
        keys = self.points[:, self.layout.height_axis] if name == "height" else self.columns
        return (keys == key for key in np.unique(keys))

    def _check_size(self) -> None:
        layout = self.layout
        for name, count, least in (
            ("height", len(self.heights), LEAST_HEIGHTS),
            (layout.place_name, len(self.places), layout.least_places),
        ):
            if count < least:
                raise InputError(
                    f"the grid has {count} distinct {name}(s), too few to interpolate. Run at "
                    f"least {least}, or make a landscape along one coordinate."
                )

    def _check_complete(self) -> None:
        layout, axis = self.layout, self.layout.height_axis
        seen: dict[tuple[float, ...], int] = {}
        for index, column in enumerate(self.columns):
            key = (self.points[index, axis], *layout.places(self.points[column]))
            if (first := seen.setdefault(key, index)) != index:
                raise InputError(
                    f"points {first} and {index} are the same, or equivalent by symmetry "
                    f"({layout.describe(self.points[index])}). Leave one out."
                )
        wanted = layout.product(self.heights, self.places)
        holes = [point for point in wanted if (point[axis], *layout.places(point)) not in seen]
        if holes:
            named = "; ".join(map(layout.describe, holes[:3])) + ("; …" if len(holes) > 3 else "")
            raise InputError(
                f"the grid has {len(holes)} hole(s), at {named}. Run every {layout.place_name} at "
                "every height. A displaced twin goes in one tuple with its point."
            )
