"""Writing the `.npz` archive of a calculation. Its keys are listed in docs/formats.md."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from newns.arrays import IntArray
from newns.electronic.lattice import LatticeMatrix, all_cells
from newns.electronic.npz import Streamed, write_npz
from newns.files import PathLike

_MAX_DENSE_BYTES = 2**30  # larger matrices are written sparse, as version 2


def write_archive(
    path: PathLike, arrays: Mapping[str, Any], matrices: Sequence[LatticeMatrix], have_shapes: bool
) -> None:
    """Write each spin's H and then S, as version 1 where that can hold them, else as version 2."""
    cells = all_cells(matrices)
    small = 8 * len(matrices) * len(cells) * matrices[0].size ** 2 <= _MAX_DENSE_BYTES
    dense = small and have_shapes and all(matrix.is_real for matrix in matrices)
    arrays = {"format_version": 1 if dense else 2, **arrays, "translations": cells}
    members = (_dense if dense else _sparse)(matrices, cells)
    write_npz(path, chain(arrays.items(), members), level=1)


def _dense(matrices: Sequence[LatticeMatrix], cells: IntArray) -> Iterator[tuple[str, Any]]:
    *hamiltonian, overlap = matrices
    shape = (len(cells), overlap.size, overlap.size)
    blocks = (matrix.block(cell) for matrix in hamiltonian for cell in cells)
    yield "hamiltonian", Streamed((len(hamiltonian), *shape), blocks)
    yield "overlap", Streamed(shape, map(overlap.block, cells))


def _sparse(matrices: Sequence[LatticeMatrix], cells: IntArray) -> Iterator[tuple[str, Any]]:
    number = {tuple(cell): index for index, cell in enumerate(cells)}
    names = [f"hamiltonian{spin}" for spin in range(len(matrices) - 1)] + ["overlap"]
    for name, matrix in zip(names, matrices, strict=True):
        blocks = list(matrix.sparse_blocks())
        index = [
            np.c_[np.full(block.nnz, number[tuple(cell)]), block.row, block.col].astype(np.int32)
            for cell, block in zip(matrix.translations, blocks, strict=True)
        ]
        yield f"{name}_index", np.concatenate(index)
        yield f"{name}_value", np.concatenate([block.data for block in blocks])
