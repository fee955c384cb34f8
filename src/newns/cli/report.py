"""`newns report`."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.inputs import holds_model
from newns.cli.options import flag
from newns.cli.printing import print_fields, print_json
from newns.cli.subject import Inputs, Window, open_subject, refuse_flags
from newns.electronic.crystal.half_crystal import semi_infinite
from newns.errors import InputError, naming, warn
from newns.files import check_writable
from newns.loading import holds_landscape, load
from newns.report.html.page import REPORT_SUFFIXES, write_report
from newns.scan.modes.folder import is_modes_folder, normal_modes


@with_groups()
def command(
    inputs: Inputs,
    output: options.Output = None,
    window: Window = None,
    quantum: Annotated[
        float | None, flag("--quantum EV", "ħω of displaced runs, for their in-phase lifetime.")
    ] = None,
    *,
    choices: Choices,
    json: options.Json = False,
) -> None:
    """Write one offline HTML page (report.html by default) to hand to a colleague.

    It opens with a summary: the system, Δ(E), the levels, the charge, the lifetimes and the
    verdicts on the six assumptions. The details follow. Every plot and table downloads as CSV.

    \b
    Example:
      newns report my_run/ --reference free_run/ -o report.html
      newns report bond_shorter/ bond_longer/ --bulk bulk_run/ --quantum 0.25
    """
    target = check_writable(output or Path("report.html"), REPORT_SUFFIXES)
    subject, keywords = _open(inputs, choices)
    with naming(inputs[0] if len(inputs) == 1 else None):
        page = write_report(
            subject, target, window=window, bulk=choices.bulk_run, quantum=quantum, **keywords
        )
    if json:
        print_json({"file": str(target), **page})
    else:
        sections = ", ".join(page["sections"])
        print_fields({"Wrote": target, "Title": page["title"], "Sections": sections})


def _open(inputs: list[Path], choices: Choices) -> tuple[Any, dict[str, Any]]:
    alone = replace(choices, bulk=None)
    if len(inputs) == 1 and is_modes_folder(inputs[0]):
        with naming(inputs[0]):
            modes = normal_modes(inputs[0], bulk=choices.bulk_run)
        return modes, choices.keywords()
    if len(inputs) == 1 and holds_landscape(inputs[0], "grid"):
        refuse_flags(inputs[0], alone)
        return load(inputs[0]), {}
    if any(map(holds_model, inputs)):
        return open_subject(inputs, alone)[0], {}
    first = alone.open_run(inputs[0])
    if choices.bulk is not None:
        bulk = choices.bulk_run
        try:
            first = semi_infinite(first, bulk)
        except InputError as error:  # such a run still gives the metal's DOS
            warn(f"This report is of the slab alone, since {error}")
            choices = alone
    others = map(choices.open_run, inputs[1:])
    return first if len(inputs) == 1 else chain([first], others), choices.keywords()
