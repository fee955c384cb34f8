"""How `newns scan` prints, records and writes each kind of finding."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from newns.analysis.convergence.answers import Lifetimes
from newns.analysis.trends.comparison import Comparison
from newns.arrays import RealArray
from newns.cli.compare import print_comparison
from newns.cli.outputs import Outputs, write_figures, write_tables
from newns.cli.printing import print_table, print_tables
from newns.cli.runs import print_lifetimes, print_modes
from newns.errors import InputError, warn
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.landscape import Landscape
from newns.loading import SCAN_LANDSCAPE
from newns.report.comparison import about, comparison_figure, write_comparison
from newns.report.html.page import write_report
from newns.report.landscapes import grid_figure, grid_table, landscape_figure, name_orbitals
from newns.report.modes import modes_figure, tensor_table
from newns.scan.modes.result import Modes
from newns.scan.studies.study import Findings

_MOST_ROWS = 40
_REPORT = "report.html"
_HEADERS = {
    "dft_energy_eV": "E_DFT (eV)",
    "hybridization_energy_eV": "E_hyb (eV)",
    "bare_potential_eV": "V_N (eV)",
    "excited_energy_eV": "excited (eV)",
    "friction_lone_per_ps": "γ lone (1/ps)",
    "friction_phase_per_ps": "γ phase (1/ps)",
    "friction_channels_per_ps": "γ channels (1/ps)",
}


@dataclass(frozen=True)
class View:
    """`write` takes the finding, the results folder and the flags. It returns paths."""

    show: Callable[[Any], None]
    record: Callable[[Any], dict[str, Any]]
    write: Callable[[Any, Path, Outputs], list[Path]]


def _print_columns(title: str, headers: list[str], columns: Mapping[str, RealArray]) -> None:
    count = len(next(iter(columns.values())))
    shown = np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int))
    part = f" ({len(shown)} of {count} points)" if len(shown) < count else ""
    rows = [[f"{column[row]:.4f}" for column in columns.values()] for row in shown]
    print_table(title + part, headers, rows)


def _show_landscape(landscape: Landscape) -> None:
    columns = landscape.table()
    headers = [f"{landscape.coordinate_name} (Å)", *(_HEADERS.get(k, k) for k in [*columns][1:])]
    title = f"Energies from the first point, with {name_orbitals(landscape.labels)}"
    _print_columns(title, headers, columns)


def _record_landscape(landscape: Landscape) -> dict[str, Any]:
    return {"settings": landscape.settings, "columns": landscape.table()}


def _write_landscape(
    draw: Callable[[Any], Any], landscape: Landscape | GridLandscape, folder: Path, out: Outputs
) -> list[Path]:
    landscape.save(folder / SCAN_LANDSCAPE)
    settings = getattr(landscape, "settings", None)
    return [
        folder / SCAN_LANDSCAPE,
        *write_figures(draw(landscape), folder / "landscape.png", out.figure),
        *write_tables(landscape.table(), settings, folder / "landscape.csv", out.table),
    ]


def _show_grid(grid: GridLandscape) -> None:
    columns = grid.table()
    _print_columns("Grid", [_HEADERS.get(key, key) for key in columns], columns)
    print_tables(grid_table(grid))


def _record_grid(grid: GridLandscape) -> dict[str, Any]:
    return {"columns": grid.table(), "leave_one_out": grid.leave_one_out}


def _record_comparison(comparison: Comparison) -> dict[str, Any]:
    return about(comparison) | {"columns": comparison.columns()}


def _write_comparison(comparison: Comparison, folder: Path, out: Outputs) -> list[Path]:
    write_comparison(comparison, report=folder / _REPORT)
    columns, table = comparison.columns(), folder / "comparison.csv"
    tables = write_tables(columns, about(comparison), table, out.table)
    figures = write_figures(comparison_figure(comparison), folder / "comparison.png", out.figure)
    return [*tables, *figures, folder / _REPORT]


def _write_modes(modes: Modes, folder: Path, out: Outputs) -> list[Path]:
    written = write_tables(modes.table(), None, folder / "modes.csv", out.table)
    if modes.lifetimes is not None:
        written += write_tables(tensor_table(modes).columns(), None, folder / "tensor.csv")
    if modes.vibrations is not None:
        written += write_figures(modes_figure(modes), folder / "modes.png", out.figure)
    try:
        write_report(modes, folder / _REPORT)
    except InputError as error:  # of the model in it; the modes stand without one
        warn(f"There is no report: {error}")
        return written
    return [*written, folder / _REPORT]


# By the fields of Findings.
_VIEWS = {
    "lifetimes": View(print_lifetimes, Lifetimes.record, lambda *_: []),
    "landscape": View(
        _show_landscape, _record_landscape, partial(_write_landscape, landscape_figure)
    ),
    "grid": View(_show_grid, _record_grid, partial(_write_landscape, grid_figure)),
    "comparison": View(print_comparison, _record_comparison, _write_comparison),
    "modes": View(print_modes, Modes.record, _write_modes),
}


def views_of(findings: Findings) -> Iterator[tuple[View, Any]]:
    """Yield each thing that a scan has found, with its view."""
    for name, view in _VIEWS.items():
        if (finding := getattr(findings, name)) is not None:
            yield view, finding
