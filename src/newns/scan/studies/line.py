"""A scan along one coordinate, which may add points where its splines are least sure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from newns.analysis.convergence.answers import Lifetimes
from newns.analysis.convergence.lifetimes import offered_lifetimes
from newns.arrays import RealArray
from newns.electronic.crystal.half_crystal import semi_infinite
from newns.errors import held_warnings, require_positive, warn
from newns.keys import Table
from newns.landscape.interpolation import spline
from newns.landscape.landscape import Landscape
from newns.progress import tell, track
from newns.scan.coordinates import MAX_POINTS, read_coordinate
from newns.scan.engines.engine import Point, Run
from newns.scan.structures import nearest_image
from newns.scan.studies.study import Findings, Results, Setting, Study

TWIN_STEP = 0.02  # Å
_DEFAULT_TOLERANCE = 0.005  # eV
_DEFAULT_ADDITIONS = 8
_FINEST = 0.02  # Å; a shorter interval is not halved


@dataclass(frozen=True, eq=False)
class Line(Study):
    """Points at increasing `values` in Å. With `twins`, each has a neighbour for its friction.

    Up to `additions` more points may halve the intervals whose error exceeds `tolerance`, in eV.
    """

    setting: Setting
    name: str
    values: RealArray
    stops: tuple[Point, ...]
    twins: dict[Point, Point] | None
    tolerance: float = np.inf
    additions: int = 0

    @classmethod
    def from_table(cls, table: Table, setting: Setting) -> "Line":
        """Read [coordinate]."""
        found = read_coordinate(table, setting.structure, setting.adsorbate, ("twins", "refine"))
        twins: dict[Point, Point] | None = {} if table.get("twins", bool, False) else None
        line = cls(setting, found.name, np.empty(0), (), twins, *_refinement(table))
        return line._with(found.values, found.positions)

    def _with(self, values: RealArray, positions: RealArray) -> "Line":
        """Return the line with more points."""
        stops = list(self.stops)
        for value, geometry in zip(values, positions, strict=True):
            atoms = self.setting.structure.copy()
            atoms.positions = geometry
            stops.append(self.setting.point(f"{self.name} {value:.6g} Å", atoms, value))
        order = np.argsort(values := np.r_[self.values, values])
        line = replace(self, values=values[order], stops=tuple(stops[i] for i in order))
        if self.twins is None:
            return line
        twins = {stop: self.twins.get(stop) or line._twin(i) for i, stop in enumerate(line.stops)}
        return replace(line, twins=twins)

    def _step(self, first: int) -> RealArray:
        """Return each atom's move from a point to the next."""
        one, other = (stop.atoms for stop in self.stops[first : first + 2])
        return nearest_image(one, other.positions - one.positions)

    def _twin(self, index: int) -> Point:
        stop, step = self.stops[index], self._step(min(index, len(self.stops) - 2))
        atoms = stop.atoms.copy()
        atoms.positions += step * TWIN_STEP / np.linalg.norm(step, axis=1).max()
        return Point(f"{stop.label}, twin", atoms, stop.polarised)

    def _group(self, stop: Point) -> tuple[Point, ...]:
        return (stop,) if self.twins is None else (stop, self.twins[stop])

    @property
    def points(self) -> list[Point]:
        """Each point, followed by its twin."""
        return [point for stop in self.stops for point in self._group(stop)]

    @property
    def needs_matrices(self) -> bool:
        """Whether it has twins, which serve only the friction."""
        return self.twins is not None

    def lines(self) -> list[Sequence[Point]]:
        """Return the path, and each point with its twin."""
        return [self.stops, *(self.twins or {}).items()]

    def evaluate(self, results: Results) -> Findings:
        """Return the landscape of the finished points, if there are two."""
        finished = [all(map(results.is_finished, self._group(stop))) for stop in self.stops]
        stops = [stop for stop, done in zip(self.stops, finished, strict=True) if done]
        enough = len({stop.atoms.positions.round(8).tobytes() for stop in stops}) > 1
        loss = "the landscape leaves them out" if enough else "there is no landscape"
        results.are_complete(self.points, loss)
        if not enough:
            return Findings()

        def items() -> Iterator[Run | tuple[Run, ...]]:
            for stop in track(stops, len(stops), "Models"):
                runs = tuple(map(results.run, self._group(stop)))
                yield runs if len(runs) > 1 else runs[0]

        landscape = self._landscape(items(), self.values[finished], results)
        if not landscape.lone:
            return Findings(landscape=landscape)
        lowest = int(landscape.dft_energy.argmin())
        return Findings(self._lifetimes(stops, lowest, results), landscape)

    def _lifetimes(self, stops: list[Point], lowest: int, results: Results) -> Lifetimes | None:
        """Return the lifetime at the lowest point, from its twin or else its neighbours."""
        pair = self._group(stops[lowest])
        if self.twins is None:
            pair = stops[max(lowest - 1, 0)], stops[min(lowest + 1, len(stops) - 1)]
        runs: list[Any] = [results.run(point) for point in pair]
        if results.bulk is not None:
            runs = [semi_infinite(run, results.bulk) for run in runs]
        return offered_lifetimes(runs, adsorbate=self.setting.adsorbate.tolist())

    def _landscape(self, items: Any, values: RealArray, results: Results, **more: Any) -> Landscape:
        more |= {"coordinates": values, "coordinate_name": self.name, "bulk": results.bulk}
        adsorbate = self.setting.adsorbate.tolist()
        return Landscape.from_calculations(items, adsorbate, **results.options, **more)

    def refined(self, results: Results) -> "Line | None":
        """Halve the intervals in which the splines of E_DFT and V_N err most."""
        if self.tolerance == np.inf or not all(map(results.is_finished, self.stops)):
            return None
        with held_warnings():  # told at the end
            runs = map(results.run, self.stops)
            landscape = self._landscape(runs, self.values, results, lone=False)
        curves = np.transpose([landscape.dft_energy, landscape.bare_potential])
        turns = [i for i in range(1, len(self.stops) - 1) if self._turns_at(i)]
        errors = spline_errors(self.values, curves, turns, landscape.corners)
        errors[np.diff(self.values) < _FINEST] = 0
        worst = int(errors.argmax())
        where = f"{errors[worst]:.2g} eV, near {self.values[worst : worst + 2].mean():.3g} Å"
        if errors[worst] <= self.tolerance:
            tell(f"The splines are good to about {where}.")
            return None
        if not self.additions:
            warn(f"The splines still err by about {where}. Raise points in [coordinate.refine].")
            return None
        # Errors spread from the worst place, so its far neighbours may not need a point at all.
        ranked = np.argsort(-errors, kind="stable")[: self.additions]
        chosen = np.sort(ranked[errors[ranked] > max(self.tolerance, errors[worst] / 2)])
        middles = [self.stops[i].atoms.positions + self._step(i) / 2 for i in chosen]
        line = self._with((self.values[chosen] + self.values[chosen + 1]) / 2, np.array(middles))
        tell(f"The splines err by about {where}; adding {len(chosen)} more.")
        return replace(line, additions=self.additions - len(chosen))

    def _turns_at(self, index: int) -> bool:
        before, after = (self._step(i).ravel() for i in (index - 1, index))
        return bool(before @ after < 0.9 * np.linalg.norm(before) * np.linalg.norm(after))


