"""The tables, the figure and the page of a comparison."""

from typing import Any

import numpy as np

from newns.analysis.trends.comparison import ADSORPTION, Comparison
from newns.analysis.trends.predictions import FEWEST_RUNS, MEAN, UNSCALED, Trend
from newns.exports.tables import TABLE_SUFFIXES, write_table
from newns.files import PathLike, check_writable, write_text
from newns.report.charts import Chart, Table
from newns.report.figure import (
    ENERGY_AXIS,
    FIGURE_SUFFIXES,
    Figure,
    literal,
    new_figure,
    save_figure,
)
from newns.report.html.blocks import Section, Text
from newns.report.html.page import REPORT_SUFFIXES, render_page

_D_CENTRE = "d-band centre (eV)"
_TRENDS = (
    "Each run's adsorption energy is predicted from a fit to the others. A number follows the "
    "energy if its error is below 0.7 of that of the mean alone. Among many numbers and few runs, "
    "one may do so by chance."
)
_USUAL = (
    "The usual model takes Δ to be a constant plus a semi-ellipse on the metal's d band. Its "
    "coupling V is fitted here to each computed Δ."
)


def write_comparison(
    comparison: Comparison,
    *,
    table: PathLike | None = None,
    figure: PathLike | None = None,
    report: PathLike | None = None,
) -> None:
    """Write a .csv or .json table, a .png, .pdf or .svg figure, and an offline .html page."""
    kinds = (table, TABLE_SUFFIXES), (figure, FIGURE_SUFFIXES), (report, REPORT_SUFFIXES)
    for path, suffixes in kinds:
        if path is not None:
            check_writable(path, suffixes)
    if table is not None:
        write_table(table, comparison.columns(), about(comparison))
    if figure is not None:
        save_figure(comparison_figure(comparison), figure)
    if report is not None:
        write_text(report, render_page("Runs compared", _sections(comparison)))


def about(comparison: Comparison) -> dict[str, Any]:
    """Return what goes with the table in JSON."""
    return {
        "window_eV": comparison.energies[[0, -1]],
        "trends": [vars(trend) for trend in comparison.trends],
        "warnings": list(comparison.warnings),
    }


def runs_table(comparison: Comparison) -> Table:
    """Return the table with a column for each run, which suits a screen."""
    (_, names), *columns = comparison.columns().items()
    rows = [
        [key, *(None if value is None else round(value, 3) + 0.0 for value in values)]
        for key, values in columns
        if any(value is not None for value in values)
    ]
    title = "Each run; occupations are for one spin, and Δ is the mean over ±1 eV"
    return Table(title, ["quantity", *names], rows)


def trends_table(comparison: Comparison) -> Table:
    """Return the trends, from the best."""
    rows = []
    for trend in comparison.trends:
        fit = (x and round(x, 3) for x in (trend.error, trend.slope, trend.correlation))
        rows.append([trend.name, trend.parameters, *fit, "yes" if trend.follows else "no"])
    headers = ["predicted from", "fitted", "error (eV)", "slope", "r", "follows"]
    return Table("What the adsorption energy follows, by leave-one-out", headers, rows)


def finding(comparison: Comparison) -> str:
    """Say in a sentence what predicts the adsorption energies best."""
    if not comparison.trends:
        return f"Trends need the adsorption energies of {FEWEST_RUNS} runs or more."
    best, alone = comparison.trends[0], next(t for t in comparison.trends if t.name == MEAN)
    if not best.follows:
        return f"Nothing predicts the energy much better than its mean ({alone.error:.2f} eV)."
    return (
        f"The adsorption energy is best predicted from {best.name}: a run that is left out is "
        f"missed by {best.error:.2f} eV, against {alone.error:.2f} eV for the mean alone."
    )


def _lines(comparison: Comparison) -> list[Trend]:
    """Return the three straight lines that are drawn: E_hyb's, the d-band centre's and the best."""
    lines = [trend for trend in comparison.trends if trend.values is not None]
    return sorted(lines, key=lambda trend: trend.name not in (UNSCALED[0], _D_CENTRE))[:3]


