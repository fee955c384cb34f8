"""Reading: against sisl on the samples that it opens, and at 10 times a sample's size."""

import sys
import tempfile
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import sisl
from harness import SHARED, print_rows, seconds
from mapping import repeated

import newns

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from toy_runs import WRITERS, orthonormal

SIESTA = SHARED / "samples" / "siesta"
SISL_READS = (
    "si_hsx0_hsx1/si_pdos_kgrid.HSX",
    "si_hsx0_hsx1/si_pdos_kgrid.1.HSX",
    "si_hsx0_hsx1/si_pdos_kgrid.TSHS",
    "fe_bcc_spin/fe.HSX",
    "au_tshs_old_new/Au3D_BCA_NEW.TSHS",
)


def against_sisl(path, name, repeats):
    ours = seconds(lambda: newns.read(path), repeats)
    theirs = seconds(lambda: sisl.get_sile(path).read_hamiltonian(), repeats)
    return name, f"{ours / theirs:.2f} × sisl ({ours * 1e3:.0f} ms)", "≤ 2 × sisl"


def cost(name, calc, folder):
    """Write a run, and return its size in bytes and the time and peak memory of reading it."""
    folder.mkdir()
    WRITERS[name](calc, folder)
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    time = seconds(lambda: newns.read(folder), 2)
    tracemalloc.start()
    newns.read(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size, time, peak


def scaling(name, small, large, scratch):
    (size, time, peak), (big, big_time, big_peak) = (
        cost(name, calc, scratch / f"{name}-{calc.size}") for calc in (small, large)
    )
    measured = (
        f"file × {big / size:.1f}: time × {big_time / time:.1f}, memory × {big_peak / peak:.1f} "
        f"({big_time:.2f} s, {big_peak / 1e6:.0f} MB)"
    )
    return f"{name}, {size / 1e6:.1f} to {big / 1e6:.0f} MB", measured, "linear"


def main(scratch):
    rows = [against_sisl(SIESTA / name, Path(name).name, 7) for name in SISL_READS]
    slab = newns.read(SIESTA / "co_cu111")
    slab = replace(slab, hamiltonian=slab.hamiltonian[:1])
    large = replace(repeated(slab, (5, 2, 1)), electrons=10 * slab.electrons, kmesh=(2, 5, 1))
    rows += [scaling(name, slab, large, scratch) for name in ("hsx1", "fhi-aims")]
    rows.append(against_sisl(scratch / f"hsx1-{large.size}" / "toy.HSX", "the large HSX", 2))
    # ABACUS lists atoms element by element, so its slab is the silicon crystal.
    silicon = newns.read(SIESTA / "si_deeph")
    crystals = [
        replace(repeated(silicon, times), electrons=8, kmesh=(2, 2, 2))
        for times in ((3, 1, 1), (5, 3, 2), (1, 1, 1), (2, 2, 1))
    ]
    rows.append(scaling("abacus-old", *crystals[:2], scratch))
    rows.append(scaling("wannier90", *map(orthonormal, crystals[2:]), scratch))
    print_rows("Reading", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
