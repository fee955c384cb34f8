"""What the benchmarks share: the data, the clock, the floor and the table."""

import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import newns

SHARED = Path(os.environ.get("NEWNS_SHARED", Path(__file__).resolve().parents[2] / "shared"))
warnings.simplefilter("ignore", newns.NewnsWarning)


def slab(name):
    return newns.example(name)


def seconds(job, repeats=3):
    """Return the shortest wall time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def floor_seconds(calc, kmesh, sample=26):
    """Time a one-thread loop of eigh over the time-reversal-folded mesh, Bloch sums left out.

    Every solve costs the same, so a larger mesh is timed on `sample` points and scaled.
    """
    folded = {
        min(index, tuple(-np.array(index) % kmesh))
        for index in itertools.product(*map(range, kmesh))
    }
    timed = sorted(folded)[-sample:]
    total = 0.0
    with threadpool_limits(1):
        for index in timed:
            hamiltonian, overlap = calc.matrices_at(np.divide(index, kmesh))
            for h in hamiltonian:
                total += seconds(lambda h=h, s=overlap: scipy.linalg.eigh(h, s), repeats=1)
    return total * len(folded) / len(timed)


def print_rows(title, rows):
    """Print rows of (what, measured) as a Markdown table."""
    print(f"\n### {title}\n\n| Case | Measured |\n|---|---|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
