"""CP2K as a scan's engine."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError
from newns.files import write_text
from newns.keys import Table
from newns.readers.cp2k.images import expected_shifts, lies_on_a_face
from newns.readers.cp2k.log import abort_reason
from newns.readers.cp2k.run import find_log, read_cp2k, recognizes
from newns.scan.engines.cp2k_input import Section
from newns.scan.engines.cp2k_template import PROJECT, Template
from newns.scan.engines.engine import LOG, RESTART, Attempt, Point
from newns.scan.engines.program import (
    SCREEN,
    Program,
    Templated,
    copy_files,
    ended_early,
    link_files,
    text_of,
)

CP2K = Program(
    "CP2K",
    ("cp2k.psmp", "cp2k.ssmp", "cp2k.popt", "cp2k.sopt", "cp2k"),
    "on Debian: apt-get install cp2k cp2k-data",
)
_INPUT, _GUESS = "point.inp", "guess"
_ARGUMENTS = ("-i", _INPUT, "-o", LOG)


@dataclass(frozen=True)
class Cp2k(Templated):
    """A template, and how CP2K is started."""

    template: Template
    program: Program = CP2K

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Cp2k":
        """Read the engine's keys of [dft]. A structure without a cell gets the template's."""
        template = Template(table.path("template"), structure)
        template.lend_cell(structure)
        return cls(template, CP2K.started_by(table))

    def family(self, point: Point) -> Hashable:
        """Return the atoms, the spins and the wrap, by which a restart file numbers its cells."""
        wrap = (
            expected_shifts(_periodic(point)).tobytes() if self.template.has_kpoints(point) else b""
        )
        return point.atoms.numbers.tobytes(), self.spins(point), point.isolated, wrap

    def check(self, point: Point, scratch: Path) -> None:
        """Let CP2K itself parse the input and load the basis sets and potentials."""
        root = self.template.filled(point)
        root.section("GLOBAL").set("RUN_TYPE", "NONE")
        if failure := self._run(root, Attempt(scratch)):
            raise InputError(
                f"CP2K cannot run {self.template.path} for {point.label}: {failure.rstrip('.')}. "
                "Correct the template or the command."
            )

    def _input(self, point: Point) -> Section:
        root = self.template.filled(point)
        root.section("GLOBAL").set("RUN_TYPE", "ENERGY_FORCE")
        root.section("FORCE_EVAL", "PRINT").remove("FORCES")
        root.section("FORCE_EVAL", "PRINT", "FORCES").parameters = ["ON"]
        return root

    def write(self, point: Point, folder: Path) -> str:
        """Write the input, with copies of the user's own basis files."""
        copy_files(self.template.files, folder)
        write_text(folder / _INPUT, self._input(point).text())
        return self.program.line(*_ARGUMENTS)

    def compute(self, point: Point, attempt: Attempt) -> Calculation:
        """Run CP2K from the first restart file that it can read, or else from scratch."""
        folder = attempt.folder
        (folder / RESTART).symlink_to(f"{PROJECT}-RESTART.{self._restart_suffix(point)}")
        for restart in (*attempt.restarts, None):
            root = self._input(point)
            for name in (_GUESS, LOG):
                (folder / name).unlink(missing_ok=True)
            if restart is not None:
                (folder / _GUESS).symlink_to(restart)
                root.section("FORCE_EVAL", "DFT").set("WFN_RESTART_FILE_NAME", _GUESS)
                root.section("FORCE_EVAL", "DFT", "SCF").set("SCF_GUESS", "RESTART")
            failure = self._run(root, attempt)
            if not failure or "SCF WAVEFUNCTION OPTIMIZATION" in text_of(folder / LOG):
                break
        if failure and "SCF run NOT converged" not in text_of(folder / LOG):
            raise InputError(f"CP2K stopped: {failure}")
        return read_cp2k(folder / LOG)

    def _restart_suffix(self, point: Point) -> str:
        return "kp" if self.template.has_kpoints(point) else "wfn"

    def _run(self, root: Section, attempt: Attempt) -> str | None:
        """Run an input, and return why it failed if it did."""
        folder = attempt.folder
        link_files(self.template.files, folder)
        (folder / _INPUT).write_text(root.text(), encoding="utf-8")
        status = self.program.run(_ARGUMENTS, attempt, SCREEN)
        log, screen = text_of(folder / LOG), text_of(folder / SCREEN)
        if status == 0 and "PROGRAM ENDED AT" in log:
            return None
        with (folder / LOG).open("a", encoding="utf-8") as file:
            file.write(screen)
        if "[ABORT]" in log + screen:
            return abort_reason(log + screen)
        return ended_early(status, screen)

    def recover(self, attempt: Attempt) -> Calculation | None:
        """Read a run that ended while nobody was there to pack it."""
        with suppress(InputError):
            return read_cp2k(attempt.folder / LOG)
        return None

    def examine(self, point: Point, run: Path) -> tuple[list[str], Path | None]:
        """Compare a CP2K run's input, if it is still there, with the template."""
        if not recognizes(run):
            return [], None
        log = find_log(run)
        restart = log.path.with_name(
            f"{Path(log.project).name}-RESTART.{self._restart_suffix(point)}"
        )
        differences = []
        if name := re.search(r"Input file name +(.*)", log.text):
            with suppress(InputError):
                differences = self.template.differences(point, log.path.parent / name[1])
        # Where rounding decides the wrap, another input's restart is worse than none.
        fits = not (self.template.has_kpoints(point) and lies_on_a_face(_periodic(point)))
        return differences, restart if fits and restart.is_file() else None


def _periodic(point: Point) -> Atoms:
    """CP2K is periodic along the vacuum too, whatever the structure file says."""
    return Atoms(positions=point.atoms.positions, cell=point.atoms.cell, pbc=True)
