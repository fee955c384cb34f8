"""A quantity between the points of a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from newns.arrays import Array, RealArray
from newns.landscape.grid.bases import Basis, Turn

_BATCH_ELEMENTS = 2**21


@dataclass(frozen=True, eq=False)
class Field:
    """A fit across each height, and a cubic spline from one height to the next.

    It passes through its values and has two continuous derivatives. Each height may have its own
    choice of sites or bonds. Points, (..., d), are not checked.
    """

    basis: Basis
    height_axis: int
    rows: CubicSpline  # 1 at one height and 0 at the others
    coefficients: Array  # (functions, heights, size)
    shape: tuple[int, ...]

    @classmethod
    def through(
        cls,
        basis: Basis,
        height_axis: int,
        points: RealArray,
        values: Array,
        turn: Turn | None = None,
    ) -> "Field":
        """Interpolate values, (points, ...). Without `turn`, equivalent sites have equal ones."""
        heights, row_of = np.unique(points[:, height_axis], return_inverse=True)
        places = np.delete(points, height_axis, axis=1)
        fits = [
            basis.fit(places[row_of == row], values[row_of == row], turn)
            for row in range(len(heights))
        ]
        rows = CubicSpline(heights, np.eye(len(heights)))
        return cls(basis, height_axis, rows, np.stack(fits, axis=1), values.shape[1:])

    def __call__(self, points: RealArray) -> Array:
        """Return the values, (..., *shape)."""
        size = self.coefficients[0].size + len(self.coefficients)
        values = in_batches(self._values, points, size)
        return values.reshape((*points.shape[:-1], *self.shape))

    def with_gradient(self, points: RealArray) -> Array:
        """Return the values stacked on their gradients, (..., 1 + d, *shape)."""
        size = 3 * (self.coefficients[0].size + len(self.coefficients))
        stack = in_batches(self._with_gradient, points, size)
        return stack.reshape((*points.shape[:-1], 1 + points.shape[-1], *self.shape))

    def _values(self, points: RealArray) -> Array:
        columns = self._columns(self.basis.functions(self._places(points)))
        return np.asarray(self.rows(points[:, self.height_axis, None]) @ columns)

    def _with_gradient(self, points: RealArray) -> Array:
        places, heights = self._places(points), points[:, self.height_axis, None]
        functions = [self.basis.functions(places)[:, None], self.basis.slopes(places)]
        columns = self._columns(np.concatenate(functions, axis=1))
        across = (self.rows(heights)[:, None] @ columns)[:, :, 0]
        rise, split = self.rows(heights, 1) @ columns[:, 0], 1 + self.height_axis
        return np.concatenate([across[:, :split], rise, across[:, split:]], axis=1)

    def _places(self, points: RealArray) -> RealArray:
        return points[:, np.arange(points.shape[1]) != self.height_axis]

    def _columns(self, functions: RealArray) -> Array:
        """Return the values at all heights, (..., heights, size)."""
        count, *rest = self.coefficients.shape
        flat = functions.reshape(-1, count) @ self.coefficients.reshape(count, -1)
        return np.asarray(flat.reshape(*functions.shape[:-1], *rest))


def in_batches(function: Callable[[RealArray], Array], points: RealArray, size: int) -> Array:
    """Apply a function that needs `size` numbers for each point, in bounded memory."""
    flat, step = points.reshape(-1, points.shape[-1]), max(1, _BATCH_ELEMENTS // max(size, 1))
    if len(flat) <= step:
        return function(flat)
    return np.concatenate([function(flat[at : at + step]) for at in range(0, len(flat), step)])
