"""A small crystal with real overlaps, and writers of each program's files for it.

The writers follow the formats' descriptions and share no code with the readers.
"""

import functools
from dataclasses import replace
from itertools import product

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree, Rydberg

import newns

SHELLS = {"Li": [0, 0, 1, 2], "H": [0, 1]}
KPOINT = (0.137, -0.291, 0.408)


@functools.cache
def crystal(spins=1):
    """Return Li₂H of no symmetry, with H outside the cell. H(R) is made of kinetic integrals."""
    from pyscf import gto

    cell = np.array([[3.0, 0.1, 0], [0.7, 3.2, 0], [0.2, 0.1, 9]])
    places = np.array([[0.1, 0.2, 0.1], [0.6, 0.5, 0.28], [1.2, -0.3, 0.4]]) @ cell
    atoms = Atoms("Li2H", places, cell=cell, pbc=True)
    basis = {
        s: [[l, [0.35 * 3 ** ls[:i].count(l), 1]] for i, l in enumerate(ls)]
        for s, ls in SHELLS.items()
    }

    def molecule(offset):
        listed = list(zip(atoms.get_chemical_symbols(), places + offset @ cell, strict=True))
        return gto.M(atom=listed, basis=basis, spin=1, verbose=0)

    table = [
        (a, l, m) for a, s in enumerate(atoms.symbols) for l in SHELLS[s] for m in range(-l, l + 1)
    ]
    atom, l, m = np.array(table).T
    from_xyz = np.arange(len(l)) + np.where(l == 1, np.where(m == 1, -2, 1), 0)
    cells = np.array([*product(range(-2, 3), range(-2, 3), [0])])
    home, images = molecule(np.zeros(3)), [molecule(offset) for offset in cells]
    overlap, kinetic = (
        np.array(
            [gto.intor_cross(name, home, image)[np.ix_(from_xyz, from_xyz)] for image in images]
        )
        for name in ("int1e_ovlp", "int1e_kin")
    )
    reach = abs(overlap) > 1e-6
    hamiltonian = [(scale * kinetic - 20 * overlap) * reach for scale in (9, 10)[:spins]]
    return newns.read(
        {
            "atoms": atoms,
            "translations": cells,
            "hamiltonian": hamiltonian,
            "overlap": overlap * reach,
            "orbital_atom": atom,
            "orbital_l": l,
            "orbital_m": m,
            "fermi_energy": -4.25,
            "electrons": 7,
            "kmesh": (4, 3, 1),
        }
    )


def assert_same(found, expected, tolerance=1e-5):
    """Compare whole matrices at a generic k, which tests order, signs and cells too."""
    assert found.atoms.get_chemical_symbols() == expected.atoms.get_chemical_symbols()
    np.testing.assert_allclose(found.atoms.positions, expected.atoms.positions, atol=1e-4)
    np.testing.assert_allclose(found.atoms.cell[:], expected.atoms.cell[:], atol=1e-4)
    for name in ("atom", "l", "m"):
        assert getattr(found.orbitals, name).tolist() == getattr(expected.orbitals, name).tolist()
    for ours, theirs in zip(found.matrices_at(KPOINT), expected.matrices_at(KPOINT), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance)


def _stack(calc, signs):
    """Return all cells, ±R, and H for each spin and S in them, in the program's signs."""
    half = np.concatenate([matrix.translations for matrix in (*calc.hamiltonian, calc.overlap)])
    cells = np.array([*product(*(range(-n, n + 1) for n in abs(half).max(axis=0)))])
    cells = cells[np.argsort(cells.any(axis=1), kind="stable")]
    blocks = [[m.block(cell) for cell in cells] for m in (*calc.hamiltonian, calc.overlap)]
    return cells, np.array(blocks) * np.outer(signs, signs)


def _wrapped(calc, low):
    return calc.moved(-np.floor(calc.atoms.get_scaled_positions(wrap=False) - low).astype(int))


def _lines(rows, form="%.10f"):
    return "".join(" ".join(form % x for x in row) + "\n" for row in rows)


def _species(calc):
    """Return the elements in order, each atom's index among them, and each one's orbitals' l."""
    symbols = calc.atoms.get_chemical_symbols()
    names = list(dict.fromkeys(symbols))
    l = [calc.orbitals.l[calc.orbitals.atom == symbols.index(name)] for name in names]
    return names, np.array([names.index(symbol) for symbol in symbols]), l