def _spectra(comparison: Comparison) -> list[Chart]:
    computed = {entry.name: entry.delta for entry in comparison.entries}
    usual = {entry.name: entry.usual.delta for entry in comparison.entries if entry.usual}
    charts = [Chart("Computed Δ of the frontier orbitals", comparison.energies, computed)]
    if usual:  # a run with no d band keeps its colour
        curves = {name: usual.get(name, np.nan * curve) for name, curve in computed.items()}
        charts.append(Chart("The usual model, fitted to it", comparison.energies, curves))
    return charts


def comparison_figure(comparison: Comparison) -> Figure:
    """Draw each run's Δ and its usual model, and the adsorption energy against three numbers."""
    spectra, lines = _spectra(comparison), _lines(comparison)
    figure, axes = new_figure(2, 3) if lines else new_figure(1, len(spectra) + 1)
    colours = spectra[0].colours()
    for axis, chart in zip(axes, spectra, strict=False):
        for name, curve in chart.curves.items():
            axis.plot(chart.x, curve, color=colours[name], lw=1.2)
        axis.set(xlabel=ENERGY_AXIS, ylabel="Δ (eV)", xlim=chart.x[[0, -1]])
        axis.set_ylim(0, axes[0].get_ylim()[1])
        axis.set_title(chart.title, fontsize="medium", loc="left")
    for axis in axes[len(spectra) : 3] + axes[3 + len(lines) :]:
        axis.set_axis_off()
    labels = [literal(name) for name in colours]
    axes[len(spectra)].legend(
        axes[0].lines, labels, loc="center left", frameon=False, ncols=1 + len(labels) // 10
    )
    energies = np.array(comparison.columns()[ADSORPTION], float)
    for axis, trend in zip(axes[3:], lines, strict=False):
        values, fitted = _straight(trend, energies)
        axis.plot(values, fitted, color="0.7", lw=1, zorder=0)
        axis.scatter(values, energies, c=list(colours.values()))
        for label, *place in zip(labels, values, energies, strict=True):
            axis.annotate(label, place, (4, 4), textcoords="offset points", fontsize="small")
        axis.set(xlabel=literal(trend.name), ylabel="Adsorption energy (eV)")
        axis.margins(0.1)
        axis.locator_params(axis="x", nbins=5)
        axis.set_title(f"Leave-one-out error {trend.error:.2f} eV", fontsize="medium", loc="left")
    return figure


def _straight(trend: Trend, energies: Any) -> tuple[Any, Any]:
    values = np.asarray(trend.values)
    return values, energies.mean() + (trend.slope or 0.0) * (values - values.mean())


def _sections(comparison: Comparison) -> list[Section]:
    doubts = [Text("warning", text) for text in comparison.warnings]
    settings = [
        [e.name, *(e.model.origin.get(key) for key in ("path", "program", "functional", "basis"))]
        for e in comparison.entries
    ]
    sources = Table(
        "Where each came from", ["run", "file", "program", "functional", "basis"], settings
    )
    names = ", ".join(entry.name for entry in comparison.entries)
    opening = (
        f"This page compares {len(comparison.entries)} runs: {names}. The hybridization function "
        "Δ(E) says how strongly the adsorbate's orbitals couple to the surface's states."
    )
    sections = [
        Section("Summary", [opening, _spectra(comparison)[:1], finding(comparison)]),
        Section("Warnings", [*doubts] or ["None."]),
        Section("Runs", [runs_table(comparison)]),
    ]
    if len(spectra := _spectra(comparison)) > 1:
        sections.append(Section("The usual model", [_USUAL, spectra]))
    if comparison.trends:
        sections.append(_trends_section(comparison))
    return [*sections, Section("Sources", [sources], inputs=True)]


def _trends_section(comparison: Comparison) -> Section:
    energies, charts = np.array(comparison.columns()[ADSORPTION], float), []
    for trend in _lines(comparison):
        values, fitted = _straight(trend, energies)
        order = np.argsort(values)
        curves = {"DFT": energies[order], "straight line": fitted[order]}
        title = ", ".join(comparison.entries[index].name for index in order)
        charts.append(
            Chart(title, values[order], curves, ADSORPTION, trend.name, ("straight line",))
        )
    return Section("Trends", [_TRENDS, charts, trends_table(comparison)])
