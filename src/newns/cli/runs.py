"""What `newns friction` and `newns converge` share."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from newns.analysis.convergence.answers import Lifetimes
from newns.cli.choices import Choices, open_calculation
from newns.cli.inputs import holds_model, open_model
from newns.cli.options import flag
from newns.cli.printing import print_tables
from newns.errors import InputError
from newns.progress import tell, track
from newns.report.lifetimes import lifetime_table
from newns.report.modes import modes_table, tensor_table
from newns.scan.modes.folder import is_modes_folder, normal_modes
from newns.scan.modes.result import Modes
from newns.scan.results import is_scan_folder, scan_bulk, scan_runs, twin_of
from newns.series.minimum import Minimum

Motion = Annotated[
    str | None,
    flag(
        "--motion NAME",
        "lone (one adsorbate moves) or in-phase (all do). Default: both, given --quantum.",
    ),
]
Quantum = Annotated[
    list[float] | None,
    flag(
        "--quantum EV",
        "The vibration's ħω in eV, for in-phase motion. Repeat it to give each mode its own.",
    ),
]
Temperature = Annotated[
    float | None, flag("--temperature K", "Of the electrons, in K. Default: 0, or a scan's own.")
]
Damping = Annotated[
    float,
    flag("--damping EV", "The half-width of the electrons' own levels in eV, for in-phase motion."),
]


def named_runs(sources: list[Path], choices: Choices) -> tuple[list[Path], Choices]:
    """Return the inputs. A scan's folder gives its lowest point's neighbours or twin, and bulk."""
    if len(sources) != 1 or not is_scan_folder(sources[0]):
        return sources, choices
    points = track(paths := scan_runs(sources[0]), len(paths), "Reading the scan")
    minimum = Minimum.of(open_calculation(path, choices.fermi_energy) for path in points)
    pair = [Path(run.path) for run in minimum.pair]
    lowest = next(path for path in paths if path.samefile(minimum.lowest.path))
    if twin := twin_of(sources[0], lowest):
        pair = [lowest, twin]
    tell(f"Took the runs at the scan's lowest point: {pair[0]} and {pair[1]}.")
    return pair, replace(choices, bulk=choices.bulk or scan_bulk(sources[0]))


def folder_modes(
    sources: list[Path], choices: Choices, refused: Mapping[str, Any], **conditions: Any
) -> Modes | None:
    """Return the modes of a folder of displaced runs, if that is the input.

    `refused` holds the command's flags that mean nothing there, with None for those not given.
    """
    if len(sources) != 1 or not is_modes_folder(sources[0]):
        return None
    given = {**refused, **choices.given("bulk", "kmesh")}
    if flags := [f"--{name.replace('_', '-')}" for name, x in given.items() if x is not None]:
        raise InputError(
            f"{sources[0]} holds a scan of modes, which sets its own adsorbate and frequencies and "
            f"answers both questions. Leave out {', '.join(flags)}, or give two of its runs."
        )
    return normal_modes(sources[0], bulk=choices.bulk_run, **conditions)


def open_geometries(paths: list[Path], choices: Choices) -> tuple[list[Any], dict[str, Any]]:
    """Return DFT runs with the keywords of `build`, or else whole models with none."""
    if not any(map(holds_model, paths)):
        return [choices.open_run(path) for path in paths], choices.keywords("orbitals")
    return [open_model(path, replace(choices, orbitals=None)) for path in paths], {}


def print_lifetimes(found: Lifetimes) -> None:
    """Print the lifetimes to quote, and what they mean."""
    print_tables(lifetime_table(found))
    print("", *found.notes, sep="\n")


def print_modes(modes: Modes) -> None:
    """Print each mode's frequency and lifetimes, and the tensor."""
    print_tables(modes_table(modes))
    if modes.lifetimes is not None:
        print(*modes.lifetimes.notes, sep="\n")
        print_tables(tensor_table(modes))
