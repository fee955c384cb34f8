"""H(R) and S(R) from the files of one CP2K run, in any of the forms that it writes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from newns.arrays import Array, IntArray
from newns.electronic.lattice import LatticeMatrix
from newns.errors import InputError, naming
from newns.io.cp2k import advice
from newns.io.cp2k.csr import CsrFile, Triplets, files_of, read_triplets
from newns.io.cp2k.log import Log
from newns.progress import track
from newns.units import HARTREE


class MatrixFiles:
    """The elements of each spin's H, in Hartree, and last of S, for each cell or k-point."""

    def __init__(self, log: Log, size: int) -> None:
        self._log, self._size = log, size
        kohn_sham, overlap = files_of(log, "KS"), files_of(log, "S")
        self.space = overlap[0].space
        if kohn_sham[0].space != self.space:
            raise InputError(
                f"{log.path} wrote only one of H and S in real space. {advice.MATRICES}"
            )
        spins = log.spins or max(file.spin for file in kohn_sham)
        paths = [
            [file.path for file in self._complete(files, spin)]
            for files, spin in [*((kohn_sham, spin + 1) for spin in range(spins)), (overlap, 1)]
        ]
        every = [path for series in paths for path in series]
        read = {p: read_triplets(p, size) for p in track(every, len(every), "Reading matrices")}
        self._series = [[read[path] for path in series] for series in paths]
        for series in self._series[:-1]:
            _refuse_short_files(series, self._series[-1])
            _refuse_short_files(self._series[-1], series)
        self._units = [*[HARTREE] * spins, 1.0]
        self.threshold = _smallest(self._series[-1])

    def _complete(self, files: list[CsrFile], spin: int) -> list[CsrFile]:
        log, matrix = self._log, files[0].matrix
        count, what = 1, "matrix"
        if self.space == "R":
            count, what = len(self._cells(matrix)), "cells"
        elif self.space == "K":
            count, what = len(log.required_kpoints()), "k-points"
        numbered = {file.number: file for file in files if file.spin == spin}
        present = [numbered[number] for number in range(1, count + 1) if number in numbered]
        if len(present) < count:
            raise InputError(
                f"{log.path} lists {count} {what}, but {log.path.parent} holds {matrix}_SPIN_{spin} "
                f"files for {len(present)}. {advice.INTERRUPTED}"
            )
        return present

    def _cells(self, matrix: str) -> IntArray:
        cells = self._log.translations(matrix)
        return np.zeros((1, 3), int) if cells is None else cells

    def in_real_space(self) -> list[LatticeMatrix]:
        """Return each spin's H(R), in eV, and S(R), from files that are one for each cell."""
        matrices = []
        for series, unit in zip(self._series, self._units, strict=True):
            cells = self._cells("S" if series is self._series[-1] else "KS")
            number = {tuple(cell): index for index, cell in enumerate(cells)}
            with naming(self._log.path):
                if any(tuple(-cell) not in number for cell in cells):
                    raise InputError("its list of cells lacks some −R. Run CP2K again.")
                mirrors = [series[number[tuple(-cell)]] for cell in cells]
                matrices.append(
                    LatticeMatrix.from_blocks(cells, self._whole(series, mirrors, unit))
                )
        return matrices

    def on_mesh(self) -> Iterator[Array]:
        """Yield each spin's H(k), in eV, and S(k), of shape (k, n, n)."""
        for series, unit in zip(self._series, self._units, strict=True):
            yield np.array([block.toarray() for block in self._whole(series, series, unit)])

    def overlap_on_mesh(self, orbitals: list[int]) -> Array:
        """Return S(k) among a few orbitals."""
        blocks = self._whole(self._series[-1], self._series[-1], 1.0)
        return np.array([block.tocsr()[orbitals][:, orbitals].toarray() for block in blocks])

    def _whole(self, series: list[Triplets], mirrors: list[Triplets], unit: float) -> Iterator[Any]:
        """Yield whole matrices. A missing lower triangle is the adjoint of the mirror's upper."""
        triangular = all(np.all(each.rows <= each.columns) for each in series)
        for each, mirror in zip(series, mirrors, strict=True):
            block = each.block(self._size, unit)
            if triangular:
                block = block + sparse.triu(mirror.block(self._size, unit), 1).conj().T
            yield block


def _smallest(series: list[Triplets]) -> float:
    """Bound the THRESHOLD below which elements were left out."""
    return min((float(np.abs(e.values).min()) for e in series if len(e.values)), default=0.0)


def _refuse_short_files(series: list[Triplets], partners: list[Triplets]) -> None:
    """Find a file that ends between two records: its partner, H or S, has weight in later rows."""
    large = max(1e-3, 1e3 * _smallest(series))
    for each, partner in zip(series, partners, strict=False):
        expected = partner.rows[np.abs(partner.values) > large].max(initial=-1)
        if each.rows.max(initial=-1) < expected:
            raise InputError(f"{each.path} is empty or cut off. {advice.INTERRUPTED}")
