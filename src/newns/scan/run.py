"""From a scan file to its landscape and adsorption energies."""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from newns.errors import naming, warn
from newns.files import PathLike, make_folder
from newns.progress import tell, track
from newns.readers.reading import read, read_calculation
from newns.scan.adoption import adopt
from newns.scan.engines.engine import Point, Run
from newns.scan.execution import Runner, check, one_of_each_kind
from newns.scan.modes.folder import INDEX_FILE
from newns.scan.results import BULK_LABEL
from newns.scan.settings import Scan
from newns.scan.store import Slot
from newns.scan.studies.study import Findings, Results
from newns.scan.verification import verify_points
from newns.series.adsorption import adsorption_energy, molecule_share

Status = Literal["computed", "adopted", "kept", "failed", "missing"]


@dataclass(frozen=True)
class Outcome:
    """What became of one point. "kept" is a result of an earlier start, "missing" was not run."""

    label: str
    status: Status
    archive: Path | None
    log: Path | None
    failure: str | None


@dataclass(frozen=True, kw_only=True)
class ScanResult(Findings):
    """What the finished points gave. Adsorption energies are in eV."""

    outcomes: list[Outcome]
    adsorption_energies: dict[str, float]


def results_folder(scan: Scan, folder: PathLike | None) -> Path:
    """Return the folder given, or else `<name>_results` beside the scan file."""
    default = scan.path.with_name(f"{scan.path.stem}_results")
    return default if folder is None else Path(folder).expanduser()


def check_scan(scan: Scan, scratch: Path) -> None:
    """Refuse, without an SCF cycle, a scan whose program cannot run its points on this machine."""
    jobs = [(scan.engine_for(point), point) for point in one_of_each_kind(scan.all_points)]
    for engine, point in jobs:
        engine.fingerprint(point)
    if find_spec("distributed") is None:
        warn("To run this scan, install Dask's distributed first: pip install distributed")
    if scan.cluster.kind == "local":
        check(jobs, scratch)


def run_scan(
    scan: Scan, folder: Path, *, runs: Iterable[Path] = (), compute: bool = True
) -> ScanResult:
    """Finish the points that `folder` lacks, adopting `runs` where they fit, and evaluate them."""
    progress = _Progress(scan, folder.absolute(), [*scan.adopt, *runs])
    with ExitStack() as stack:
        runner = Runner(scan.engine_for, scan.cluster, progress.root, stack) if compute else None
        while True:
            progress.finish(scan, runner)
            lines = scan.coordinate.lines() if scan.coordinate else []
            notes = verify_points(scan.all_points, lines, progress.slot, scan.verify, runner)
            results = progress.results()
            with naming(scan.path):
                refined = results and scan.coordinate and scan.coordinate.refined(results)
            if not refined:
                break
            scan = replace(scan, coordinate=refined)
    warn(*notes)
    with naming(scan.path):
        return progress.evaluate(scan, results)


