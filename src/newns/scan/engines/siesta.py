"""SIESTA as a scan's engine."""

import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError
from newns.files import write_text
from newns.keys import Table
from newns.readers.siesta.run import read_siesta
from newns.scan.engines.engine import LOG, RESTART, Attempt, Point
from newns.scan.engines.program import (
    Program,
    Templated,
    copy_files,
    ended_early,
    link_files,
    text_of,
)
from newns.scan.engines.siesta_template import LABEL, Template

SIESTA = Program("SIESTA", ("siesta",), "conda install -c conda-forge siesta")
_INPUT, _DENSITY = f"{LABEL}.fdf", f"{LABEL}.DM"


@dataclass(frozen=True)
class Siesta(Templated):
    """A template, and how SIESTA is started."""

    KEYS: ClassVar[tuple[str, ...]] = ("template", "command", "pseudopotentials")
    template: Template
    program: Program = SIESTA

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Siesta":
        """Read the engine's keys of [dft]."""
        folders = [table.resolve(name) for name in table.texts("pseudopotentials")]
        return cls(Template(table.path("template"), structure, folders), SIESTA.started_by(table))

    def check(self, point: Point, scratch: Path) -> None:
        """Look for the program; the pseudopotentials were found with the template."""
        self.program.require()

    def write(self, point: Point, folder: Path) -> str:
        """Write the input, with copies of the pseudopotentials."""
        copy_files(self.template.files, folder)
        write_text(folder / _INPUT, self.template.text(point))
        return f"{self.program.line(_INPUT)} > {LOG}"

    def compute(self, point: Point, attempt: Attempt) -> Calculation:
        """Run SIESTA from the first density matrix that it can read, or else from scratch."""
        folder = attempt.folder
        link_files(self.template.files, folder)
        write_text(folder / _INPUT, self.template.text(point))
        (folder / RESTART).symlink_to(_DENSITY)
        for restart in (*attempt.restarts, None):
            (folder / _DENSITY).unlink(missing_ok=True)
            if restart is not None:
                shutil.copyfile(restart, folder / _DENSITY)
            status = self.program.run([_INPUT], attempt, LOG)
            log = text_of(folder / LOG)
            if re.search(r"(?m)^ *scf: +1 ", log):
                break
        if "SCF_NOT_CONV" not in log and (status or "End of run" not in log):
            raise InputError(f"SIESTA stopped: {_reason(status, log)}")
        return read_siesta(folder / LOG)

    def recover(self, attempt: Attempt) -> Calculation | None:
        """Read a run that ended while nobody was there to pack it."""
        with suppress(InputError):
            if "End of run" in text_of(attempt.folder / LOG):
                return read_siesta(attempt.folder / LOG)
        return None

    def examine(self, point: Point, run: Path) -> tuple[list[str], Path | None]:
        """Compare a SIESTA run's input, if it is the only one in its folder, with the template."""
        folder = run if run.is_dir() else run.parent
        inputs, densities = ([*folder.glob(pattern)] for pattern in ("*.fdf", "*.DM"))
        if run.suffix == ".npz" or len(inputs) != 1:
            return [], None
        differences = []
        with suppress(InputError):
            differences = self.template.differences(point, inputs[0])
        return differences, densities[0] if len(densities) == 1 else None


def _reason(status: int, log: str) -> str:
    """SIESTA says why on the lines before it stops."""
    before, *stopped = re.split("(?i)stopping program", log)
    lines = before.strip().split("\n")[-2:]
    return " ".join(" ".join(lines).split()) if stopped else ended_early(status, log[-200:])
