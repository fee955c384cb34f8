"""The lone golden rule along a path: from twins at its points, or else between neighbours."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from newns.arrays import IntArray, RealArray
from newns.errors import InputError
from newns.landscape.lone import LoneTensor, matters, weighty_doubts
from newns.landscape.path import Path
from newns.landscape.points import Point
from newns.series.runs import slab_of

LONG_STEP = 0.5  # Å; see "Friction" in docs/tasks/landscape.md
_ALONG = 0.95  # of a step, in the span of the twins


@dataclass(frozen=True, eq=False)
class LoneCurve:
    """Rates at some positions on each leg of a path, joined by curves that cannot overshoot.

    Attributes:
        positions: in Å, increasing on each leg.
        rates: in 1/ps.
        legs: the leg of each position.
        turns: the positions that part the legs, where the friction jumps.
    """

    positions: RealArray
    rates: RealArray
    legs: IntArray
    turns: RealArray

    def __call__(self, positions: RealArray) -> RealArray:
        """Return the rates. Those between neighbours also hold for the half step at a leg's end."""
        rates = np.zeros(positions.shape)
        legs = np.searchsorted(self.turns, positions, side="right")
        for leg in np.unique(legs):
            known, values = self.positions[self.legs == leg], self.rates[self.legs == leg]
            wanted = positions[legs == leg].clip(known[0], known[-1])
            roots = np.sqrt(values.clip(0))
            curve = PchipInterpolator(known, roots)(wanted) if len(known) > 1 else roots[0]
            rates[legs == leg] = curve**2
        return rates


@dataclass
class LoneSampler:
    """Takes the points as they come, and holds a run only until its neighbours have come.

    Attributes:
        order: the points by increasing coordinate, if they do not come so.
    """

    order: list[int] | None
    _waiting: dict[int, Any] = field(default_factory=dict)
    _seen: set[int] = field(default_factory=set)
    _at_points: dict[int, LoneTensor] = field(default_factory=dict)
    _on_steps: dict[int, LoneTensor] = field(default_factory=dict)
    _failure: str | None = None

    def add(self, index: int, point: Point) -> None:
        """Apply the rule wherever this point completes what it needs."""
        rank = self.order.index(index) if self.order and index < len(self.order) else index
        self._seen.add(rank)
        if point.twins:
            self._at_points[rank] = LoneTensor.of([point.run, *point.twins], point.adsorbate)
        elif slab_of(point.run) and not self._failure:
            self._waiting[rank] = point.run
            for step in (rank - 1, rank):
                if {step, step + 1} <= self._waiting.keys():
                    self._add_step(step, point.adsorbate)
        for held in list(self._waiting):
            if {max(held - 1, 0), held + 1} <= self._seen:
                del self._waiting[held]

    def curve(
        self, path: Path, corners: tuple[int, ...]
    ) -> tuple[LoneCurve | None, tuple[str, ...]]:
        """Return the curve, or None if the runs cannot give one, and the doubts."""
        if self._failure:
            return None, (f"The landscape has no lone friction: {self._failure}",)
        if not (tensors := [*self._at_points.values(), *self._on_steps.values()]):
            return None, ()
        ends = [0, *corners, len(path.coordinates) - 1]
        samples = [
            (position, rate, leg)
            for leg, (first, last) in enumerate(pairwise(ends))
            for position, rate in sorted(self._leg(path, first, last))
        ]
        positions, rates, legs = map(np.array, zip(*samples, strict=True))
        curve = LoneCurve(positions, rates, legs, path.coordinates[list(corners)])
        return curve, (*weighty_doubts(tensors), *self._step_doubts(path, tensors))

    def _add_step(self, step: int, adsorbate: IntArray) -> None:
        try:
            pair = self._waiting[step], self._waiting[step + 1]
            self._on_steps[step] = LoneTensor.of(pair, adsorbate, judge_steps=False)
        except InputError as error:  # the energies and the models are still good
            self._failure = str(error)

    def _leg(self, path: Path, first: int, last: int) -> list[tuple[float, float]]:
        found = []
        for step in range(first, last):
            if step in self._on_steps:
                middle = path.coordinates[step : step + 2].mean()
                found.append((middle, _rate(self._on_steps[step], path, [step])))
        for point in range(first, last + 1):
            if point in self._at_points:
                steps = [step for step in (point - 1, point) if first <= step < last]
                found.append((path.coordinates[point], _rate(self._at_points[point], path, steps)))
        if not (along := [(position, rate) for position, rate in found if rate is not None]):
            low, high = path.coordinates[[first, last]]
            raise InputError(
                f"no twin from {low:g} to {high:g} Å is displaced along the path. Move each "
                "about 0.02 Å towards the next point, or give none."
            )
        return along

    def _step_doubts(self, path: Path, tensors: list[LoneTensor]) -> list[str]:
        least = matters([each.tensor.diagonal().max() for each in tensors])
        steps = [step for step, each in self._on_steps.items() if each.tensor[0, 0] >= least]
        longest = path.travel[steps].max(initial=0)
        doubt = (
            f"The lone friction comes from neighbouring points up to {longest:.2g} Å apart, so it "
            "may be off by a tenth or more. Give each point a displaced twin, or use steps of at "
            f"most {LONG_STEP} Å."
        )
        return [doubt] if longest > LONG_STEP + 1e-6 else []


def _rate(measured: LoneTensor, path: Path, steps: list[int]) -> float | None:
    """Return γ for the path's mass along the mean of some steps, if the runs span it."""
    tangent = np.mean([path.slopes[step] for step in steps], axis=0)
    along = np.tensordot(measured.directions, tangent, 2)
    if np.linalg.norm(along) < _ALONG * np.linalg.norm(tangent):
        return None
    inertia = np.mean([np.sum(path.slopes[step] ** 2) for step in steps])
    return float(along @ measured.tensor @ along / (along @ along) * inertia / path.mass)
