"""The flags that say where a command's results go, and the writing of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from newns.cli import options
from newns.cli.printing import print_json
from newns.errors import InputError
from newns.exports.tables import TABLE_SUFFIXES, write_table
from newns.files import check_writable
from newns.loading import SCAN_LANDSCAPE
from newns.progress import tell
from newns.report.figure import FIGURE_SUFFIXES, save_figure


@dataclass(frozen=True)
class Outputs:
    """A group of flags, as `Choices` is."""

    table: options.Table = None
    figure: options.Figure = None
    json: options.Json = False

    def check(self, inputs: Iterable[Path], *others: Path | None) -> None:
        """Refuse paths that cannot work, before the long part."""
        for path, suffixes in ((self.table, TABLE_SUFFIXES), (self.figure, FIGURE_SUFFIXES)):
            if path is not None:
                check_writable(path, suffixes)
        check_outputs(inputs, self.table, self.figure, *others)

    def present(
        self,
        record: Mapping[str, Any],
        show: Callable[[], None],
        columns: Callable[[], Mapping[str, Any]],
        draw: Callable[[], Any] | None = None,
        also: Mapping[str, Any] | None = None,
    ) -> None:
        """Print a result and write its files. `also` is printed as JSON in the table's place."""
        print_json({**record, **(also or {})}) if self.json else show()
        if self.table:
            write_table(self.table, columns(), record)
            tell(f"Wrote {self.table}")
        if self.figure and draw:
            save_figure(draw(), self.figure)
            tell(f"Wrote {self.figure}")


def check_outputs(inputs: Iterable[Path], *outputs: Path | None) -> None:
    """Refuse an output that would replace an input or another output."""
    taken = {path.expanduser().resolve() for path in inputs}
    taken |= {path / SCAN_LANDSCAPE for path in taken if (path / SCAN_LANDSCAPE).is_file()}
    for path in filter(None, outputs):
        if path.expanduser().resolve() in taken:
            raise InputError(f"{path} is an input or another output. Choose another name.")
        taken.add(path.expanduser().resolve())


def write_tables(columns: Mapping[str, Any], about: Any, *paths: Path | None) -> list[Path]:
    """Write a table to each path that is given, and return those."""
    for path in filter(None, paths):
        write_table(path, columns, about)
    return [*filter(None, paths)]


def write_figures(drawing: Any, *paths: Path | None) -> list[Path]:
    """The same for a figure."""
    for path in filter(None, paths):
        save_figure(drawing, path)
    return [*filter(None, paths)]
