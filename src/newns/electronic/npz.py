"""Reading and writing `.npz` files one matrix at a time, so that no large array is held whole."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from newns.arrays import Array
from newns.errors import InputError, naming
from newns.files import PathLike, atomic_write

MAX_STREAMED_BYTES = 32 * 2**30
MAX_WHOLE_BYTES = 4 * 2**30
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError,
    RuntimeError, SyntaxError, TypeError, ValueError,
)  # fmt: skip


@contextmanager
def decoding() -> Iterator[None]:
    """Surround a library's decoding of stored data, and nothing else: its failure is damage."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"it is cut off, damaged or not a newns archive ({error}). Copy or make it again."
        ) from None


class NpzReader:
    """The arrays of an open `.npz` file. Sizes are checked before anything is allocated."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file

    def __contains__(self, key: str) -> bool:
        return f"{key}.npy" in self._file.namelist()

    def shape(self, key: str) -> tuple[int, ...]:
        """Return an array's shape without reading it."""
        with self._open(key) as member:
            return self._header(key, member, MAX_STREAMED_BYTES)[0]

    def array(self, key: str) -> Array:
        """Return a whole array."""
        with self._open(key) as member:
            shape, fortran, dtype = self._header(key, member, MAX_WHOLE_BYTES)
            return np.frombuffer(member.read(), dtype).reshape(shape, order="F" if fortran else "C")

    def scalar(self, key: str) -> Any:
        """Return a single value."""
        value = self.array(key)
        if value.size != 1:
            raise InputError(f"'{key}' has shape {value.shape}. Store a single value.")
        return value.item()

    def matrices(self, key: str) -> Iterator[Array]:
        """Yield the matrices in the last two axes of an array."""
        with self._open(key) as member:
            shape, fortran, dtype = self._header(key, member, MAX_STREAMED_BYTES)
            if fortran:
                yield from self.array(key).reshape(-1, *shape[-2:])
                return
            for _ in range(math.prod(shape[:-2])):
                raw = member.read(math.prod(shape[-2:]) * dtype.itemsize)
                yield np.frombuffer(raw, dtype).reshape(shape[-2:])

    @contextmanager
    def _open(self, key: str) -> Iterator[IO[bytes]]:
        if key not in self:
            raise InputError(
                f"it has no array '{key}', so it is not a whole newns archive. "
                "Add the array, or make the archive with `newns convert`."
            )
        with decoding(), self._file.open(f"{key}.npy") as member:
            yield member

    def _header(
        self, key: str, member: IO[bytes], limit: int
    ) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
        old = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(member)
        if dtype.hasobject:
            raise InputError(f"'{key}' is a pickle, which is never opened. Save a plain array.")
        size = math.prod(shape) * dtype.itemsize
        if size > limit:
            raise InputError(
                f"'{key}' holds {size / 2**30:,.0f} GB; the limit is {limit // 2**30} GB. "
                "Use fewer cells or orbitals."
            )
        if size != self._file.getinfo(f"{key}.npy").file_size - member.tell():
            raise InputError(f"'{key}' is cut off or damaged. Copy or make the file again.")
        return shape, fortran, dtype


@contextmanager
def open_npz(path: Path) -> Iterator[NpzReader]:
    """Open a file. Any InputError within gets its name."""
    with naming(path):
        with decoding():
            file = zipfile.ZipFile(path)
        with file:
            yield NpzReader(file)


class Streamed(NamedTuple):
    """A real array that is written from the matrices in its last two axes."""

    shape: tuple[int, ...]
    matrices: Iterable[Array]


def write_npz(path: PathLike, arrays: Iterable[tuple[str, Any]], level: int) -> None:
    """Write the named arrays that are not None, atomically, and deflated at this level."""
    with (
        atomic_write(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=level) as file,
    ):
        for key, value in arrays:
            if value is not None:
                write_array(file, key, value)


def write_array(file: zipfile.ZipFile, key: str, value: Any) -> None:
    """Add an array, whole or `Streamed`."""
    with file.open(f"{key}.npy", "w", force_zip64=True) as member:
        if not isinstance(value, Streamed):
            npy.write_array(member, np.asarray(value), allow_pickle=False)
            return
        header = {"descr": "<f8", "fortran_order": False, "shape": value.shape}
        npy.write_array_header_1_0(member, header)
        for matrix in value.matrices:
            member.write(matrix.astype("<f8", copy=False).tobytes())
