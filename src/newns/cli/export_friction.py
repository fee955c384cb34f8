"""`newns export --friction`."""

from pathlib import Path
from typing import Any

from newns.analysis.convergence.lifetimes import lifetimes
from newns.cli.choices import Choices
from newns.cli.printing import print_json
from newns.cli.runs import print_lifetimes
from newns.errors import InputError
from newns.exports.friction import FRICTION_FORMATS, write_friction
from newns.files import check_writable
from newns.progress import tell
from newns.scan.modes.folder import is_modes_folder, normal_modes


def export_friction(
    sources: list[Path], target: Path, masses: list[str] | None, choices: Choices, json: bool
) -> None:
    """Write the lone friction of each folder of modes, or of one set of displaced runs."""
    check_writable(target, tuple(FRICTION_FORMATS))
    folders, isotopes = all(map(is_modes_folder, sources)), ",".join(masses) if masses else None
    for name in choices.given("bulk", "kmesh", *(() if folders else ("adsorbate", "fermi_energy"))):
        raise InputError(f"--{name.replace('_', '-')} does not change this friction. Leave it out.")
    asked: dict[str, Any] = {"masses": isotopes, "kmeshes": choices.kmesh and [choices.kmesh]}
    if folders:
        every = [
            normal_modes(path, bulk=choices.bulk_run, in_phase=False, **asked) for path in sources
        ]
        tensors, found = [modes.tensor for modes in every], [modes.lifetimes for modes in every]
    else:
        runs = [choices.open_run(path) for path in sources]
        found = [lone := lifetimes(runs, adsorbate=choices.adsorbate, **asked)]
        tensors = [lone.tensor]
    write_friction(tensors, target)
    if json:
        print_json({"geometries": [each.record() for each in found if each], "files": [target]})
    else:
        for each in filter(None, found):
            print_lifetimes(each)
    tell(f"Wrote {target}")
