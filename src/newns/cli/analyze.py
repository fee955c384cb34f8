"""`newns analyze`."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from newns.analysis.assumptions.analyze import OWN_GROUPS, Analysis, analyze
from newns.analysis.decomposition.decompose import IRREP
from newns.analysis.decomposition.groups import Grouping
from newns.cli.choices import Choices, open_calculation, with_groups
from newns.cli.options import flag
from newns.cli.outputs import Outputs
from newns.cli.printing import print_fields, print_tables
from newns.cli.subject import Inputs, Window, open_subject
from newns.cli.summary import model_title, print_settings
from newns.errors import InputError
from newns.landscape.landscape import Landscape
from newns.report import verdicts
from newns.report.charts import Chart, chart_figure

Bulk = Annotated[
    Path | None,
    flag(
        "--bulk RUN",
        "A run of the bulk metal, for its DOS. Default: the slab's inner layers. "
        "To judge a half-crystal, give the model that `newns build --bulk` saves.",
    ),
]


@with_groups("bulk")
def command(
    inputs: Inputs,
    window: Window = None,
    bulk: Bulk = None,
    by: Annotated[
        str | None,
        flag(
            "--by WAY",
            "Decompose Δ by l, element, layer, atom or irrep. "
            "The table and the figure then hold the parts.",
        ),
    ] = None,
    group: Annotated[
        list[str] | None,
        flag(
            "--group NAME=ATOMS",
            "Decompose Δ by own groups: top=8-11, or top_d=8-11:d for a shell. Repeat it.",
        ),
    ] = None,
    atom: Annotated[
        int | None, flag("--atom INDEX", "The atom to decompose by irrep. Default: the nearest.")
    ] = None,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Test the six common assumptions about Δ(E, R), and decompose Δ.

    They are: a wide band, a semi-ellipse, one orbital, d-band dominance, proportionality to the
    metal's DOS, and separability in E and R. The frontier orbitals are judged unless --orbitals
    names others. The hybridization ratio takes the occupied part of the window or, if none is
    given, all occupied states.

    \b
    Example:
      newns analyze my_run/ --window -5 5 --figure verdicts.png
      newns analyze my_run/ --by layer --table layers.csv
    """
    out.check(inputs)
    grouping = _grouping(by, group, atom)
    metal = open_calculation(bulk) if bulk else None
    subject, run = open_subject(inputs, choices)
    analysis = analyze(subject, window=window, run=run, bulk=metal, by=grouping, atom=atom)
    shown = OWN_GROUPS if group else grouping if isinstance(grouping, str) else None
    landscape = subject if isinstance(subject, Landscape) else None
    out.present(
        verdicts.analysis_record(analysis),
        lambda: _print_analysis(analysis, shown),
        lambda: verdicts.curve_columns(analysis, shown),
        lambda: chart_figure(_charts(analysis, shown, landscape), model_title(analysis.model)),
    )


def _charts(analysis: Analysis, by: str | None, landscape: Landscape | None) -> list[Chart]:
    if by:
        return verdicts.part_charts(analysis, by)
    every = analysis.verdicts.values()
    return [chart for each in every for chart in verdicts.verdict_charts(analysis, each, landscape)]


def _grouping(by: str | None, groups: list[str] | None, atom: int | None) -> Grouping | None:
    if not groups:
        return IRREP if by is None and atom is not None else by and by.strip().lower()
    if by is not None:
        raise InputError("--by and --group both say how to decompose Δ. Give one of them.")
    chosen: dict[str, str] = {}
    for text in groups:
        name, equals, atoms = (part.strip() for part in text.rpartition("="))
        if not (name and equals):
            raise InputError(f"--group '{text}' has no name. Write it as top=8-11.")
        if name in chosen:
            raise InputError(f"the group '{name}' is given twice. Join its atoms with commas.")
        chosen[name] = atoms
    return chosen


def _print_analysis(analysis: Analysis, shown: str | None) -> None:
    print_settings(analysis.model)
    labels = analysis.model.labels
    if analysis.irreps:
        labels = tuple(f"{a} [{b}]" for a, b in zip(labels, analysis.irreps, strict=True))
    print_fields({"Point group": analysis.point_group, "Judged": ", ".join(labels)})
    print_tables(verdicts.summary_table(analysis))
    print(textwrap.fill(verdicts.RULES, 100))
    for verdict in analysis.verdicts.values():
        title = f"{verdicts.heading(analysis, verdict)}: {verdict.definition}"
        if verdict.details:
            print_tables(replace(verdicts.detail_table(analysis, verdict), title=title))
        else:
            print(f"\n{title}")
        if verdict.note:
            print(textwrap.fill(verdict.note, 100))
    for by in [shown] if shown else [by for by in ("l", IRREP) if by in analysis.parts]:
        print_tables(verdicts.share_table(analysis, by))
