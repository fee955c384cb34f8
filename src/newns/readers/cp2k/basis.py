"""The basis of one atomic kind, as CP2K's log prints it."""

import re
from dataclasses import dataclass

import numpy as np

from newns.arrays import RealArray
from newns.electronic.orbitals import SHELL_LETTERS


@dataclass(frozen=True)
class Shell:
    """A contracted shell; its first Cartesian function is Σ c·x^l·exp(−a r²), r in bohr."""

    angular_momentum: int
    exponents: RealArray
    coefficients: RealArray


def read_shells(kind: str) -> list[Shell]:
    """Return the orbital basis in a kind's part of the log."""
    # Auxiliary bases print the same table, so only the one under the first heading is taken.
    table = re.search(
        r"^ +Orbital Basis Set\b.*?Exponent +Coefficient *\n(.*?)(?=^ *[A-Za-z*]|\Z)",
        kind,
        re.MULTILINE | re.DOTALL,
    )
    if table is None:
        return []
    functions = re.split(r"^ +(\d+ +\d+) +\d+([a-z])[xyz\d]*", table[1], flags=re.MULTILINE)
    shells: dict[tuple[str, ...], Shell] = {}
    for index, letter, body in zip(functions[1::3], functions[2::3], functions[3::3], strict=True):
        # A huge exponent of an all-electron basis overflows its column.
        rows = [re.findall(r"-?\d+\.\d{6}", line) for line in body.splitlines()]
        primitives = np.array([row for row in rows if len(row) == 2], float).reshape(-1, 2)
        shells.setdefault(tuple(index.split()), Shell(SHELL_LETTERS.index(letter), *primitives.T))
    return list(shells.values())
