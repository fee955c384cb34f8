"""`build` plus Δ on 4,001 energies, against a plain loop of eigensolves and the paper's route."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal
from harness import floor_seconds, print_rows, seconds, slab

import newns
from newns.electronic.calculation import Calculation
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import Orbitals

ENERGIES = np.linspace(-10, 10, 4001)
ADSORBATES = {"H_eq": "H", "CO_eq": "C,O"}
ALONE = """
import sys, time, numpy, newns
calc = newns.read(sys.argv[1])
start = time.perf_counter()
newns.build(calc, sys.argv[2], kmesh=sys.argv[3]).delta(numpy.linspace(-10, 10, 4001))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - start, int(peak.split()[1]) * 1024 / 1e9)
"""


def alone(path, adsorbate, mesh):
    """Return the seconds and peak GB of the job in a process of its own (Linux)."""
    words = [sys.executable, "-W", "ignore", "-c", ALONE, str(path), adsorbate, mesh]
    return map(float, subprocess.check_output(words).split())


def grid_and_fft(calc, rows, width=0.272114):
    """Return Δ by the paper's route on 5×5: 160,000 energies, then a Hilbert transform."""
    grid = np.linspace(-216, 219, 160_000)
    pdos = np.zeros((len(grid), len(rows) ** 2))
    for number in range(13):
        (h,), s = calc.matrices_at([(number + 2) // 5 / 5, ((number + 2) % 5 - 2) / 5, 0])
        levels, vectors = scipy.linalg.eigh(h, s)
        residues = np.einsum("ai,bi->iab", vectors[rows], vectors[rows].conj()).real
        residues = residues.reshape(len(levels), -1) * (2 if number else 1) / 25 * width / np.pi
        for part in np.split(np.arange(len(grid)), 80):
            pdos[part] += 1 / ((grid[part, None] - levels) ** 2 + width**2) @ residues
    inside = abs(grid) <= 10
    green = np.array([-1j * np.pi * scipy.signal.hilbert(column)[inside] for column in pdos.T])
    return np.linalg.inv(green.T.reshape(-1, len(rows), len(rows))).imag


def repeated(calc, times):
    """Return the same crystal with a cell `times` as large along each axis."""
    copies = np.array(list(np.ndindex(times)))
    size = calc.size * len(copies)

    def larger(matrix):
        small = [(sign * cell, block if sign > 0 else block.T)
                 for cell, block in zip(matrix.translations, matrix.sparse_blocks(), strict=True)
                 for sign in ((1, -1) if cell.any() else (1,))]  # fmt: skip
        grids = {}
        for row, copy in enumerate(copies):
            for step, block in small:
                cell, inside = np.divmod(copy + step, times)
                if tuple(cell) >= (0, 0, 0):
                    grids.setdefault(tuple(cell), []).append(
                        (row, np.ravel_multi_index(inside, times), block)
                    )
        return LatticeMatrix.from_blocks(list(grids), map(assembled, grids.values()))

    def assembled(parts):
        whole = np.zeros((len(copies), calc.size, len(copies), calc.size))
        for row, column, block in parts:
            whole[row, :, column] = block.toarray()
        return whole.reshape(size, size)

    atom = (calc.orbitals.atom + len(calc.atoms) * np.arange(len(copies))[:, None]).ravel()
    orbitals = Orbitals(
        atom, *(np.tile(v, len(copies)) for v in (calc.orbitals.l, calc.orbitals.m))
    )
    hamiltonian = tuple(map(larger, calc.hamiltonian))
    return Calculation(
        calc.atoms.repeat(times), orbitals, hamiltonian, larger(calc.overlap), calc.fermi_energy
    )


def slab_rows(name, adsorbate):
    calc = slab(name)
    for side in (5, 24):
        mesh = (side, side, 1)
        floor = min(floor_seconds(calc, mesh) for _ in range(2))
        ours = seconds(lambda mesh=mesh: newns.build(calc, adsorbate, kmesh=mesh).delta(ENERGIES))
        yield f"{name}, {side}×{side}", f"{ours / floor:.2f} × floor ({ours:.2f} s)"
        if side == 5:
            rows = newns.build(calc, adsorbate).source.orbitals.on_atoms(range(12, len(calc.atoms)))
            paper = seconds(lambda rows=rows: grid_and_fft(calc, rows), repeats=1)
            yield (
                f"{name}, 5×5, the paper's grid and FFT",
                f"{paper / floor:.0f} × floor ({paper:.1f} s)",
            )
    free = slab(name.replace("eq", "free"))
    plain, referred = (
        seconds(lambda given=given: newns.build(calc, adsorbate, kmesh=12, reference=given))
        for given in (None, free)
    )
    yield f"{name}, 12×12, with a reference", f"{referred / plain:.2f} × build without"
    with tempfile.TemporaryDirectory() as folder:
        calc.save(path := Path(folder) / "run.npz")
        peaks = [list(alone(path, adsorbate, mesh))[1] for mesh in ("24x24", "48x48")]
    yield f"{name}, memory on 24×24 and 48×48", "{:.2f} and {:.2f} GB".format(*peaks)


def other_rows():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.npz"
        repeated(slab("H_eq"), (5, 2, 1)).save(path)
        time, peak = alone(path, "12", "1x3x1")
    yield "H_eq repeated 5×2 (3,050 orbitals), 1×3 mesh", f"{peak:.1f} GB ({time:.0f} s)"
    start, numpy = (
        seconds(lambda words=words: subprocess.check_output([sys.executable, *words]), repeats=7)
        for words in (["-m", "newns", "--help"], ["-c", "import numpy"])
    )
    yield "`newns --help`", f"{start / numpy:.1f} × importing NumPy ({start:.2f} s)"


if __name__ == "__main__":
    rows = [row for name, adsorbate in ADSORBATES.items() for row in slab_rows(name, adsorbate)]
    print_rows("Mapping", [*rows, *other_rows()])
