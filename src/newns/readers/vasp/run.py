"""A VASP run with projections on hydrogen-like functions."""

import re
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.electronic.bands import Bands
from newns.electronic.calculation import Mesh
from newns.electronic.folding import Folding
from newns.electronic.host import possible_adsorbates
from newns.errors import InputError, naming
from newns.readers.folders import folder_of, matching, plain_name
from newns.readers.method import method_of
from newns.readers.parsing import last_number, no_fermi_level, spin_orbit
from newns.readers.vasp import companions
from newns.readers.vasp.locproj import ADVICE, Locproj, read_locproj

_NO_ORBITALS = r"PROCAR.*|vaspout.*\.h5"
_FILES = rf"LOCPROJ|PROJCAR|OUTCAR|WAVECAR|vasprun\.xml|{_NO_ORBITALS}"
_SAME_PLACE = 2e-3  # Å
_STEPS = 10**5  # to which k-points are rounded when they are compared


def recognizes(path: Path) -> bool:
    """Whether this is one of VASP's main output files, or a folder with one."""
    found = matching(folder_of(path), _FILES)
    return bool(found) if path.is_dir() else plain_name(path) in map(plain_name, found)


def read_vasp(path: Path, *, fermi_energy: float | None = None) -> Bands:
    """Read LOCPROJ and its companions."""
    folder = folder_of(path)
    found = read_locproj(_locproj_file(path))
    with naming(folder):
        incar, outcar = (companions.text_of(folder, name) for name in ("INCAR", "OUTCAR"))
        if re.search(r"(?im)^[^!#\n]{0,200}\bL(SORBIT|NONCOLLINEAR)\s*=\s*\.?T", outcar or incar):
            raise spin_orbit("set LSORBIT and LNONCOLLINEAR to .FALSE.")
        atoms, shifts = _structure(folder, found)
        listing, table = companions.read_kpoints(folder, found.energies)
        kpoints, weights = table[:, :3], table[:, 3] / table[:, 3].sum()
        with naming(listing):
            kmesh = _whole_mesh(kpoints, weights, companions.text_of(folder, "KPOINTS"))
        if fermi_energy is None:
            fermi_energy = found.fermi_energy
        if fermi_energy is None and (fermi_energy := companions.fermi_level(folder)) is None:
            raise no_fermi_level("Keep DOSCAR, OUTCAR or vasprun.xml beside LOCPROJ")
        squares = abs(found.projections) ** 2
        if not np.tensordot(weights, squares.sum(axis=-1), (0, 1)).max() < 2:
            raise InputError("a function's projections sum to far more than 1. Repeat the run.")
        symbols, orbitals = atoms.get_chemical_symbols(), found.orbitals
        rows = orbitals.on_atoms(possible_adsorbates(atoms, symbols))
        phases = np.exp(2j * np.pi * kpoints @ shifts[rows].T)
        starts = np.flatnonzero(orbitals.m == -orbitals.l)
        radial = companions.radial_functions(folder, symbols)
        electrons = 2 * weights @ found.occupations.sum(axis=-1).mean(axis=0)
        return Bands(
            atoms,
            orbitals,
            kpoints,
            weights,
            found.energies,
            rows,
            found.projections[:, :, rows] * phases[..., None],
            None,
            Folding.none(len(atoms)),
            fermi_energy,
            np.add.reduceat(squares, starts, axis=2).astype(np.float32),
            total_energy=companions.total_energy(folder, outcar),
            kmesh=kmesh,
            electrons=round(float(electrons), 3),
            origin={"path": str(path), "program": "VASP", "format": "LOCPROJ"}
            | _method(outcar, radial),
            notes=(*found.notes, *_radial_notes(radial)),
        )