def spline_errors(
    values: RealArray, curves: RealArray, turns: Sequence[int], corners: Sequence[int]
) -> RealArray:
    """Return the error of the cubic splines in the middle of each interval.

    It is their distance from splines of another degree. Those break only where the path `turns`,
    and not at the other `corners`, such as the straight piece across a spin's onset.
    """
    middles = (values[1:] + values[:-1]) / 2
    used, errors = spline(values, curves, corners)(middles), np.full(len(middles), np.inf)
    for first, last in zip([0, *turns], [*turns, len(values) - 1], strict=True):
        if last - first > 1:
            leg = slice(first, last + 1)
            degree = {2: 1, 3: 2, 4: 4}.get(last - first, 5)
            other = make_interp_spline(values[leg], curves[leg], degree)(middles[first:last])
            errors[first:last] = abs(other - used[first:last]).max(axis=1)
    return errors


def _refinement(table: Table) -> tuple[float, int]:
    """Return the tolerance, and how many points may be added."""
    if isinstance(table.raw("refine"), bool | None):
        wanted = table.get("refine", bool, False)
        return (_DEFAULT_TOLERANCE, _DEFAULT_ADDITIONS) if wanted else (np.inf, 0)
    refine = table.table("refine")
    refine.allow("tolerance", "points")
    additions = refine.get("points", int, _DEFAULT_ADDITIONS)
    if not 0 < additions <= MAX_POINTS:
        raise refine.wrong("points", f"1 to {MAX_POINTS:,}")
    tolerance = refine.get("tolerance", float, _DEFAULT_TOLERANCE)
    return require_positive("the tolerance", tolerance), additions
