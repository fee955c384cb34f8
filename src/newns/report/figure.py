"""What all figures share. No window or global Matplotlib state is touched."""

from typing import TYPE_CHECKING, Any

from newns.files import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = Any  # Matplotlib is slow to import

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
ENERGY_AXIS = "$E - E_F$ (eV)"
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def new_figure(rows: int = 1, columns: int = 1, **shared: Any) -> tuple[Figure, list[Any]]:
    """Return a figure and a flat list of its axes. Keywords go to `subplots`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1.6 + 4.0 * columns, 0.8 + 2.7 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axis in axes:
        axis.set_prop_cycle(color=COLOURS)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG file atomically."""
    with atomic_write(check_writable(path, FIGURE_SUFFIXES)) as scratch:
        figure.savefig(scratch, dpi=130)