def write_siesta(calc, folder, kind="HSX", version=1, order="<", spins=None):
    """Write toy.HSX or toy.TSHS, with toy.EIG and toy.XV."""
    atoms, size, spins = calc.atoms, calc.size, spins or calc.spins
    cells, blocks = _stack(calc, (-1.0) ** calc.orbitals.m)
    blocks[:-1] /= Rydberg
    wide = blocks.transpose(0, 2, 1, 3).reshape(len(blocks), size, -1)
    columns = [np.flatnonzero(row) for row in wide.any(axis=0)]
    centres = atoms.positions[calc.orbitals.atom] / Bohr
    images = (centres + (cells @ atoms.cell[:] / Bohr)[:, None]).reshape(-1, 3)
    bonds = [images[own] - centre for own, centre in zip(columns, centres, strict=True)]
    names, species, l = _species(calc)

    def i4(*values):
        return np.concatenate([np.ravel(v) for v in values]).astype(order + "i4").tobytes()

    def real(*values, kind="f8"):
        return np.concatenate([np.ravel(v) for v in values]).astype(order + kind).tobytes()

    def rows(matrices, kind="f8"):
        return [real(m[row, own], kind=kind) for m in matrices for row, own in enumerate(columns)]

    lengths, pattern = i4([len(own) for own in columns]), [i4(own + 1) for own in columns]
    labels = b"".join(
        n.ljust(20).encode() + real(1) + i4(len(ls)) for n, ls in zip(names, l, strict=True)
    )
    count, home = sum(map(len, columns)), i4(np.tile(np.arange(size) + 1, len(cells)))
    cell, places, level = atoms.cell[:] / Bohr, atoms.positions / Bohr, calc.fermi_energy / Rydberg
    last, grid = i4(0, np.cumsum(np.bincount(calc.orbitals.atom))), i4(np.diag(calc.kmesh))
    sizes = i4(len(atoms), size, size * len(cells), spins, count)
    charge, s_first = real(calc.electrons, 0.002), rows([wide[-1], *wide[:-1]])
    extent, true = np.ptp(cells, axis=0) + 1, -1 if version == 2 else 1  # −1 is Intel's
    if (kind, version) == ("HSX", 0):
        records = [i4(size, size * len(cells), spins, count), i4(0), home, lengths, *pattern]
        records += [*rows(wide, "f4"), charge, *(real(each, kind="f4") for each in bonds)]
        records += [i4(len(names)), labels, *(i4(1, each, 1) for each in np.concatenate(l))]
        records += [i4(len(atoms)), i4(species + 1)]
    elif kind == "HSX":
        records = [i4(version), i4(true), i4(len(atoms), size, spins, len(names), extent)]
        records += [
            real(cell, level) + charge,
            i4(cells) + real(places) + i4(species + 1) + last[4:],
        ]
        records += [labels, *(i4(np.c_[ls * 0 + 1, ls, ls * 0 + 1]) for ls in l)]
        records += [grid + real(0, 0, 0)] * (version == 2) + [lengths, *pattern, *rows(wide)]
    elif version == 0:
        records = [sizes, real(places), i4(species + 1), real(cell), i4(0), i4(0), i4(0), grid]
        records += [real(0, 0, 0), i4(0, 0), last, home, lengths, charge, real(level), *pattern]
        records += [*s_first, *(real(each.T) for each in bonds)]
    else:
        records = [i4(1), sizes, i4(extent), real(cell, places), i4(0, 0, 0)]
        records += [grid + real(0, 0, 0), real(level) + charge, i4(0, 0), last, lengths, *pattern]
        records += [*s_first, i4(cells)]
    path = folder / f"toy.{kind}"
    path.write_bytes(b"".join(i4(len(record)) + record + i4(len(record)) for record in records))
    (folder / "toy.EIG").write_text(f" {calc.fermi_energy:.8f}\n {size} {spins} 1\n")
    table = np.c_[species + 1, atoms.numbers, places, 0 * places]
    (folder / "toy.XV").write_text(
        _lines(np.c_[cell, 0 * cell]) + f"{len(atoms)}\n" + _lines(table)
    )
    return path


