"""Tables and line charts as plain data, for the terminal, a figure or the HTML page."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from newns.arrays import RealArray
from newns.report.figure import COLOURS, Figure, literal, new_figure

ENERGY = "E − E_F (eV)"
SUBSCRIPT = re.compile(r"(?<=\b[EHNSVmΔΛμ])_(eff|hyb|ads|DFT|aa|μμ|ij|[BFNijk])(?![a-zA-Z0-9_])")
_PALETTE = tuple(colour for colour in COLOURS if colour != "#000000")


@dataclass(frozen=True)
class Table:
    """Rows under headers that carry the units."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def columns(self) -> dict[str, list[Any]]:
        """Return the cells by column."""
        return {header: [row[i] for row in self.rows] for i, header in enumerate(self.headers)}

    def numeric(self) -> list[bool]:
        """Return whether each column holds only numbers."""
        return [
            all(row[i] is None or isinstance(row[i], Number) for row in self.rows)
            for i in range(len(self.headers))
        ]


@dataclass(frozen=True)
class Chart:
    """Curves over one axis. A `main` curve is black; an `ordered` family runs dark to light."""

    title: str
    x: RealArray
    curves: dict[str, RealArray]
    y_label: str = "Δ (eV)"
    x_label: str = ENERGY
    dashed: tuple[str, ...] = ()
    main: str | None = None
    ordered: bool = False

    def columns(self) -> dict[str, RealArray]:
        """Return the axis and the curves, with units."""
        named = {f"{name}: {self.y_label}": curve for name, curve in self.curves.items()}
        return {self.x_label: self.x} | named

    def colours(self) -> dict[str, str]:
        """Return each curve's colour."""
        others = [name for name in self.curves if name != self.main]
        if self.ordered or len(others) > len(_PALETTE):
            stops = np.array([[45, 20, 110], [0, 114, 178], [0, 158, 115], [230, 159, 0]])
            places = np.linspace(0, len(stops) - 1, len(others))
            mixed = np.array([np.interp(places, range(len(stops)), rgb) for rgb in stops.T]).T
            palette = ["#" + bytes(rgb.round().astype(np.uint8)).hex() for rgb in mixed]
        else:
            palette = list(_PALETTE)
        chosen = dict(zip(others, palette, strict=False))
        return {name: chosen.get(name, "#000000") for name in self.curves}


def chart_figure(charts: Sequence[Chart], title: str | None = None, columns: int = 3) -> Figure:
    """Draw charts side by side."""
    columns = min(columns, len(charts))
    figure, axes = new_figure(math.ceil(len(charts) / columns), columns)
    for axis, chart in zip(axes, charts, strict=False):
        for name, colour in chart.colours().items():
            style = "--" if name in chart.dashed else "-" if len(chart.x) > 40 else "o-"
            axis.plot(chart.x, chart.curves[name], style, color=colour, lw=1.3, label=_text(name))
        axis.set_title(_text(chart.title), fontsize="medium", loc="left")
        axis.set(xlabel=_text(chart.x_label), ylabel=_text(chart.y_label))
        if chart.x_label == ENERGY:
            # Leave room above the curves for the legend.
            low, high = axis.get_ylim()
            low = 0 if min(curve.min() for curve in chart.curves.values()) > -1e-9 else low
            axis.set_ylim(low, high + (high - low) * 0.09 * math.ceil(len(chart.curves) / 3))
            axis.axvline(0, color="0.8", linewidth=0.8, zorder=0)
            axis.set_xlim(chart.x[0], chart.x[-1])
        columns = 3 if max(map(len, chart.curves)) < 16 else 2
        axis.legend(
            frameon=False, fontsize="small", ncols=columns, columnspacing=1, handlelength=1.5
        )
    for axis in axes[len(charts) :]:
        axis.remove()
    if title:
        figure.suptitle(_text(title))
    return figure


def _text(text: str) -> str:
    text = literal(text).lstrip("_")  # Matplotlib hides a label that starts with an underscore
    return SUBSCRIPT.sub(r"$_\\mathrm{\1}$", text)
