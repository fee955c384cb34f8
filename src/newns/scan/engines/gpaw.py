"""GPAW in LCAO mode as a scan's engine."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError
from newns.files import write_text
from newns.keys import Table
from newns.readers.gpaw.run import read_gpaw
from newns.scan.engines.engine import LOG, RESTART, Attempt, Point
from newns.scan.engines.gpaw_template import GUESS, STATE, Template
from newns.scan.engines.program import SCREEN, Program, Templated, ended_early, link_files, text_of

GPAW = Program("GPAW", ("gpaw",), "on Debian: apt-get install gpaw gpaw-data", ("python",))
_SCRIPT = "point.py"


@dataclass(frozen=True)
class Gpaw(Templated):
    """A template, and how a Python that has GPAW is started."""

    template: Template
    program: Program = GPAW

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Gpaw":
        """Read the engine's keys of [dft]."""
        return cls(Template(table.path("template"), structure), GPAW.started_by(table))

    def family(self, point: Point) -> Hashable:
        """Return also whether the point's symmetry is off."""
        return super().family(point), point.is_sharp

    def check(self, point: Point, scratch: Path) -> None:
        """Let GPAW itself take the settings and load the setups and basis sets."""
        self.write(point, scratch)
        if status := self.program.run([_SCRIPT, "check"], Attempt(scratch), SCREEN):
            raise InputError(
                f"GPAW cannot run {self.template.path} for {point.label}: "
                f"{_reason(status, scratch).rstrip('.')}. Correct the template or the command."
            )

    def write(self, point: Point, folder: Path) -> str:
        """Write the script."""
        write_text(folder / _SCRIPT, self.template.script(point))
        return self.program.line(_SCRIPT)

    def compute(self, point: Point, attempt: Attempt) -> Calculation:
        """Run GPAW from the first density whose symmetry the point has, or else from scratch."""
        folder = attempt.folder
        self.write(point, folder)
        (folder / RESTART).symlink_to(STATE)
        for restart in (*attempt.restarts, None):
            (folder / GUESS).unlink(missing_ok=True)
            link_files({GUESS: restart} if restart else {}, folder)
            status = self.program.run([_SCRIPT], attempt, SCREEN)
            if status == 0 or "iter:" in text_of(folder / LOG):
                break
        if status:
            with (folder / LOG).open("a", encoding="utf-8") as log:
                log.write(text_of(folder / SCREEN))
            raise InputError(f"GPAW stopped: {_reason(status, folder)}")
        return read_gpaw(folder / STATE)

    def recover(self, attempt: Attempt) -> Calculation | None:
        """Read a run that ended while nobody was there to pack it."""
        with suppress(InputError):
            if (attempt.folder / STATE).is_file():
                return read_gpaw(attempt.folder / STATE)
        return None


def _reason(status: int, folder: Path) -> str:
    """Return the exception with which Python's output ends."""
    screen = text_of(folder / SCREEN)
    errors = [line for line in screen.splitlines() if line.partition(":")[0].endswith("Error")]
    return errors[-1][:200] if errors else ended_early(status, screen[-200:])
