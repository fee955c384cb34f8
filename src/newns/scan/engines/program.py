"""What the engines of outside programs share: finding and starting one, and its data files."""

import hashlib
import shlex
import shutil
import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from newns.errors import InputError
from newns.files import atomic_write, read_text
from newns.keys import Table
from newns.scan.engines.engine import Attempt, Point
from newns.scan.engines.guard import AbandonedError, run_guarded

SCREEN = "screen.txt"
_LAST_MOMENT = 1.0  # seconds


@dataclass(frozen=True)
class Program:
    """A DFT program. Without the user's `command`, the first of `names` that is installed runs."""

    title: str
    names: tuple[str, ...]
    installation: str
    options: tuple[str, ...] = ()  # follow a name, but not the user's command
    command: tuple[str, ...] = ()

    def started_by(self, table: Table) -> "Program":
        """Return the program with the `command` of [dft], if there is one."""
        words = list(table.texts("command"))
        if isinstance(table.raw("command"), str):
            try:
                words = shlex.split(words[0])
            except ValueError:
                raise table.wrong("command", "words whose quotes are closed") from None
        for index, word in enumerate(words):  # runs start elsewhere than the scan file
            local = table.folder / Path(word).expanduser()
            if "/" in word and local.exists():
                words[index] = str(local.absolute())
        return replace(self, command=tuple(words))

    def installed(self) -> str | None:
        """Return the program's name on the search path."""
        return next(filter(shutil.which, self.names), None)

    @property
    def words(self) -> tuple[str, ...]:
        """The words that start it."""
        return self.command or (self.installed() or self.names[0], *self.options)

    def line(self, *arguments: str) -> str:
        """Return the command as it is typed in a shell."""
        return shlex.join([*self.words, *arguments])

    def require(self) -> None:
        """Refuse a program that is not installed, also behind a launcher such as mpirun."""
        first, *others = self.words
        for word in (first, *(word for word in others if Path(word).name in self.names)):
            if shutil.which(word) is None and (word == first or "mpi" in Path(first).name):
                raise InputError(
                    f"the program {word!r} is not found. Install {self.title} "
                    f"({self.installation}), or set command in [dft]."
                )

    def run(self, arguments: Sequence[str], attempt: Attempt, screen: str) -> int:
        """Run it in the attempt's folder, printing to the file `screen`. Returns its status."""
        self.require()
        status = run_guarded(
            [*self.words, *arguments],
            attempt.folder,
            attempt.folder / screen,
            {"OMP_NUM_THREADS": str(attempt.threads), "OPENBLAS_NUM_THREADS": "1"},
            attempt.abandoned,
            attempt.locks,
        )
        if status:
            # A queue ends the program a moment before its worker. That is no failure of the point.
            time.sleep(_LAST_MOMENT)
            if attempt.abandoned():
                raise AbandonedError
        return status


@dataclass(frozen=True)
class Templated:
    """The part of an `Engine` that its template, the user's own input, decides."""

    KEYS: ClassVar[tuple[str, ...]] = ("template", "command")
    GIVES_MATRICES: ClassVar[bool] = True
    template: Any

    def fingerprint(self, point: Point) -> str:
        """Return the input without its printing and its aids to convergence."""
        return str(self.template.fingerprint(point))

    def spins(self, point: Point) -> int:
        """Return 2 if the point or the template asks for polarisation."""
        return 2 if self.template.polarises(point) else 1

    def family(self, point: Point) -> Hashable:
        """Return the atoms, the spins and the kind of cell."""
        return point.atoms.numbers.tobytes(), self.spins(point), point.has_own_cell

    def examine(self, point: Point, run: Path) -> tuple[list[str], Path | None]:
        """Return nothing, where a run's input cannot be told from its results."""
        return [], None


def ended_early(status: int, complaint: str) -> str:
    """Word the failure of a program that gave no reason in its usual way."""
    return f"it ended early with status {status}. {' '.join(complaint.split())[:200]}".strip()


def text_of(path: Path) -> str:
    """Return a log, which is empty if the program never wrote it."""
    return read_text(path) if path.is_file() else ""


def digest(path: Path) -> str:
    """Return what stands for a data file's contents in a fingerprint."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def link_files(files: Mapping[str, Path], folder: Path) -> None:
    """Let a run see the user's data files under these names."""
    for name, path in files.items():
        (folder / name).unlink(missing_ok=True)
        (folder / name).symlink_to(path)


def copy_files(files: Mapping[str, Path], folder: Path) -> None:
    """Put the user's data files into a folder that may travel to another machine."""
    for name, path in files.items():
        with atomic_write(folder / name) as scratch:
            shutil.copyfile(path, scratch)