def write_fhi_aims(calc, folder):
    atoms, orbitals = calc.atoms, calc.orbitals
    signs = np.where((orbitals.m > 0) & (orbitals.m % 2 == 1), -1, 1)
    cells, blocks = _stack(_wrapped(calc, -0.5), signs)
    blocks[:-1] /= Hartree
    stored = np.tril(blocks.any(axis=0))
    counts = stored.sum(axis=2)
    ends = np.cumsum(counts).reshape(counts.shape)
    starts = np.where(counts, ends - counts + 1, 0)
    placeholder = " ".join(["**********"] * calc.size) + "\n"
    (folder / "rs_indices.out").write_text(
        f"n_hamiltonian_matrix_size: {stored.sum() + 1}\nn_cells_in_hamiltonian: {len(cells) + 1}\n"
        f"n_basis: {calc.size}\ncell_index\n{_lines([*-cells, [999999999] * 3], '%d')}"
        f"index_hamiltonian(1,:,:)\n{_lines(starts, '%d')}{placeholder}"
        f"index_hamiltonian(2,:,:)\n{_lines(np.where(counts, ends, -1), '%d')}{placeholder}"
        f"column_index_hamiltonian\n{_lines(np.c_[np.nonzero(stored)[2] + 1], '%d')}0\n"
    )
    stems = (["hamiltonian"], ["hamiltonian_up", "hamiltonian_dn"])[calc.spins - 1]
    for stem, matrix in zip([*stems, "overlap"], blocks, strict=True):
        np.savetxt(folder / f"rs_{stem}.out", [*matrix[stored], 0], "%.15E")
    rows = enumerate(zip(orbitals.atom + 1, orbitals.l, orbitals.m, strict=True), 1)
    (folder / "basis-indices.out").write_text(
        "\n fn. type at. n l m\n" + "".join(f"{i} hydro {a} 3 {l} {m}\n" for i, (a, l, m) in rows)
    )
    (folder / "geometry.in").write_text(
        "".join(f"lattice_vector {_lines([vector])}" for vector in atoms.cell)
        + "".join(f"atom {a.x:.10f} {a.y:.10f} {a.z:.10f} {a.symbol}\n" for a in atoms)
    )
    (folder / "control.in").write_text(f"xc pbe\nk_grid {_lines([calc.kmesh], '%d')}")
    (folder / "aims.out").write_text(
        "  Invoking FHI-aims ...\n  | Chemical potential (Fermi level):  -1.0 eV\n"
        f"  | Formal number of electrons (from input files) :  {calc.electrons}\n"
        f"  | Chemical potential (Fermi level):  {calc.fermi_energy} eV\n"
        "  Self-consistency cycle converged.\n  Have a nice day.\n"
    )
    return folder


