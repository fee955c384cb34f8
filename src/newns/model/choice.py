"""A user's choice of orbitals, in whichever form it was given."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import Array
from newns.errors import InputError

_SPELLINGS = {"sigma": "σ", "pi": "π", "delta": "δ", "phi": "φ", "*": "", "_": ""}


@dataclass(frozen=True, eq=False)
class OrbitalChoice:
    """The frontier, indices and names, or a matrix. With none of them, all orbitals are kept."""

    frontier: bool = False
    indices: tuple[float, ...] = ()
    matrix: Array | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def parse(cls, given: "OrbitalsLike") -> "OrbitalChoice":
        """Take None, "all", "frontier", text such as "4-6" or "2p", a list, or a matrix."""
        if isinstance(given, OrbitalChoice):
            return given
        if given is None or isinstance(given, str):
            return cls._of_text("all" if given is None else given)
        if isinstance(given, list | tuple) and any(isinstance(item, str) for item in given):
            return cls._of_text(",".join(map(str, given)))
        array = _numbers(given)
        return cls(matrix=array) if array.ndim > 1 else cls(indices=tuple(array.tolist()))

    @classmethod
    def _of_text(cls, text: str) -> "OrbitalChoice":
        if (word := text.strip().lower()) in ("all", "frontier"):
            return cls(frontier=word == "frontier")
        indices: list[int] = []
        names = []
        for part in re.split(r"[\s,;]+", re.sub(r"\b[a-z]{1,2} (?=[0-9][spdf])", "", word)):
            span = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)
            if span and int(span[1]) <= int(span[2] or span[1]):
                indices += range(int(span[1]), int(span[2] or span[1]) + 1)
            elif re.fullmatch(r"[0-9]{1,2}[spdfσπδφ][-xyz2]{0,5}", name := _plain(part)):
                names.append(name)
            else:
                raise InputError(
                    f"'{text}' names no orbitals. Give all, frontier, indices such as 4,5,6, "
                    "or names such as 2p or 5sigma,2pi."
                )
        return cls(indices=tuple(indices), names=tuple(names))

    def positions(self, names: list[str], numbers: list[int]) -> list[int]:
        """Find the chosen indices among the orbitals' `numbers`, and the names among theirs."""
        if not set(self.indices) <= set(numbers) or len(set(self.indices)) < len(self.indices):
            in_a_row = numbers == list(range(numbers[0], numbers[-1] + 1))
            offered = f"{numbers[0]} to {numbers[-1]}" if in_a_row else numbers
            raise InputError(
                f"the orbitals {list(self.indices[:20])} cannot be kept. "
                f"Choose from {offered}, each once."
            )
        found = [numbers.index(int(index.real)) for index in self.indices]
        plain = [_plain(name.split()[-1]) for name in names]
        for wanted in self.names:
            # "2p" is the whole shell, and "2px" one of its orbitals.
            alike = [i for i, n in enumerate(plain) if wanted in (n, re.sub(r"[xyz(].*", "", n))]
            if not alike:
                raise InputError(
                    f"there is no orbital {wanted}. Choose from {', '.join(names[:12])}"
                    f"{', …' if len(names) > 12 else ''}, by name or by index."
                )
            found += alike
        return list(dict.fromkeys(found))

    @property
    def is_all(self) -> bool:
        """Whether nothing is left out."""
        return not (self.frontier or self.indices or self.names or self.matrix is not None)


OrbitalsLike = str | ArrayLike | OrbitalChoice | None


def _plain(name: str) -> str:
    """Return a name in lower case, with Greek letters and with no star."""
    for word, letter in _SPELLINGS.items():
        name = name.lower().replace(word, letter)
    return name


def _numbers(given: Any) -> Array:
    try:
        array = np.atleast_1d(given)
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in "iufc" or array.size == 0 or not np.isfinite(array).all():
        raise InputError("the orbitals to keep are not numbers. Give indices or an (n, m) matrix.")
    return array
