"""Running a job at many k-points, on threads, without holding all the matrices."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from newns.arrays import ComplexArray, RealArray
from newns.electronic.calculation import Calculation, indefinite_overlap
from newns.errors import naming
from newns.progress import track

Result = TypeVar("Result")

_BATCH_ELEMENTS = 2**19  # per matrix: enough k-points to make the Bloch sum a matrix product
_THREADS_BYTES = 4 * 2**30
_BYTES_PER_ELEMENT = 128  # H, S, their factors and the workspace


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def over_kpoints(
    job: Callable[[RealArray], list[Result]], kpoints: RealArray, size: int, label: str
) -> Iterator[Result]:
    """Yield the results of job(batch of k-points), one for each k-point and in their order.

    As many threads run as BLAS would have used (OMP_NUM_THREADS), each with one BLAS thread.
    `size` is the number of orbitals, which sets the batches.
    """
    cores = max((library["num_threads"] for library in _blas().info()), default=1)
    threads = max(1, min(cores, len(kpoints), _THREADS_BYTES // (_BYTES_PER_ELEMENT * size**2)))
    step = max(1, min(_BATCH_ELEMENTS // size**2, len(kpoints) // (4 * threads)))
    batches = np.split(kpoints, range(step, len(kpoints), step))
    pool = ThreadPoolExecutor(threads)
    with _blas().limit(limits=max(1, cores // threads)):
        try:
            for results in track(pool.map(job, batches), len(batches), label):
                yield from results
        finally:
            pool.shutdown(cancel_futures=True)


def over_matrices(
    job: Callable[[ComplexArray, ComplexArray], Result],
    calc: Calculation,
    kpoints: RealArray,
    label: str,
) -> Iterator[Result]:
    """Yield job(H(k) − E_F S(k), S(k)) for each k-point, with H of shape (spin, n, n)."""

    def run(batch: RealArray) -> list[Result]:
        results = []
        for k, hamiltonian, overlap in zip(batch, *calc.matrices_at(batch), strict=True):
            try:
                results.append(job(hamiltonian, overlap))
            except np.linalg.LinAlgError:
                with naming(calc.path):
                    raise indefinite_overlap(k) from None
        return results

    return over_kpoints(run, kpoints, calc.size, label)
