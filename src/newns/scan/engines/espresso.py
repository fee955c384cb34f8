"""Quantum ESPRESSO as a scan's engine: pw.x, and then projwfc.x."""

import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from ase import Atoms

from newns.electronic.bands import Bands
from newns.errors import InputError
from newns.files import atomic_write, write_text
from newns.keys import Table
from newns.readers.qe.run import read_qe
from newns.scan.engines.engine import LOG, RESTART, Attempt, Point
from newns.scan.engines.espresso_template import PREFIX, Template, namelist_text
from newns.scan.engines.program import (
    Program,
    Templated,
    copy_files,
    ended_early,
    link_files,
    text_of,
)

PW = Program("Quantum ESPRESSO", ("pw.x",), "conda install -c conda-forge qe")
_INPUT, _SAVE = "point.inp", f"{PREFIX}.save"
_PROJECTION, _PROJECTION_LOG = "projwfc.inp", "projwfc.out"
_PW_ARGUMENTS = ("-in", _INPUT)
_PROJWFC_ARGUMENTS = ("-nd", "1", "-in", _PROJECTION)  # with more, it writes no overlaps
_DENSITY_FILES = ("charge-density.dat", "charge-density.hdf5", "paw.txt", "occup.txt")


@dataclass(frozen=True)
class Espresso(Templated):
    """A template, and how pw.x and projwfc.x are started."""

    KEYS: ClassVar[tuple[str, ...]] = ("template", "command", "pseudopotentials")
    GIVES_MATRICES: ClassVar[bool] = False
    template: Template
    pw: Program = PW

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Espresso":
        """Read the engine's keys of [dft]."""
        folders = [table.resolve(name) for name in table.texts("pseudopotentials")]
        return cls(Template(table.path("template"), structure, folders), PW.started_by(table))

    @property
    def projwfc(self) -> Program:
        """The projwfc.x beside pw.x, under the same launcher but without pw.x's options."""
        words = self.pw.words
        places = [index for index, word in enumerate(words) if Path(word).name == "pw.x"]
        command: tuple[str, ...] = ()
        for place in places[:1]:
            command = (*words[:place], words[place].removesuffix("pw.x") + "projwfc.x")
        return replace(self.pw, names=("projwfc.x",), command=command)

    def check(self, point: Point, scratch: Path) -> None:
        """Look for both programs; the pseudopotentials were found with the template."""
        self.pw.require()
        self.projwfc.require()

    def write(self, point: Point, folder: Path) -> str:
        """Write both inputs, with copies of the pseudopotentials."""
        copy_files(self.template.files, folder)
        write_text(folder / _INPUT, self.template.text(point))
        _write_projection(folder)
        return (
            f"{self.pw.line(*_PW_ARGUMENTS)} > {LOG} && "
            f"{self.projwfc.line(*_PROJWFC_ARGUMENTS)} > {_PROJECTION_LOG}"
        )

    def compute(self, point: Point, attempt: Attempt) -> Bands:
        """Run pw.x from the first density that it can read, or else from scratch; and project."""
        folder = attempt.folder
        link_files(self.template.files, folder)
        for restart in (*attempt.restarts, None):
            if restart is not None and not _unpack_density(restart, folder / _SAVE):
                continue
            write_text(folder / _INPUT, self.template.text(point, restart=restart is not None))
            status = self.pw.run(_PW_ARGUMENTS, attempt, LOG)
            log = text_of(folder / LOG)
            if "iteration #" in log:
                break
        if "convergence NOT achieved" in log:
            raise InputError(
                f"The SCF in {folder / LOG} did not converge. Raise electron_maxstep, or lower "
                "mixing_beta."
            )
        if status or "JOB DONE" not in log:
            raise InputError(f"pw.x stopped: {_reason(status, log)}")
        return self._project(attempt)

    def _project(self, attempt: Attempt) -> Bands:
        folder = attempt.folder
        _pack_density(folder / _SAVE, folder / RESTART)
        if "JOB DONE" not in text_of(folder / _PROJECTION_LOG):
            _write_projection(folder)
            if status := self.projwfc.run(_PROJWFC_ARGUMENTS, attempt, _PROJECTION_LOG):
                reason = _reason(status, text_of(folder / _PROJECTION_LOG))
                raise InputError(f"projwfc.x stopped: {reason}")
        return read_qe(folder / _SAVE)

    def recover(self, attempt: Attempt) -> Bands | None:
        """Finish a run whose pw.x ended while nobody was there to go on."""
        log = text_of(attempt.folder / LOG)
        with suppress(InputError):
            if "JOB DONE" in log and "convergence has been achieved" in log:
                return self._project(attempt)
        return None


def _write_projection(folder: Path) -> None:
    settings = {"prefix": PREFIX, "outdir": ".", "lwrite_overlaps": True, "DeltaE": 1.0}
    write_text(folder / _PROJECTION, namelist_text("projwfc", settings))


def _pack_density(save: Path, restart: Path) -> None:
    with atomic_write(restart) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name in _DENSITY_FILES:
            if (save / name).is_file():
                archive.write(save / name, name)


def _unpack_density(restart: Path, save: Path) -> bool:
    try:
        with zipfile.ZipFile(restart) as archive:
            archive.extractall(save, set(archive.namelist()) & set(_DENSITY_FILES))
    except (OSError, zipfile.BadZipFile):
        return False
    return True


def _reason(status: int, log: str) -> str:
    error = re.search(r"Error in routine (.*?)%%%%", log, re.DOTALL)
    return " ".join(error[1].split()) if error else ended_early(status, log[-200:])
