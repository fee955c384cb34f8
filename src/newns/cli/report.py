"""`newns report`."""

from pathlib import Path

from newns.cli import options
from newns.cli.choices import Choices, with_choices
from newns.cli.inputs import open_calculation
from newns.cli.printing import print_fields, print_json
from newns.cli.subject import Bulk, Inputs, Window, open_subject
from newns.files import check_writable
from newns.report.html.page import REPORT_SUFFIXES, write_report


@with_choices()
def command(
    inputs: Inputs,
    output: options.Output = None,
    window: Window = None,
    bulk: Bulk = None,
    *,
    choices: Choices,
    json: options.Json = False,
) -> None:
    """Write one offline HTML page (report.html by default) to hand to a colleague.

    It holds the structure, settings, warnings, levels, spectra, verdicts on the six assumptions,
    decompositions, energies, lifetimes and convergence. Every plot and table downloads as CSV.

    \b
    Example:
      newns report my_run/ -o report.html
    """
    target = check_writable(output or Path("report.html"), REPORT_SUFFIXES)
    metal = open_calculation(bulk) if bulk else None
    subject, run = open_subject(inputs, choices)
    page = write_report(subject, target, window=window, run=run, bulk=metal)
    if json:
        print_json({"file": str(target), **page})
    else:
        sections = ", ".join(page["sections"])
        print_fields({"Wrote": target, "Title": page["title"], "Sections": sections})
