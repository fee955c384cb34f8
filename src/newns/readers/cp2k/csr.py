"""CP2K's `.csr` files: finding those of one run, and reading their triplets."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from newns.arrays import Array, IntArray
from newns.errors import InputError
from newns.files import read_bytes, read_text
from newns.readers.cp2k import advice
from newns.readers.cp2k.log import Log

_NAME = re.compile(
    r"(?P<prefix>.*?)-?(?P<matrix>KS|S)_SPIN_(?P<spin>\d)(?:_(?P<space>[RK])_(?P<number>\d+))?"
    r"(?:-(?P<steps>[\d_l]+))?\.csr(?:\.gz)?"
)
_RECORD_VALUES = {16: "<f8", 24: "<c16"}  # by the byte count that opens a Fortran record
_LOGGED_PROJECT_LENGTH = 40


@dataclass(frozen=True)
class CsrFile:
    """One file, as its name describes it. `space` is "R", "K", or "" without k-points."""

    path: Path
    prefix: str
    matrix: str
    spin: int
    space: str
    number: int
    steps: tuple[int, ...]


def list_files(folder: Path) -> list[CsrFile]:
    """Return the Kohn–Sham and overlap files in a folder, whatever run they belong to."""
    files = []
    for path in folder.iterdir():
        if (name := _NAME.fullmatch(path.name)) and not path.name.startswith("._"):
            prefix, matrix, spin, space, number, steps = name.groups("")
            counts = int(number or 1), tuple(map(int, re.findall(r"\d+", steps)))
            files.append(CsrFile(path, prefix, matrix, int(spin), space, *counts))
    return files


def of_project(files: list[CsrFile], project: str) -> list[CsrFile]:
    """Keep the files that carry a project's name."""
    name = Path(project).name
    if len(project) >= _LOGGED_PROJECT_LENGTH:
        return [file for file in files if file.prefix.startswith(name)]
    return [file for file in files if file.prefix == name]


def files_of(log: Log, matrix: str) -> list[CsrFile]:
    """Return the files of "KS" or "S" that the log's last run wrote for its last geometry."""
    folder = log.path.parent
    every = [file for file in list_files(folder) if file.matrix == matrix]
    files = of_project(every, log.project)
    if not files:  # FILENAME in the input, or a user's renaming
        files = [file for file in every if file.prefix.startswith(f"{log.project}-")] or every
    if len({file.prefix for file in files}) > 1:
        raise InputError(
            f"{folder} holds the matrices of several runs, none named {log.project!r} as in "
            f"{log.path.name}. Give each run a folder of its own."
        )
    # Files of an earlier run with other settings may lie beside the last run's.
    if log.translations(matrix) is not None:
        space = "R"
    elif log.kpoints() is not None:
        space = "K"
    else:
        space = "" if any(file.space == "" for file in files) else "K"
    files = [file for file in files if file.space == space]
    if not files:
        what = {"KS": "Kohn–Sham", "S": "overlap"}[matrix]
        if space == "R":
            raise InputError(
                f"{log.path} lists {what} matrices, but {folder} holds none. "
                f"Keep the {matrix}_SPIN_*.csr files beside the log."
            )
        raise InputError(
            f"{folder} holds no {what} matrices for {log.path.name}. {advice.MATRICES}"
        )
    return _of_last_geometry(files, log)


def _of_last_geometry(files: list[CsrFile], log: Log) -> list[CsrFile]:
    step = log.step or 0
    current = [file for file in files if len(file.steps) < 2 or file.steps[1] == step]
    if not current:
        raise InputError(
            f"{log.path} ends at step {step}, for which there are no matrices. "
            f"{advice.SINGLE_POINT}"
        )
    latest = max(file.steps for file in current)
    return [file for file in current if file.steps == latest]


@dataclass(frozen=True)
class Triplets:
    """The elements in one file, with rows and columns counted from 0."""

    path: Path
    rows: IntArray
    columns: IntArray
    values: Array

    def __getitem__(self, which: Array | slice) -> "Triplets":
        return Triplets(self.path, self.rows[which], self.columns[which], self.values[which])

    def adjoint(self) -> "Triplets":
        """Return the elements of the conjugate transpose."""
        return Triplets(self.path, self.columns, self.rows, self.values.conj())

    def dense(self, size: int) -> Array:
        """Return them as a (size, size) array."""
        matrix = np.zeros((size, size), self.values.dtype)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def block(self, size: int) -> Any:
        """Return them as a matrix that is sparse if most elements are missing."""
        if len(self.values) > size**2 / 10:
            return self.dense(size)
        return sparse.coo_array((self.values, (self.rows, self.columns)), (size, size))


def join(parts: list[Triplets]) -> Triplets:
    """Return all the elements of several parts of one matrix."""
    columns = zip(*((part.rows, part.columns, part.values) for part in parts), strict=True)
    return Triplets(parts[0].path, *map(np.concatenate, columns))


def read_triplets(path: Path, size: int) -> Triplets:
    """Read a text or binary file of real or complex elements."""
    raw = read_bytes(path)
    length = int.from_bytes(raw[:4], "little")
    if length in _RECORD_VALUES:
        rows, columns, values = _binary(path, raw, length)
    else:
        rows, columns, values = _text(path)
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or infinity. The run diverged: repeat it.")
    if any(len(each) and not 1 <= each.min() <= each.max() <= size for each in (rows, columns)):
        raise InputError(
            f"{path} has an element outside the {size} orbitals that the log lists. "
            "Take the log and the matrices from one run."
        )
    return Triplets(path, rows - 1, columns - 1, values)[values != 0]


def _binary(path: Path, raw: bytes, length: int) -> tuple[IntArray, IntArray, Array]:
    fields = [("open", "<i4"), ("row", "<i4"), ("column", "<i4")]
    record = np.dtype([*fields, ("value", _RECORD_VALUES[length]), ("close", "<i4")])
    records = np.frombuffer(raw, record, len(raw) // record.itemsize)
    marked = (records["open"] == length).all() and (records["close"] == length).all()
    if len(raw) % record.itemsize or not marked:
        raise InputError(f"{path} is cut off or damaged. {advice.INTERRUPTED}")
    return records["row"], records["column"], records["value"]


def _text(path: Path) -> tuple[IntArray, IntArray, Array]:
    text = read_text(path)
    if not text or text.isspace():
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    damaged = InputError(f"{path} is cut off or is no CP2K matrix. {advice.INTERRUPTED}")
    # A number that has lost its last digits would still parse, so the ending is checked.
    if not text.endswith("\n") and not re.search(r"E[-+]\d{3}\s*\Z", text[-40:]):
        raise damaged
    try:
        table = np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
    except ValueError:
        raise damaged from None
    if table.shape[1] not in (3, 4) or not np.all(np.abs(table[:, :2]) < 2**31):
        raise damaged
    values = table[:, 2] if table.shape[1] == 3 else table[:, 2] + 1j * table[:, 3]
    return table[:, 0].astype(np.int32), table[:, 1].astype(np.int32), values
