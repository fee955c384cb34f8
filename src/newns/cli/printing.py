"""Results go to stdout; progress, notes and warnings go to stderr."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from newns.errors import NewnsWarning
from newns.exports.tables import to_json
from newns.progress import Item, tell, tracking

_shown_warnings: list[str] = []


def print_fields(fields: Mapping[str, Any]) -> None:
    """Print names and values in two columns, leaving out those that are None."""
    width = max(map(len, fields))
    for name, value in fields.items():
        if value is not None:
            print(f"{name:<{width}}  {_cell(value)}")


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. Headers carry the units; floats get five digits. Nothing is cut off."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    rows = list(rows)
    for column, header in enumerate(headers):
        words = any(isinstance(row[column], str) and row[column][:2].isalpha() for row in rows)
        table.add_column(header, justify="left" if words or column == 0 else "right")
    for row in rows:
        table.add_row(*map(_cell, row))
    print(f"\n{title}")
    Console(markup=False, highlight=False, emoji=False, width=240).print(table)


def print_tables(*tables: Any) -> None:
    """Print those of `report`, each with a title, headers and rows."""
    for table in tables:
        print_table(table.title, table.headers, table.rows)


def print_json(result: Mapping[str, Any]) -> None:
    """Print a result, with the warnings so far. Arrays become lists, and infinities null."""
    known = dict.fromkeys([*result.get("warnings", ()), *_shown_warnings])
    print(to_json({**result, "warnings": list(known)}))


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


@contextmanager
def reporting() -> Iterator[None]:
    """Show each warning once, in plain words, and long loops as progress bars."""
    _shown_warnings.clear()
    console = Console(stderr=True)
    bars = Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )

    def tracker(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
        task = bars.add_task(label, total=total)
        bars.start()
        try:
            for item in items:
                bars.advance(task)
                yield item
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.live.stop()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in _shown_warnings:
            _shown_warnings.append(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings(), tracking(tracker):
        warnings.simplefilter("always", NewnsWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            bars.live.stop()
