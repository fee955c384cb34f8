"""Reading: against sisl on the samples that it opens, and at 10 times a sample's size."""

import sys
import tempfile
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import sisl
from ase.build import add_adsorbate, fcc111
from harness import SHARED, print_rows, seconds
from mapping import repeated

import newns

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from toy_bands import Toy, write_qe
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
    return name, f"{ours / theirs:.2f} × sisl ({ours * 1e3:.0f} ms)"


def cost(write, calc, folder):
    """Write a run, and return its size in bytes and the time and peak memory of reading it."""
    folder.mkdir()
    write(calc, folder)
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    time = seconds(lambda: newns.read(folder), 2)
    tracemalloc.start()
    newns.read(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size, time, peak


def scaling(name, small, large, scratch, write=None):
    (size, time, peak), (big, big_time, big_peak) = (
        cost(write or WRITERS[name], calc, scratch / f"{name}-{size}")
        for size, calc in (("small", small), ("large", large))
    )
    measured = (
        f"file × {big / size:.1f}: time × {big_time / time:.1f}, memory × {big_peak / peak:.1f} "
        f"({big_time:.2f} s, {big_peak / 1e6:.0f} MB)"
    )
    return f"{name}, {size / 1e6:.1f} to {big / 1e6:.0f} MB", measured


def random_bands(points):
    """Return H on twelve Cu atoms, with 109 orbitals and 80 bands. Only the sizes are real."""
    atoms = fcc111("Cu", (2, 2, 3), vacuum=6, periodic=True)
    add_adsorbate(atoms, "H", 0.9, (0, 0))
    shells = [(a, l) for a in range(12) for l in range(3)] + [(12, 0)]
    orbitals = np.array([(a, l, m) for a, l in shells for m in range(-l, l + 1)])
    rng, size = np.random.default_rng(0), len(orbitals)
    projections = 0.05 * rng.normal(size=(1, points, size, 80, 2)) @ [1, 1j]
    overlaps = np.eye(size) + projections[0] @ projections[0].conj().swapaxes(1, 2)
    kpoints, energies = (
        np.outer(range(points), [1 / points, 0, 0]),
        rng.normal(size=(1, points, 80)),
    )
    return Toy(atoms, orbitals, (points, 1, 1), kpoints, energies, projections, overlaps, 0.0)


def plane_waves(scratch):
    rows = [scaling("Quantum ESPRESSO", random_bands(5), random_bands(50), scratch, write_qe)]
    folder = scratch / "Quantum ESPRESSO-large"

    def whole_tree():
        tree = ElementTree.parse(folder / "toy.save" / "atomic_proj.xml")
        return [np.array((leaf.text or "").split(), float) for leaf in tree.iter()]

    ratio = seconds(lambda: newns.read(folder), 2) / seconds(whole_tree, 2)
    return [*rows, ("the large atomic_proj.xml", f"{ratio:.2f} × ElementTree and NumPy")]


def atomic_bases(scratch):
    rows = [against_sisl(SIESTA / name, Path(name).name, 7) for name in SISL_READS]
    slab = newns.read(SIESTA / "co_cu111")
    slab = replace(slab, hamiltonian=slab.hamiltonian[:1])
    large = replace(repeated(slab, (5, 2, 1)), electrons=10 * slab.electrons, kmesh=(2, 5, 1))
    rows += [scaling(name, slab, large, scratch) for name in ("hsx1", "fhi-aims")]
    rows.append(against_sisl(scratch / "hsx1-large" / "toy.HSX", "the large HSX", 2))
    # ABACUS lists atoms element by element, so its slab is the silicon crystal.
    silicon = newns.read(SIESTA / "si_deeph")
    crystals = [
        replace(repeated(silicon, times), electrons=8, kmesh=(2, 2, 2))
        for times in ((3, 1, 1), (5, 3, 2), (1, 1, 1), (2, 2, 1))
    ]
    rows.append(scaling("abacus-old", *crystals[:2], scratch))
    rows.append(scaling("wannier90", *map(orthonormal, crystals[2:]), scratch))
    return rows


def main(scratch):
    if SIESTA.is_dir():
        rows = atomic_bases(scratch)
    else:
        rows = [("Atomic bases", "skipped: needs other people's files")]
    print_rows("Reading", rows + plane_waves(scratch))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
