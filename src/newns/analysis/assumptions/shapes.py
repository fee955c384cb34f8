"""The least-squares forms that the assumptions give Δ, and how far they miss it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from newns.arrays import RealArray
from newns.model.analytic import SemiEllipse

_WIDEST = 100  # windows; by then a semi-ellipse is a constant


def relative_error(values: RealArray, fit: RealArray) -> float:
    """Return ‖values − fit‖/‖values‖, or 0 if there is nothing to fit."""
    norm = np.linalg.norm(values)
    return float(np.linalg.norm(values - fit) / norm) if norm > 0 else 0.0


def best_multiple(values: RealArray, shape: RealArray) -> float:
    """Return the c for which c × shape is nearest to the values."""
    return float(values @ shape / max(float(shape @ shape), 1e-300))


def best_product(table: RealArray) -> RealArray:
    """Return the g(R) f(E) nearest to a table (R, E): its leading singular term."""
    left, sizes, right = np.linalg.svd(table, full_matrices=False)
    return np.asarray(sizes[0] * np.outer(left[:, 0], right[0]))


@dataclass(frozen=True)
class SemiEllipses:
    """Δ = height √(1 − (2(E − centre)/width)²), seen with the same broadening as the data."""

    energies: RealArray
    broadening: float

    def shape(self, centre: float, width: float) -> RealArray:
        """Return the curve of unit height."""
        band = SemiEllipse(np.sqrt(width / 4), width / 4, centre)
        return np.asarray(-band(self.energies + 1j * max(self.broadening, 1e-13)).imag.ravel())

    def fit(self, values: RealArray) -> tuple[float, float, float]:
        """Return the best centre, full width and height, in eV."""
        low, high = self.energies[[0, -1]]
        span = high - low
        scaled = values / max(float(np.linalg.norm(values)), 1e-300)

        def misses(point: RealArray) -> RealArray:
            shape = self.shape(point[0], np.exp(point[1]))
            return scaled - best_multiple(scaled, shape) * shape

        # Δ has many peaks, and so has the error: start from the best of a grid of band edges.
        starts, shapes = self._candidates
        limits = (low - span, np.log(span / len(values))), (high + span, np.log(_WIDEST * span))
        likeliest = (starts[i] for i in np.argsort(shapes @ scaled)[-3:])
        fits = (least_squares(misses, x, bounds=limits, gtol=1e-14, max_nfev=60) for x in likeliest)
        best = min(fits, key=lambda result: result.cost)
        centre, width = float(best.x[0]), float(np.exp(best.x[1]))
        return centre, width, best_multiple(values, self.shape(centre, width))

    @cached_property
    def _candidates(self) -> tuple[RealArray, RealArray]:
        low, span = self.energies[0], np.ptp(self.energies)
        edges = low + span * np.r_[-2, -0.5, -0.1, np.linspace(0, 1, 31), 1.1, 1.5, 3]
        first, second = (edges[index] for index in np.triu_indices(len(edges), 1))
        bands = np.c_[(first + second) / 2, second - first]
        bands = bands[
            (second > low) & (first < low + span) & (abs(bands[:, 0] - low - span / 2) < 1.4 * span)
        ]
        shapes = np.array([self.shape(*band) for band in bands])
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        return np.c_[bands[:, 0], np.log(bands[:, 1])], shapes


def moments(energies: RealArray, values: RealArray) -> tuple[float | None, float | None]:
    """Return a curve's mean energy and its standard deviation, or None if it has no weight."""
    total = np.trapezoid(values)
    if total <= 1e-12:
        return None, None
    centre = np.trapezoid(energies * values) / total
    return float(centre), float(np.sqrt(np.trapezoid((energies - centre) ** 2 * values) / total))
