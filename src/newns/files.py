"""Writing files atomically, and reading text as people save it."""

import codecs
import gzip
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from newns.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**31
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_writable(path: PathLike, suffixes: tuple[str, ...] = ()) -> Path:
    """Refuse an output path that cannot work, before any long computation."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}. Create it first.")
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"{target}: unknown kind of file. End the name in {', '.join(suffixes)}.")
    return target


def make_folder(path: PathLike) -> Path:
    """Return a folder, which is created if it is missing."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be made a folder: {error.strerror}. Choose another place."
        ) from None
    return folder


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` once it is complete."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".newns-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path} cannot be written: {cause}. Choose another place.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", errors="replace"))


def existing(path: PathLike) -> Path:
    """Return the path of a folder or a readable file that is not empty."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"{found} does not exist. Check the path.")
    if not os.access(found, os.R_OK):
        raise InputError(f"{found} cannot be read. Check its permissions.")
    if not found.is_dir() and not found.is_file():
        raise InputError(f"{found} is not a regular file. Save its contents to one first.")
    if found.is_file() and found.stat().st_size == 0:
        raise InputError(f"{found} is empty. Copy or compute it again.")
    return found


def read_bytes(path: PathLike, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return a file's contents, unpacked if it is gzipped."""
    too_large = InputError(f"{path} holds over {limit / 2**20:,.0f} MB, the limit. Give less data.")
    try:
        with Path(path).open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            if not packed and os.fstat(file.fileno()).st_size > limit:
                raise too_large
            stream = gzip.GzipFile(fileobj=file) if packed else file
            contents = bytearray()
            while chunk := stream.read(2**22):
                contents += chunk
                if len(contents) > limit:
                    raise too_large
            return bytes(contents)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or cut-off gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES) -> str:
    r"""Return text with \n line ends, from UTF-8, -16 or -32 or a Western code page."""
    raw = read_bytes(path, limit)
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers and keywords are ASCII, so a wrong code page can only garble labels.
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head):
            return name
    return "utf-8-sig"
