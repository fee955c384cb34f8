"""Taking over finished runs whose geometry is that of a point."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.errors import InputError, warn
from newns.files import existing
from newns.progress import tell, track
from newns.readers.reading import read, read_structure
from newns.scan.engines.engine import Engine, Point
from newns.scan.store import Slot
from newns.scan.structures import is_run, same_geometry


def adopt(
    paths: Iterable[Path], wanted: Mapping[Slot, Point], engine_for: Callable[[Point], Engine]
) -> set[Slot]:
    """Pack each run that fits a wanted point into its slot, and return the slots so filled.

    A path is a run, or a folder of runs and archives.
    """
    open_slots = dict(wanted)
    sizes = {slot: _extent(point.atoms) for slot, point in wanted.items()}
    runs = [run for path in paths for run in _runs_in(existing(path))] if wanted else []
    for run, atoms in track(runs, len(runs), "Adopting runs"):
        extent = _extent(atoms)
        for slot in [slot for slot in open_slots if _may_match(sizes[slot], extent)]:
            point = open_slots[slot]
            if same_geometry(point.atoms, atoms) and _take(run, point, slot, engine_for(point)):
                del open_slots[slot]
    return set(wanted) - set(open_slots)


def _extent(atoms: Atoms) -> tuple[int, float]:
    """Return what equal geometries share and is quick to compare: a size and one distance."""
    return len(atoms), float(atoms.get_distance(0, -1, mic=True))


def _may_match(first: tuple[int, float], second: tuple[int, float]) -> bool:
    return first[0] == second[0] and abs(first[1] - second[1]) < 1e-2


def _runs_in(path: Path) -> Iterator[tuple[Path, Atoms]]:
    if path.is_file():
        yield path, read_structure(path)
        return
    # Archives come first: beside a run they are that run, and quicker to read.
    inside = sorted(path.iterdir(), key=lambda each: (each.is_dir(), each.name))
    archives = [each for each in inside if each.suffix == ".npz" and each.name[0] != "."]
    folders = [
        each for each in inside if each.is_dir() and each.with_suffix(".npz") not in archives
    ]
    found = 0
    for run in filter(is_run, archives + folders if archives else [path, *folders]):
        with suppress(InputError):
            yield run, read_structure(run)
            found += 1
    if not found:
        warn(f"{path} holds no DFT run to adopt.")


def _take(run: Path, point: Point, slot: Slot, engine: Engine) -> bool:
    try:
        calc = read(run)
    except InputError as error:
        warn(f"{run} has the geometry of {point.label}, but is not adopted: {error}")
        return False
    if calc.spins != engine.spins(point) or calc.total_energy is None:
        spin = "polarised" if calc.spins == 2 else "restricted"
        fault = "has no total energy" if calc.total_energy is None else f"is {spin}"
        warn(f"{run} has the geometry of {point.label}, but {fault}, so it is not adopted.")
        return False
    differences, restart = engine.examine(point, run)
    if differences:
        warn(
            f"{run} is adopted, but its input differs from the template in "
            f"{', '.join(differences)}. Energies from different settings do not form one curve."
        )
    slot.folder.mkdir(exist_ok=True)
    if restart is not None:
        with suppress(OSError):
            slot.restart.symlink_to(restart.absolute())
    if not np.any(point.atoms.cell[:]):
        calc.atoms.positions = point.atoms.positions
    replace(calc, origin={**calc.origin, "adopted": True}).save(slot.archive)
    tell(f"{point.label}: adopted {run}")
    return True
