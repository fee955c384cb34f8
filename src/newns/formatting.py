"""How meshes, values with errors and notebook views are written, wherever they appear."""

import html
import math
from collections.abc import Iterable


def mesh_name(mesh: Iterable[int]) -> str:
    """Return text such as "5×5×1"."""
    return "×".join(map(str, mesh))


def with_error(value: float, error: float) -> str:
    """Return text such as "0.785 ± 0.012": two digits of the error, and the value to match."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}" if error == 0 else f"{value:.4g} ± {error:.2g}"
    decimals = min(12, max(0, 1 - math.floor(math.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def notebook_view(
    title: str,
    subtitle: str,
    header: Iterable[object],
    rows: Iterable[Iterable[object]],
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> str:
    """Return the HTML of a titled table with notes below it. All text is escaped."""

    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(c))}</{tag}>" for c in cells) + "</tr>"

    table = row("th", header) + "".join(row("td", cells) for cells in rows)
    notes = [*notes, *(f"Warning: {text}" for text in warnings)]
    below = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes)
    heading = f"<p><b>{html.escape(title)}</b>, {html.escape(subtitle)}</p>"
    return f"{heading}<table>{table}</table>{below}"
