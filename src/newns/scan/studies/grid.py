"""A scan over a grid: an atom's x, y and height, or a diatomic's height and bond."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from newns.arrays import RealArray
from newns.keys import Table
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.grid.layouts import layout_of
from newns.landscape.grid.plan import plan_grid
from newns.progress import track
from newns.scan.coordinates import values_of
from newns.scan.engines.engine import Point
from newns.scan.studies.line import TWIN_STEP
from newns.scan.studies.study import Findings, Results, Setting, Study

_SWITCHES = ("twins", "twin_heights", "models")


@dataclass(frozen=True, eq=False)
class Grid(Study):
    """`columns` run from far to near. Each node is a point, followed by its twins."""

    setting: Setting
    columns: list[list[tuple[Point, ...]]]
    models: bool

    @classmethod
    def from_table(cls, table: Table, setting: Setting) -> "Grid":
        """Read [coordinate]. The spins follow the height."""
        table.allow("type", "heights", "bonds", "divisions", "sites", *_SWITCHES)
        heights = values_of(table, "heights")
        twinned = _twin_heights(table, heights)
        sites = "a list of places [x, y] in Å"
        planned = plan_grid(
            setting.structure,
            setting.adsorbate.tolist(),
            heights,
            bonds=values_of(table, "bonds") if "bonds" in table else None,
            divisions=table.optional("divisions", int),
            sites=table.numbers("sites", (-1, 2), sites) if "sites" in table else None,
            twin_step=TWIN_STEP if table.get("twins", bool, True) else None,
        )
        names = layout_of(setting.structure, setting.adsorbate).names
        columns = defaultdict(list)
        for each in planned:
            values = dict(zip(names, each.point.round(6) + 0.0, strict=True))
            label = ", ".join(f"{name} {value:.4g}" for name, value in values.items())
            height = values.pop("height")
            node = [setting.point(label, each.atoms, height)]
            for number, twin in enumerate(each.twins if _is_among(height, twinned) else (), 1):
                node.append(setting.point(f"{label}, twin {number}", twin, height))
            columns[tuple(values.values())].append(tuple(node))
        return cls(setting, list(columns.values()), table.get("models", bool, False))

    @property
    def _nodes(self) -> list[tuple[Point, ...]]:
        return [node for column in self.columns for node in column]

    @property
    def points(self) -> list[Point]:
        """Column by column."""
        return [point for node in self._nodes for point in node]

    @property
    def needs_matrices(self) -> bool:
        """Whether it has twins, which serve only the friction."""
        return any(len(node) > 1 for node in self._nodes)

    def lines(self) -> list[Sequence[Point]]:
        """Return the columns, and each point with each of its twins."""
        pairs = [(point, twin) for point, *twins in self._nodes for twin in twins]
        return [*([node[0] for node in column] for column in self.columns), *pairs]

    def evaluate(self, results: Results) -> Findings:
        """Return the grid's landscape, if it has no holes."""
        if not results.are_complete(self.points, "there is no landscape"):
            return Findings()

        nodes = track(self._nodes, len(self._nodes), "Points")
        items = (tuple(map(results.run, node)) for node in nodes)
        options: dict[str, Any] = {"models": self.models, "bulk": results.bulk, **results.options}
        adsorbate = self.setting.adsorbate.tolist()
        return Findings(grid=GridLandscape.from_calculations(items, adsorbate, **options))


def _is_among(height: float, heights: RealArray) -> bool:
    return bool(np.isclose(heights, height, rtol=0, atol=1e-3).any())


def _twin_heights(table: Table, heights: RealArray) -> RealArray:
    """Return the heights whose points get twins. The friction is not extrapolated beyond them."""
    if "twin_heights" not in table:
        return heights
    chosen = values_of(table, "twin_heights")
    has_ends = _is_among(heights.min(), chosen) and _is_among(heights.max(), chosen)
    if not (has_ends and all(_is_among(height, heights) for height in chosen)):
        raise table.wrong("twin_heights", "some of the heights, with the least and the greatest")
    return chosen
