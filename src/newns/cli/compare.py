"""`newns compare`."""

from pathlib import Path
from typing import Annotated

from newns.analysis.trends.comparison import DEFAULT_WINDOW, Comparison, compare
from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.options import argument, flag
from newns.cli.outputs import Outputs
from newns.cli.printing import print_table
from newns.files import check_writable
from newns.progress import tell
from newns.report.comparison import (
    about,
    comparison_figure,
    finding,
    runs_table,
    trends_table,
    write_comparison,
)
from newns.report.html.page import REPORT_SUFFIXES

_EACH = "Once for all runs, or once for each in order; {} stands for a run's name."

Runs = Annotated[list[Path], argument("RUN...", "Two or more DFT runs or saved models.")]
Names = Annotated[
    list[str] | None, flag("--name TEXT", "Once for each run. Default: its file's name.")
]
Slabs = Annotated[list[Path] | None, flag("--slab RUN", f"The clean surface. {_EACH}")]
Gas = Annotated[
    list[Path] | None, flag("--gas RUN", f"The molecule that adsorbs, such as O2. {_EACH}")
]
Energies = Annotated[
    list[float] | None, flag("--energy EV", "A known adsorption energy, once for each run.")
]
References = Annotated[
    list[Path] | None, flag("--reference RUN", f"The free adsorbate, for its orbitals. {_EACH}")
]
Report = Annotated[Path | None, flag("--report FILE", "Write an offline .html page.")]


@with_groups("reference", "bulk", "fermi_energy")
def command(
    runs: Runs,
    name: Names = None,
    slab: Slabs = None,
    gas: Gas = None,
    energy: Energies = None,
    reference: References = None,
    window: options.Window = DEFAULT_WINDOW,
    report: Report = None,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Set metals, sites or adsorbates side by side, and find what their binding follows.

    Adsorption energies come from --slab with --gas, or from --energy.

    \b
    Example:
      newns compare O/Cu O/Ag O/Pt O/Ni --slab 'clean/{}' --gas O2 --figure trends.png
    """
    inputs = [*runs, *(slab or ()), *(gas or ()), *(reference or ())]
    out.check(inputs, report and check_writable(report, REPORT_SUFFIXES))
    result = compare(
        runs,
        names=name or None,
        slabs=slab or None,
        gas=gas or None,
        adsorption_energies=energy or None,
        reference=reference or None,
        window=window,
        **choices.keywords(),
    )
    out.present(
        about(result),
        lambda: print_comparison(result),
        result.columns,
        lambda: comparison_figure(result),
        also={"columns": result.columns()},
    )
    if report:
        write_comparison(result, report=report)
        tell(f"Wrote {report}")


def print_comparison(result: Comparison) -> None:
    """Print the runs' numbers, and the trends if there are any."""
    for table in [runs_table(result), *([trends_table(result)] if result.trends else [])]:
        rows = [[f"{x:.3f}" if isinstance(x, float) else x for x in row] for row in table.rows]
        print_table(table.title, table.headers, rows)
    print(f"\n{finding(result)}")
