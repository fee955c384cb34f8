"""The points of a scan on disk, safe against being killed and against other scans.

A point is named by a hash of all that determines its result. It is finished once `<name>.npz`
exists, which appears atomically. The folder `<name>/` holds its input, log and restart file.
"""

import fcntl
import hashlib
import json
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import mkdtemp

from newns.errors import InputError
from newns.files import write_text
from newns.readers.reading import read
from newns.scan.engines.engine import LOG, RESTART, Attempt, Engine, Point, Run
from newns.scan.engines.guard import AbandonedError

_ATTEMPT = "attempt-"
_KEPT = (LOG, "point.inp", "point.fdf", "point.py")
SAME_ENERGY = 1e-3  # eV
_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Slot:
    """The place of one point's files."""

    folder: Path

    @classmethod
    def of(cls, engine: Engine, point: Point, root: Path) -> "Slot":
        """Return the slot of a point within a scan's folder of points."""
        return cls(root / hashlib.sha256(engine.fingerprint(point).encode()).hexdigest()[:16])

    @property
    def archive(self) -> Path:
        """The finished point."""
        return self.folder.with_suffix(".npz")

    @property
    def finished(self) -> bool:
        """Whether the point has a result."""
        return self.archive.is_file()

    @property
    def log(self) -> Path:
        """The log of the last attempt that ended."""
        return self.folder / LOG

    @property
    def restart(self) -> Path:
        """The converged density, from which a neighbour starts."""
        return self.folder / RESTART

    @property
    def verdict(self) -> Path:
        """What a further step from the restart file has shown."""
        return self.folder / "verified.json"

    def attempts(self) -> list[Path]:
        """Return the folders of runs that are under way or were interrupted, the newest first."""
        return sorted(self.folder.glob(f"{_ATTEMPT}*"), reverse=True)

    def new_attempt(self) -> Path:
        """Return an empty folder to run in."""
        return Path(mkdtemp(prefix=f"{_ATTEMPT}{time.time_ns()}-", dir=self.folder))

    def tidy(self) -> None:
        """Remove the raw files of all attempts."""
        for attempt in self.attempts():
            shutil.rmtree(attempt, ignore_errors=True)


def compute(
    engine: Engine,
    point: Point,
    slot: Slot,
    restarts: Sequence[Path],
    threads: int,
    abandoned: Callable[[], bool],
) -> str | None:
    """Finish a point, unless someone else has. Returns the reason if its run fails."""
    slot.folder.mkdir(exist_ok=True)
    with _exclusive(slot.folder / "lock", abandoned) as locks:
        if slot.finished:
            return None
        slot.verdict.unlink(missing_ok=True)  # of a result that the user has removed
        interrupted = slot.attempts()
        for folder in interrupted:
            if (calc := engine.recover(Attempt(folder, (), threads, abandoned, locks))) is not None:
                _publish(calc, point, folder, slot)
                return None
        own = [folder / RESTART for folder in interrupted if (folder / RESTART).is_file()]
        folder = slot.new_attempt()
        attempt = Attempt(folder, [*own[:1], *restarts], threads, abandoned, locks)
        try:
            calc = engine.compute(point, attempt)
        except InputError as error:
            _keep_records(folder, slot)
            for each in [*interrupted, folder] if locks else [folder]:
                shutil.rmtree(each, ignore_errors=True)
            return str(error).replace(str(folder), str(slot.folder))
        _publish(calc, point, folder, slot)
        return None


@dataclass(frozen=True)
class Verdict:
    """A point's energy changed by `correction` in eV, and then `settled` or did not."""

    correction: float
    settled: bool

    @classmethod
    def of(cls, slot: Slot) -> "Verdict | None":
        """Return what `verify` found, if it has run."""
        return cls(**json.loads(slot.verdict.read_bytes())) if slot.verdict.is_file() else None


def verify(
    engine: Engine, point: Point, slot: Slot, threads: int, abandoned: Callable[[], bool]
) -> None:
    """Restart a finished point from its own density until its energy stays as it is."""
    with _exclusive(slot.folder / "lock", abandoned) as locks:
        if slot.verdict.is_file():
            return
        energies, settled = [read(slot.archive).total_energy or 0.0], False
        while not settled and len(energies) <= _MOST_RESTARTS:
            folder = slot.new_attempt()
            attempt = Attempt(folder, [slot.restart], threads, abandoned, locks)
            try:
                calc = engine.compute(point, attempt)
            except InputError:
                break
            settled = abs((calc.total_energy or 0.0) - energies[-1]) < SAME_ENERGY
            if not settled:
                energies.append(calc.total_energy or 0.0)
                _publish(calc, point, folder, slot)
        slot.tidy()
        write_text(slot.verdict, json.dumps(asdict(Verdict(energies[-1] - energies[0], settled))))


def _publish(calc: Run, point: Point, folder: Path, slot: Slot) -> None:
    _keep_records(folder, slot)
    # The log rounds the positions, and the program may have centred them.
    atoms = calc.atoms.copy()
    atoms.positions = point.atoms.positions
    origin = {key: value for key, value in calc.origin.items() if key != "path"}
    replace(calc, atoms=atoms, origin=origin).save(slot.archive)
    # Only now, since an engine may need its restart file to recover the result.
    with suppress(FileNotFoundError):
        (folder / RESTART).resolve().replace(slot.restart)
    slot.tidy()


def _keep_records(folder: Path, slot: Slot) -> None:
    for name in _KEPT:
        if (folder / name).is_file():
            shutil.copyfile(folder / name, slot.folder / name)


@contextmanager
def _exclusive(path: Path, abandoned: Callable[[], bool]) -> Iterator[tuple[int, ...]]:
    """Wait for a lock that the system frees when its holders die, and yield its descriptor.

    Some cluster file systems have no locks. Two scans may then run the same point, but since each
    has its own attempt's folder, neither spoils the other's result.
    """
    with path.open("a") as file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held: tuple[int, ...] = (file.fileno(),)
                break
            except BlockingIOError:
                if abandoned():
                    raise AbandonedError from None
                time.sleep(0.1)
            except OSError:
                held = ()
                break
        yield held