class _Progress:
    """What has become of each point so far."""

    def __init__(self, scan: Scan, folder: Path, offered: list[Path]) -> None:
        self._scan, self._folder, self._offered = scan, folder, offered
        self.root = folder / "points"
        self.slot = cache(lambda point: Slot.of(scan.engine_for(point), point, self.root))
        self._status: dict[Slot, Status] = {}
        self._failures: dict[Slot, str | None] = {}

    def finish(self, scan: Scan, runner: Runner | None) -> None:
        """Keep, adopt or run each point that has not been tried yet."""
        points: dict[Slot, Point] = {}
        for point in scan.all_points:
            points.setdefault(self.slot(point), point)  # a closed path ends on its first geometry
        make_folder(self.root)
        (self._folder / INDEX_FILE).unlink(missing_ok=True)  # the file may have had another type
        if scan.coordinate is not None:
            scan.coordinate.write_index(self._folder, self._place, scan.companions)
        new = [slot for slot in points if slot not in self._status]
        for slot in new:
            self._status[slot] = "kept" if slot.finished else "missing"
            if slot.finished:
                slot.tidy()
        wanted = {slot: points[slot] for slot in new if self._status[slot] == "missing"}
        for slot in adopt(self._offered, wanted, scan.engine_for):
            self._status[slot] = "adopted"
            del wanted[slot]
        if runner is None or not wanted:
            return
        start, count = time.monotonic(), len(wanted)
        endings = track(runner.compute(points, wanted.keys()), count, "DFT")
        for number, (slot, failure) in enumerate(endings):
            self._status[slot] = "failed" if failure else "computed"
            self._failures[slot] = failure
            progress = f"{number + 1}/{count}, {time.monotonic() - start:.0f} s"
            tell(f"[{progress}] {points[slot].label}: {self._status[slot]}")
        for slot in wanted:
            if self._status[slot] == "missing" and slot.finished:  # by another scan, meanwhile
                self._status[slot] = "kept"

    def _place(self, point: Point) -> Path:
        return self.slot(point).archive.relative_to(self._folder)

    def _is_finished(self, point: Point) -> bool:
        return self.slot(point).finished

    def _run(self, point: Point) -> Run:
        run = read(self.slot(point).archive)
        if point.atoms.has("masses"):  # an isotope changes the friction but not the DFT run
            run.atoms.set_masses(point.atoms.get_masses())
        return replace(run, origin={**run.origin, "path": str(self._place(point))})

    def results(self) -> Results | None:
        """Return the finished runs, unless the reference or the bulk is not among them."""
        companions = self._scan.companions
        if not all(map(self._is_finished, companions.points)):
            return None

        def opened(run: Point | Path | None) -> Any:
            return self._run(run) if isinstance(run, Point) else run and read(run)

        reference, bulk = opened(companions.reference), opened(companions.bulk)
        options = self._scan.model | ({} if reference is None else {"reference": reference})
        return Results(self._is_finished, self._run, options, bulk and read_calculation(bulk))

    def evaluate(self, scan: Scan, results: Results | None) -> ScanResult:
        """Return what became of the points, and what they give."""
        slots = {point: self.slot(point) for point in scan.all_points}
        outcomes = [
            Outcome(
                point.label,
                self._status[slot],
                slot.archive if slot.finished else None,
                slot.log if slot.log.is_file() else None,
                self._failures.get(slot),
            )
            for point, slot in slots.items()
        ]
        if isinstance(given := scan.companions.bulk, Path):
            outcomes.append(Outcome(BULK_LABEL, "adopted", given.absolute(), None, None))
        findings = Findings()
        if results is None:
            lacking = [each.label for each in scan.companions.points if not slots[each].finished]
            warn(f"Nothing is evaluated, because {' and '.join(lacking)} has no result.")
        elif scan.coordinate is not None:
            findings = scan.coordinate.evaluate(results)
        energies = _adsorption_energies(scan, slots)
        return ScanResult(**vars(findings), outcomes=outcomes, adsorption_energies=energies)


def _adsorption_energies(scan: Scan, slots: dict[Point, Slot]) -> dict[str, float]:
    if scan.adsorption is None:
        return {}
    ends = [slots[point] for point in (scan.adsorption.adsorbed, scan.adsorption.slab)]
    runs = [slots[m].archive if isinstance(m, Point) else m for m in scan.adsorption.molecules]
    ready = [run for run in runs if run.exists()] if all(slot.finished for slot in ends) else []
    if len(ready) < len(runs):
        warn("An adsorption energy is left out, because one of its three runs has no result.")
    energies = {}
    if ready:
        adsorbed, slab = (read(slot.archive) for slot in ends)
    for molecule in map(read, ready):
        share = molecule_share(adsorbed.atoms, slab.atoms, molecule.atoms)
        name = f"{share} " * (share != 1) + molecule.atoms.get_chemical_formula()
        while name in energies:  # two geometries of one molecule
            name += "′"
        energies[name] = adsorption_energy(adsorbed, slab, molecule)
    return energies
