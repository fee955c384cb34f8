"""One self-contained HTML page about a run, a model or a landscape."""

import base64
import hashlib
import re
from importlib import resources
from typing import Any
from urllib.parse import quote

import numpy as np
from markupsafe import Markup, escape

import newns
from newns.analysis.assumptions.subject import Window
from newns.electronic.calculation import Calculation
from newns.errors import held_warnings, warn
from newns.exports.tables import to_csv
from newns.files import PathLike, check_writable, write_text
from newns.mapping.routes import Run
from newns.report.charts import SUBSCRIPT, Chart
from newns.report.html.blocks import Section, Text
from newns.report.html.contents import Asked, contents_of
from newns.report.html.sections import citation

REPORT_SUFFIXES = (".html", ".htm")


def write_report(
    subject: Any,
    path: PathLike,
    *,
    window: Window | None = None,
    run: Run | None = None,
    bulk: Calculation | None = None,
    quantum: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a page that needs no network: a summary, then spectra, lifetimes and verdicts.

    Args:
        subject: a run, a model, a landscape, a grid or normal modes; or runs in their order along
            a path, which add the lifetime with its interval if they are close.
        path: the .html file to write.
        window: the energies shown and judged, in eV; −10 to 10 by default.
        run: the calculation behind the model, or behind one point, which adds the decompositions.
        bulk: a run of the bulk metal, as for `analyze`.
        quantum: ħω in eV, which adds the in-phase lifetime of displaced runs.
        **options: keywords of `newns.build`, for runs.

    Returns:
        The page's "title", the names of its "sections", and its "warnings".
    """
    target = check_writable(path, REPORT_SUFFIXES)
    with held_warnings() as raised:
        page = contents_of(subject, Asked(window, run, bulk, quantum, options))
    warn(*raised)
    doubts = list(dict.fromkeys([*page.warnings, *raised]))
    opening, *rest = page.sections
    cautions = Section("Warnings", [Text("warning", text) for text in doubts] or ["None."])
    parts = [opening, cautions, *rest, citation()]
    write_text(target, render_page(page.title, parts))
    return {"title": page.title, "sections": [part.title for part in parts], "warnings": doubts}


def render_page(title: str, parts: list[Section]) -> str:
    """Return the page of some sections."""
    from jinja2 import Environment

    template, style, script = (
        resources.files("newns.report.html").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html.j2", "page.css", "plots.js")
    )
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "cell": _cell,
        "csv": _csv,
        "file_name": _file_name,
        "plotted": _plotted,
        "typeset": _typeset,
    }
    subtitle = f"A report by newns {newns.__version__}. Energies are from the Fermi level."
    # The page's policy lets this one script run, and nothing be fetched.
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment.from_string(template, {"style": style, "script": script})
    return page.render(
        title=title, subtitle=subtitle, sections=parts, script_hash=script_hash
    ).lstrip()


def _typeset(text: Any, literal: bool = False) -> Markup:
    """Escape some text, and typeset our symbols and `names` in it."""
    if literal:
        return escape(text)
    lowered = SUBSCRIPT.sub(r"<sub>\1</sub>", str(escape(text)))
    return Markup(re.sub(r"`([\w -]+)`", r"<code>\1</code>", lowered))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}".replace("-", "−").replace("inf", "∞")
    return "–" if value is None else str(value)


def _digits(values: Any, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]


def _csv(columns: dict[str, Any]) -> str:
    short = {k: _digits(v, 8) if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    return quote(to_csv(short), safe=",", errors="replace")


def _plotted(chart: Chart) -> dict[str, Any]:
    curves = [_digits(curve, 6) for curve in chart.curves.values()]
    # Every second piece of a label is a subscript.
    labels = {"x_label": SUBSCRIPT.split(chart.x_label), "y_label": SUBSCRIPT.split(chart.y_label)}
    return {"x": _digits(chart.x, 8), "curves": curves, **labels}


def _file_name(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.replace("Δ", "delta").lower()))[:60] or "data"
