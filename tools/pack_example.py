"""Pack a run into the package's data, where `newns.example(NAME)` finds it.

Usage: python tools/pack_example.py RUN NAME H_BITS S_BITS [OTHER=WEIGHT ...]

H in eV and S are rounded to multiples of 2^−bits. The weighted sum of the other examples is
subtracted first. The bits of the stored runs are:

    H_eq 24 30                      the digits that the full archive has
    H_zp 18 24 H_eq=1               a displaced run
    H_zm 18 24 H_eq=2 H_zp=-1       its opposite: only the curvature is left
    Cu_bulk 26 32
"""

import json
import sys
import zipfile

import numpy as np

import newns
from newns.electronic.lattice import all_cells
from newns.electronic.npz import write_array
from newns.examples.catalogue import DATA, elements_of, example
from newns.examples.packing import Elements, guessed

_SCALARS = ("fermi_energy", "total_energy", "electrons", "kmesh", "notes")


def pack(calc, path, bits, guess, elements_of):
    """Write a real run, with H in eV and S rounded to multiples of 2^−bits.

    `guess` holds the names and weights of packed runs whose sum is close to this one. Elements
    that the first of them lacks are dropped.
    """
    elements = _elements(calc, elements_of(next(iter(guess))) if guess else None)
    steps = 2.0 ** -np.array([bits[0]] * calc.spins + [bits[1]])
    rest = elements.values - guessed(guess, elements_of)
    record = {key: getattr(calc, key) for key in _SCALARS}
    record["forces"] = None if calc.forces is None else calc.forces.tolist()
    origin = {key: value for key, value in calc.origin.items() if key != "path"}
    arrays = {
        "record": json.dumps({**record, "origin": origin, "guess": guess}),
        "atoms": np.c_[calc.atoms.numbers, calc.atoms.positions],
        "cell": np.c_[calc.atoms.pbc, calc.atoms.cell[:]],
        "orbitals": [calc.orbitals.atom, calc.orbitals.l, calc.orbitals.m],
        "steps": steps,
    }
    if not guess:
        arrays |= {"cells": elements.cells, "kept": np.packbits(elements.kept)}
    for index, (values, step) in enumerate(zip(rest, steps, strict=True)):
        arrays[f"bytes{index}"] = _to_bytes(np.rint(values / step).astype(np.int64))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as file:
        for key, value in arrays.items():
            write_array(file, key, value)


def _elements(calc, like):
    """Take the elements that `like` has or, without it, all that are not zero."""
    matrices = (*calc.hamiltonian, calc.overlap)
    cells = like.cells if like else all_cells(matrices)
    blocks = np.array([[matrix.block(cell) for cell in cells] for matrix in matrices])
    home = ~cells.any(axis=1)
    blocks[:, home] = np.triu(blocks[:, home])
    kept = like.kept if like else _whole_shells(np.asarray(blocks.any(axis=0)), calc.orbitals)
    return Elements(cells, kept, blocks[:, kept])


def _whole_shells(kept, orbitals):
    """Add the zeros within pairs of shells, which a displacement that breaks symmetry fills."""
    shell = np.c_[orbitals.atom, orbitals.l, orbitals.radial_index()]
    same = (shell[:, None] == shell).all(axis=-1).astype(np.float32)
    return np.asarray(same @ kept @ same > 0)


def _to_bytes(numbers):
    """Return the bytes of 0, −1, 1, −2, … → 0, 1, 2, 3, … by rank, since high ones are mostly 0."""
    folded = ((numbers << 1) ^ (numbers >> 63)).astype("<i8")
    width = max(1, (int(folded.max()).bit_length() + 7) // 8)
    return np.ascontiguousarray(folded.view(np.uint8).reshape(-1, 8)[:, :width].T)


def main(source, name, h_bits, s_bits, *others):
    full, target = newns.read(source), DATA / f"{name}.packed"
    guess = {other: float(weight) for other, weight in (word.split("=") for word in others)}
    target.parent.mkdir(exist_ok=True)
    pack(full, target, (int(h_bits), int(s_bits)), guess, elements_of)

    packed, k = example(name), [0.1372, 0.3819, 0.2718]
    levels = full.eigenvalues(k)
    error = abs(packed.eigenvalues(k) - levels)[abs(levels) < 10].max()
    least = np.linalg.eigvalsh(packed.overlap_at(k))[0]
    print(
        f"{name}: {target.stat().st_size / 1e6:.2f} MB; levels within 10 eV of E_F move by "
        f"{error:.0e} eV; the least eigenvalue of S(k) is {least:.1e}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
