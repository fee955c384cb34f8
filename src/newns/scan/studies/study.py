"""The contract of a study: one way to vary the structure, and what comes of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ase import Atoms

from newns.analysis.convergence.answers import Lifetimes
from newns.analysis.trends.comparison import Comparison
from newns.arrays import IntArray
from newns.errors import warn
from newns.keys import Table
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.landscape import Landscape
from newns.scan.companions import Companions
from newns.scan.engines.engine import Point, Run
from newns.scan.modes.result import Modes
from newns.scan.structures import refuse_collisions

SPIN_KEYS = ("polarised", "polarised_above", "polarised_below", "moments")


@dataclass(frozen=True, eq=False)
class Setting:
    """What a study starts from. A point has two spins if its coordinate is not in `restricted`."""

    structure: Atoms
    adsorbate: IntArray
    polarised: bool
    restricted: tuple[float, float]

    @classmethod
    def of(cls, structure: Atoms, adsorbate: IntArray, dft: Table) -> "Setting":
        """Read the keys of [dft] that say where the points are polarised."""
        low = dft.optional("polarised_below", float)
        high = dft.optional("polarised_above", float)
        span = -math.inf if low is None else low, math.inf if high is None else high
        return cls(structure, adsorbate, dft.get("polarised", bool, False), span)

    def point(self, label: str, atoms: Atoms, value: float | None = None) -> Point:
        """Return the point of a geometry, with the spins that its coordinate's `value` has."""
        refuse_collisions(atoms, label)
        low, high = self.restricted
        beyond = value is not None and not low <= round(value, 9) <= high
        return Point(label, atoms, self.polarised or beyond)


@dataclass(frozen=True)
class Results:
    """The runs as far as they are finished. `options` are the keywords of `build`."""

    is_finished: Callable[[Point], bool]
    run: Callable[[Point], Run]
    options: dict[str, Any]
    bulk: Any

    def are_complete(self, points: Sequence[Point], loss: str) -> bool:
        """Tell whether all these points are finished, and warn of the `loss` if not."""
        if lacking := [point.label for point in points if not self.is_finished(point)]:
            names = "; ".join(lacking[:5]) + ("; …" if len(lacking) > 5 else "")
            warn(f"{len(lacking)} of {len(points)} points have no result, so {loss}: {names}.")
        return not lacking


@dataclass(frozen=True)
class Findings:
    """What a study made of its runs. `lifetimes` are those at a landscape's lowest point."""

    lifetimes: Lifetimes | None = None
    landscape: Landscape | None = None
    modes: Modes | None = None
    grid: GridLandscape | None = None
    comparison: Comparison | None = None


class Study(Protocol):
    """The points of a scan. A study that subclasses this takes the defaults below."""

    @property
    def points(self) -> Sequence[Point]:
        """The runs that it needs, with neighbours next to each other."""

    @property
    def needs_matrices(self) -> bool:
        """Whether it computes friction by the golden rule, which plane waves do not allow."""

    def lines(self) -> Sequence[Sequence[Point]]:
        """Return rows of neighbouring points, along which the forces must give the energies."""

    def evaluate(self, results: Results) -> Findings:
        """Make what it can of the finished points."""

    def systems(self) -> dict[str, Atoms]:
        """Return the structures other than the scan's own, by the `system` of their points."""
        return {}

    def refined(self, results: Results) -> "Study | None":
        """Return the study with the further points that these results call for, if any."""
        return None

    def write_index(
        self, folder: Path, place: Callable[[Point], Path], companions: Companions
    ) -> None:
        """Leave in a folder what is needed to evaluate its runs without the scan file."""
        return
