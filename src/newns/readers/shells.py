"""Each program's order and signs of the real spherical harmonics, and the way to ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from newns.arrays import IntArray
from newns.electronic.lattice import check_size
from newns.electronic.orbitals import MAX_L, UNKNOWN_L, Orbitals
from newns.errors import InputError


@dataclass(frozen=True)
class Convention:
    """`order(l)` lists a shell's m as the program stores them; `sign(m)` turns its Y_lm to ours."""

    order: Callable[[int], Sequence[int]]
    sign: Callable[[IntArray], IntArray]

    def standardize(self, shells: Sequence[Sequence[int]]) -> tuple[Orbitals, IntArray, IntArray]:
        """Take the l of each shell of each atom; an unknown l counts as one orbital.

        Returns our orbitals, and for each of the program's its index among ours and its sign.
        """
        l = np.array([l for atom in shells for l in atom], dtype=np.int64)
        if np.any((l < UNKNOWN_L) | (l > MAX_L)):
            raise InputError(f"the basis has a shell with l beyond 0…{MAX_L}. Check the file.")
        widths = 2 * l.clip(0) + 1
        check_size(int(widths.sum()))
        atom = np.repeat(np.arange(len(shells)), [len(each) for each in shells])
        theirs = np.array([m for each in l.clip(0).tolist() for m in self.order(each)])
        centres = np.repeat(np.cumsum(widths) - 1 - l.clip(0), widths)
        ours = np.arange(len(theirs)) - centres
        orbitals = Orbitals(np.repeat(atom, widths), np.repeat(l, widths), ours)
        return orbitals, centres + theirs, self.sign(theirs)


def _ascending(l: int) -> Sequence[int]:
    return range(-l, l + 1)


def _condon_shortley(m: IntArray) -> IntArray:
    return 1 - 2 * (m % 2)


GPAW = Convention(_ascending, np.ones_like)
SIESTA = Convention(_ascending, _condon_shortley)
FHI_AIMS = Convention(_ascending, lambda m: _condon_shortley(m.clip(0)))
ABACUS = Convention(lambda l: sorted(_ascending(l), key=lambda m: (abs(m), -m)), _condon_shortley)
PYSCF = Convention(lambda l: (1, -1, 0) if l == 1 else _ascending(l), np.ones_like)


def shells_of(l_of_orbitals: Sequence[int]) -> list[int]:
    """Return the l of each shell, from the l of each orbital of one atom."""
    shells, start = [], 0
    while start < len(l_of_orbitals):
        l = l_of_orbitals[start]
        shell = list(l_of_orbitals[start : start + 2 * l + 1])
        if not 0 <= l <= MAX_L or shell != [l] * (2 * l + 1):
            raise InputError("the list of orbitals has an incomplete shell. Copy the file again.")
        shells.append(l)
        start += 2 * l + 1
    return shells