def _locproj_file(path: Path) -> Path:
    if not (path.is_file() and re.fullmatch(_NO_ORBITALS, plain_name(path), re.IGNORECASE)):
        for file in matching(folder_of(path), "LOCPROJ"):
            return file
    if matching(folder_of(path), _NO_ORBITALS):
        raise InputError(
            f"{path}: PROCAR and vaspout.h5 are not read, since the usual projections in them "
            f"end at the PAW sphere and are no orbitals. {ADVICE}."
        )
    raise InputError(f"{path} is a VASP run with no LOCPROJ file. {ADVICE}. Or use Wannier90.")


def _structure(folder: Path, found: Locproj) -> tuple[Atoms, RealArray]:
    """Return the atoms, and the whole cells from each function's centre to its atom."""
    names = []
    for path in companions.files(folder, "CONTCAR", "POSCAR"):
        atoms, owners = companions.read_structure(path), found.orbitals.atom
        names.append(path.name)
        if owners.min() >= 0 and owners.max() < len(atoms):
            shifts = atoms.get_scaled_positions(wrap=False)[owners] - found.centres
            if abs((shifts - shifts.round()) @ atoms.cell[:]).max() < _SAME_PLACE:
                return atoms, shifts.round()
    if not names:
        raise InputError("LOCPROJ has no structure. Keep POSCAR or CONTCAR beside it.")
    raise InputError(
        f"the functions of LOCPROJ do not sit on the atoms of {' or '.join(names)}. "
        "Take the files from one static run, and name the sites by their atoms' numbers."
    )


def _whole_mesh(kpoints: RealArray, weights: RealArray, request: str) -> Mesh | None:
    """Return the mesh's shape, if it has one. Only time reversal may have folded it."""
    points, shares = kpoints[weights > 0], weights[weights > 0]
    keys = np.rint(np.r_[points, -points] * _STEPS + 0.123).astype(int) % _STEPS
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), np.r_[shares, shares])
    even = np.ptp(totals) < 1e-3 * totals.max()
    covered = Folding.none(1).covers_zone(points, shares)
    lines = [*request.lower().splitlines(), "", "", "", ""]
    if lines[2].strip().startswith("l") or (not covered and np.ptp(shares) < 1e-6):
        raise InputError(
            "its k-points are a band path or a part of a mesh, and a model needs a whole mesh. "
            "Repeat the run with a Gamma mesh in KPOINTS, and ISYM = -1."
        )
    asked = re.findall(r"\d{1,4}", lines[3])[:3] if last_number("^", lines[1]) == 0 else []
    if not (even and covered) or (
        len(asked) == 3 and np.prod(np.array(asked, int)) > len(distinct)
    ):
        raise InputError(
            "its k-points are reduced by symmetry, and LOCPROJ does not say how. "
            "Repeat the run with ISYM = -1 in INCAR."
        )
    first, second, third = (len(np.unique(axis)) for axis in distinct.T)
    return (first, second, third) if first * second * third == len(distinct) else None


def _method(outcar: str, radial: dict[str, str]) -> dict[str, object]:
    titles = re.findall(r"TITEL\s*=\s*(\S+ +([A-Z][a-z]?)\S*)", outcar)
    tags = dict(re.findall(r"(?m)^ *(GGA|METAGGA|LEXCH) *= *([A-Za-z0-9]{2,})", outcar))
    functional = tags.get("METAGGA") or tags.get("GGA") or tags.get("LEXCH")
    cutoff = last_number("ENCUT +=", outcar)
    basis = f"plane waves, {cutoff:g} eV" if cutoff else None
    potentials = {symbol: title for title, symbol in titles}
    return {"radial_functions": radial, **method_of(functional, basis, potentials)}


def _radial_notes(radial: dict[str, str]) -> list[str]:
    notes = [
        "The orbitals are VASP's hydrogen-like functions, with overlaps estimated from the bands. "
        "With a good α, Δ is within about 15% of the free atom's, but levels lie 1 to 3 eV higher."
    ]
    if unset := [symbol for symbol, functions in radial.items() if functions == "Hy 1 1"]:
        notes.append(f"α of {', '.join(unset)} is VASP's default of 1/Å, which is too diffuse.")
    return notes