def write_abacus(calc, folder, new=False):
    """Write INPUT, KPT and STRU, and the matrices and the log in OUT.toy."""
    atoms, m = calc.atoms, calc.orbitals.m
    wrapped = _wrapped(calc, 0)
    cells, blocks = _stack(wrapped, (-1.0) ** m)
    order = np.lexsort((-m, abs(m), np.arange(calc.size) - m))
    blocks = blocks[..., order[:, None], order]
    blocks[:-1] /= Rydberg
    names, species, l = _species(calc)
    counts, fractions = np.bincount(species), atoms.get_scaled_positions(wrap=False)
    zetas = [np.bincount(ls) // (2 * np.arange(ls.max() + 1) + 1) for ls in l]
    output = folder / "OUT.toy"
    output.mkdir()
    files = [f"data-HR-sparse_SPIN{spin}" for spin in range(calc.spins)] + ["data-SR-sparse_SPIN0"]
    if new:
        files = [f"hrs{spin + 1}_nao" for spin in range(calc.spins)] + ["sr_nao"]
    for name, matrix in zip(files, blocks, strict=True):
        text = f"STEP: 0\nMatrix Dimension of H(R): {calc.size}\n"
        text += f"Matrix number of H(R): {len(cells) + 1}\n"
        if new:
            text = (
                f" --- Ionic Step 1 ---\n # print H matrix\n"
                f" {calc.spins} # number of spin directions\n"
                f" 1 # spin index\n {calc.size} # number of localized basis\n"
                f" {len(cells) + 1} # number of Bravais lattice vector R\n\n user_defined_lattice\n"
                f" 2\n{_lines(atoms.cell[:] / 2)} {' '.join(names)}\n{_lines([counts], '%d')}"
                f" Direct\n{_lines(fractions)}\n # CSR Format #\n"
            )
        text += "9 0 0 0\n" + _lines([[0] * (calc.size + 1)] * new, "%d")
        for cell, block in zip(cells, matrix, strict=True):
            rows, columns = np.nonzero(block)
            text += _lines([[*cell, len(rows)]], "%d") + " # CSR values\n" * new
            if len(rows):
                starts = np.searchsorted(rows, range(calc.size + 1))
                text += _lines([block[rows, columns]], "%.9e") + _lines([columns, starts], "%d")
        (output / f"{name}.csr").write_text(text)
    log = " ABACUS v3.10.0\n lattice constant (Bohr) = 2\n"
    stru = "NUMERICAL_ORBITAL\n"
    places = "ATOMIC_POSITIONS\nDirect\n"
    for index, (name, zeta) in enumerate(zip(names, zetas, strict=True)):
        log += f" atom label = {name}\n"
        log += "".join(f" L={l}, number of zeta = {n}\n" for l, n in enumerate(zeta))
        log += f" number of atom for this type = {counts[index]}\n"
        stru += f"{name}_gga_{''.join(f'{n}{c}' for n, c in zip(zeta, 'spdf', strict=False))}.orb\n"
        places += f"{name} // label\n0.0\n{counts[index]}\n{_lines(fractions[species == index])}"
    vectors = _lines(atoms.cell[:] / 2 / Bohr)
    log += "DIRECT COORDINATES\n atom x y z\n" + "".join(f"taud {_lines([f])}" for f in fractions)
    log += f" Lattice vectors: (Cartesian coordinate: in unit of a_0)\n{vectors}"
    log += f" nspin = {calc.spins}\n AUTOSET number of electrons:  = {calc.electrons}\n"
    log += f" charge density convergence is achieved\n EFERMI = {calc.fermi_energy} eV\n"
    (output / "running_scf.log").write_text(log + " Finish Time  : now\n")
    (folder / "STRU").write_text(f"{stru}LATTICE_CONSTANT\n2\nLATTICE_VECTORS\n{vectors}{places}")
    (folder / "INPUT").write_text(f"INPUT_PARAMETERS\nsuffix toy\nnspin {calc.spins}\n")
    (folder / "KPT").write_text(f"K_POINTS\n0\nGamma\n{_lines([[*calc.kmesh, 0, 0, 0]], '%d')}")
    return folder


def orthonormal(calc, phases=None):
    """Return the same H(R) with S = 1 and no l; `phases`, one for each orbital, make it complex."""
    cells, blocks = _stack(calc, np.ones(calc.size))
    gauge = 1 if phases is None else np.exp(1j * np.subtract.outer(phases, phases))
    arrays = {"atoms": calc.atoms, "translations": cells, "orbital_atom": calc.orbitals.atom}
    found = newns.read(
        {**arrays, "hamiltonian": blocks[:-1] * gauge}, fermi_energy=calc.fermi_energy
    )
    return replace(found, kmesh=calc.kmesh)


def write_wannier90(calc, folder):
    """Write toy_hr.dat and the rest, with the centres wrapped and the atoms in reverse order."""
    atoms, size, wrapped = calc.atoms, calc.size, _wrapped(calc, 0)
    cells, blocks = _stack(wrapped, np.ones(size))
    centres = wrapped.atoms.positions[calc.orbitals.atom] + 0.05
    order = np.argsort(-calc.orbitals.atom, kind="stable")
    cell, column, row = np.indices((len(cells), size, size)).reshape(3, -1)
    seeds = (["toy"], ["toy_up", "toy_dn"])[calc.spins - 1]
    for seed, matrix in zip(seeds, blocks, strict=False):
        values = 2 * matrix[cell, order[row], order[column]]
        named = np.c_[cells[cell], row + 1, column + 1]
        header = f"written today\n{size}\n{len(cells)}\n{' 2' * len(cells)}"
        table, form = np.c_[named, values.real, values.imag], "%5d" * 5 + "%14.6f" * 2
        np.savetxt(folder / f"{seed}_hr.dat", table, form, header=header, comments="")
        np.savetxt(folder / f"{seed}_wsvec.dat", named, "%5d" * 5 + "\n 1\n 0 0 0", header="today")
        (folder / f"{seed}_centres.xyz").write_text(
            f"{size + len(atoms)}\ncentres\n"
            + "".join(f"X {_lines([centre])}" for centre in centres[order])
            + "".join(f"{a.symbol} {_lines([a.position])}" for a in atoms)
        )
        (folder / f"{seed}.eig").write_text("1 1 0.0\n")
        (folder / f"{seed}.win").write_text(
            f"Fermi_Energy : {calc.fermi_energy} ! eV\nmp_grid = {_lines([calc.kmesh], '%d')}"
            f"Begin Unit_Cell_Cart\nBohr\n{_lines(atoms.cell[:] / Bohr)}End Unit_Cell_Cart\n"
            "begin atoms_cart\n"
            + "".join(f"{a.symbol}1 {_lines([a.position])}" for a in atoms)
            + "end atoms_cart\n"
        )
    return folder


WRITERS = {
    "hsx0": functools.partial(write_siesta, version=0),
    "hsx1": write_siesta,
    "hsx2": functools.partial(write_siesta, version=2),
    "hsx-big-endian": functools.partial(write_siesta, order=">"),
    "tshs0": functools.partial(write_siesta, kind="TSHS", version=0),
    "tshs1": functools.partial(write_siesta, kind="TSHS"),
    "fhi-aims": write_fhi_aims,
    "abacus-old": write_abacus,
    "abacus-new": functools.partial(write_abacus, new=True),
    "wannier90": write_wannier90,
}


def write(name, folder, spins=1):
    """Write the crystal in one format. Returns what reading it must give."""
    calc = orthonormal(crystal(spins)) if name == "wannier90" else crystal(spins)
    WRITERS[name](calc, folder)
    return calc


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
