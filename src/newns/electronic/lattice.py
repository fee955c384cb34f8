"""A Hermitian operator on a lattice, and its Bloch sums."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from newns.arrays import Array, ComplexArray, IntArray, adjoint
from newns.electronic.orbitals import whole_numbers
from newns.errors import InputError

MAX_ORBITALS = 10_000
MAX_CELL_INDEX = 500
DENSE_FILL = 0.2  # above it, a dense product is faster and takes little more memory
_HERMITIAN_TOLERANCE = 1e-4  # relative to the largest element; programs print few digits


def check_size(size: int) -> None:
    """Refuse a basis that is empty or too large to diagonalise."""
    if not 0 < size <= MAX_ORBITALS:
        raise InputError(
            f"the basis has {size:,} orbitals; the limit is 1 to {MAX_ORBITALS:,}. "
            "Use a smaller cell or basis."
        )


def _cell_keys(cells: IntArray) -> IntArray:
    """Number the cells in lexical order, so that −R has minus the key of R."""
    if cells.size and abs(cells).max() > MAX_CELL_INDEX:
        raise InputError(f"a matrix element reaches over {MAX_CELL_INDEX} cells. Check the file.")
    base = 2 * MAX_CELL_INDEX + 1
    return np.asarray(cells @ np.array([base**2, base, 1]))


@dataclass(frozen=True, eq=False)
class LatticeMatrix:
    """M(R)_ij = ⟨i in cell 0|M|j in cell R⟩, for R = 0 and one of each pair ±R.

    M(−R) = M(R)†. Well-filled cells are rows of `filled`, the others of `sparse_rows`;
    `translations` lists the former first. Build one with `from_blocks` or `from_elements`.
    """

    size: int
    translations: IntArray
    filled: Array
    sparse_rows: Any

    @classmethod
    def from_blocks(cls, translations: ArrayLike, blocks: Iterable[Any]) -> "LatticeMatrix":
        """Take one dense or SciPy-sparse (n, n) block for each cell, one at a time.

        Either half of the cells is given, or all of them; R and −R must then agree.
        """
        cells = whole_numbers("translations", translations)
        if cells.ndim != 2 or cells.shape[1] != 3 or len(cells) == 0:
            raise InputError(f"translations has shape {cells.shape}. Give (cells, 3).")
        keys = _cell_keys(cells).tolist()
        if len(set(keys)) < len(keys) or 0 not in keys:
            raise InputError("translations repeats a cell or lacks (0, 0, 0). List each cell once.")
        kept: dict[int, Any] = {}
        for key, block in zip(keys, blocks, strict=True):
            block = _compact(block)
            if key == 0 or -key in kept:
                block = _mean_with_mirror(block, kept.pop(-key, block))
            kept[key] = block
        positive = {abs(key): b if key >= 0 else b.conj().T for key, b in kept.items()}
        cell_of = {abs(key): cell * np.sign(key) for key, cell in zip(keys, cells, strict=True)}
        del kept
        return cls._pack(positive, cell_of)

    @classmethod
    def from_elements(
        cls, size: int, cells: IntArray, rows: IntArray, columns: IntArray, values: Array
    ) -> "LatticeMatrix":
        """Take single elements, with `cells` of shape (elements, 3). Repeats are added up.

        A cell holds all of its elements (both triangles). Its mirror −R may be left out.
        """
        check_size(size)
        if any(len(each) and not 0 <= each.min() <= each.max() < size for each in (rows, columns)):
            raise InputError(f"a matrix element lies outside the {size} orbitals. Check the file.")
        cells = np.asarray(cells, dtype=np.int64)
        _, first, which = np.unique(_cell_keys(cells), return_index=True, return_inverse=True)
        flat = sparse.csr_array(
            (values, (which, rows.astype(np.int64) * size + columns)), shape=(len(first), size**2)
        )
        blocks = (flat[[cell]].reshape((size, size)) for cell in range(len(first)))
        return cls.from_blocks(cells[first], blocks)

    @classmethod
    def identity(cls, size: int) -> "LatticeMatrix":
        """Return the overlap of an orthonormal basis."""
        return cls.from_blocks([[0, 0, 0]], [sparse.eye_array(size)])

    @classmethod
    def _pack(cls, blocks: dict[int, Any], cell_of: dict[int, IntArray]) -> "LatticeMatrix":
        size = blocks[0].shape[0]
        if any(block.shape != (size, size) for block in blocks.values()):
            raise InputError("the cells' matrices differ in shape. Give (n, n) for every cell.")
        dtype = np.result_type(float, *(block.dtype for block in blocks.values()))
        full = [key for key in sorted(blocks) if not sparse.issparse(blocks[key])]
        thin = [key for key in sorted(blocks) if key not in full and (key == 0 or blocks[key].nnz)]
        filled = np.empty((len(full), size**2), dtype)
        for row, key in zip(filled, full, strict=True):
            row[:] = blocks.pop(key).ravel()
        rows = [sparse.csr_array(blocks.pop(key).reshape((1, size**2))) for key in thin]
        sparse_rows = sparse.vstack([sparse.csr_array((0, size**2), dtype=dtype), *rows], "csr")
        return cls(size, np.array([cell_of[key] for key in full + thin]), filled, sparse_rows)

    @property
    def is_real(self) -> bool:
        """Whether M(−k) = M(k)*, as time reversal requires."""
        return self.filled.dtype.kind == "f"

    def at(self, kpoints: ArrayLike) -> ComplexArray:
        """Return M(k) = Σ_R exp(2πi k·R) M(R), of shape (…, n, n), for fractional k (…, 3)."""
        points = np.asarray(kpoints, dtype=float)
        phases = np.exp(2j * np.pi * points.reshape(-1, 3) @ self.translations.T)
        phases[:, ~self.translations.any(axis=1)] = 0.5  # the adjoint below adds the other half
        count = len(self.filled)
        half = np.asarray(phases[:, count:] @ self.sparse_rows, order="C")
        if self.is_real:
            real, imag = np.split(np.r_[phases.real, phases.imag][:, :count] @ self.filled, 2)
            half.real += real
            half.imag += imag
        else:
            half += phases[:, :count] @ self.filled
        half = half.reshape(*points.shape[:-1], self.size, self.size)
        half += adjoint(half)
        return half

    def block(self, cell: ArrayLike) -> Array:
        """Return M(R) as a dense (n, n) array, for any R."""
        for sign in (1, -1):
            for index in np.flatnonzero((self.translations == sign * np.array(cell)).all(axis=1)):
                thin = index - len(self.filled)
                row = self.filled[index] if thin < 0 else self.sparse_rows[[thin]].toarray()
                block: Array = row.reshape(self.size, self.size)
                return block if sign == 1 else adjoint(block)
        return np.zeros((self.size, self.size), self.filled.dtype)

    def sparse_blocks(self) -> Iterator[Any]:
        """Yield each stored cell as a SciPy COO array, in the order of `translations`."""
        shape = (self.size, self.size)
        yield from (sparse.coo_array(row.reshape(shape)) for row in self.filled)
        for index in range(self.sparse_rows.shape[0]):
            yield self.sparse_rows[[index]].tocoo().reshape(shape)

    def elements(self) -> tuple[IntArray, IntArray, IntArray, Array]:
        """Return the cells, rows, columns and values of all non-zero elements, −R included."""
        parts = []
        for cell, block in zip(self.translations, self.sparse_blocks(), strict=True):
            cells = np.broadcast_to(cell, (block.nnz, 3))
            parts.append((cells, block.row, block.col, block.data))
            if cell.any():
                parts.append((-cells, block.col, block.row, block.data.conj()))
        cells, rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        return cells, rows, columns, values

    def moved(self, shifts: IntArray) -> "LatticeMatrix":
        """Return the same operator with orbital i of cell 0 replaced by its image at shifts[i]."""
        cells, rows, columns, values = self.elements()
        cells = cells + shifts[rows] - shifts[columns]
        return self.from_elements(self.size, cells, rows, columns, values)


def all_cells(matrices: Iterable[LatticeMatrix]) -> IntArray:
    """Return the cells that any of the matrices stores, in lexical order."""
    return np.unique(np.concatenate([matrix.translations for matrix in matrices]), axis=0)


def _compact(block: Any) -> Any:
    """Check one block, and return it dense or as COO, whichever suits its filling."""
    if not sparse.issparse(block):
        block = np.asarray(block)
    if block.ndim != 2 or block.shape[0] != block.shape[1] or block.dtype.kind not in "iufc":
        raise InputError(f"a cell's matrix is {block.dtype} {block.shape}. Give (n, n) numbers.")
    check_size(block.shape[0])
    if sparse.issparse(block):
        block = sparse.coo_array(block)
    values = block.data if sparse.issparse(block) else block
    if not np.isfinite(values).all():
        raise InputError("a matrix holds NaN or infinity. The run diverged: repeat it.")
    is_complex = np.iscomplexobj(values) and values.imag.any()
    block = block.astype(complex) if is_complex else block.real.astype(float)
    if np.count_nonzero(values) < DENSE_FILL * block.shape[0] ** 2:
        return sparse.coo_array(block)
    return block.toarray() if sparse.issparse(block) else block


def _mean_with_mirror(block: Any, mirror: Any) -> Any:
    mismatch = abs(block - mirror.conj().T).max()
    if mismatch > _HERMITIAN_TOLERANCE * max(1.0, abs(block).max()):
        raise InputError(
            f"a matrix is not Hermitian: M(−R) and M(R)† differ by {mismatch:.2g}. "
            "Give both triangles of every cell."
        )
    return _compact((block + mirror.conj().T) / 2)
