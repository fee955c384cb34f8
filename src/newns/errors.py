"""The one error and the one warning that users see."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

Entry = TypeVar("Entry")


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the remedy."""


class NewnsWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def warn(*doubts: str) -> None:
    """Tell the user of each doubt, pointing at the caller of the function that has it."""
    for doubt in doubts:
        warnings.warn(doubt, NewnsWarning, stacklevel=3)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Hold our warnings back. After the block, the list that it yields has each of them once."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=NewnsWarning) as caught:
        yield doubts
    for each in caught:
        if not issubclass(each.category, NewnsWarning):
            warnings.warn(each.message, stacklevel=3)
        elif str(each.message) not in doubts:
            doubts.append(str(each.message))


@contextmanager
def naming(path: str | Path | None) -> Iterator[None]:
    """Put a file's name before any InputError that does not have it yet."""
    try:
        yield
    except InputError as error:
        if path is None or str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None


def spelled(name: object) -> str:
    """Return a name as our tables spell it: in lower case, with plain hyphens between its words."""
    return re.sub(r"[\s_–−-]+", "-", str(name).strip().lower())


def look_up(table: Mapping[str, Entry], name: object, kind: str) -> Entry:
    """Return the entry of that name, however it is spelt."""
    if spelled(name) not in table:
        raise InputError(f"there is no {kind} '{name}'. Use {' or '.join(table)}.")
    return table[spelled(name)]


def require_finite(name: str, value: float) -> float:
    """Return the value as a float, unless it is not a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    return number


def require_positive(name: str, value: float) -> float:
    """Return the value as a float, unless it is not finite and above zero."""
    if require_finite(name, value) <= 0:
        raise InputError(f"{name} is {value}. Give a number above zero.")
    return float(value)


def require_non_negative(name: str, value: float) -> float:
    """Return the value as a float, unless it is not finite and at least zero."""
    if require_finite(name, value) < 0:
        raise InputError(f"{name} is {value}. Give zero or a number above it.")
    return float(value)
