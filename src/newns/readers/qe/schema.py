"""What pw.x says of a run, in data-file-schema.xml or, up to version 6.1, in data-file.xml."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.electronic.folding import Folding
from newns.errors import InputError
from newns.readers.fermi import one_fermi_level
from newns.readers.parsing import (
    damaged,
    element_of,
    integers,
    numbers,
    parsing,
    spin_orbit,
    unconverged,
)
from newns.readers.qe.xml_stream import Element, elements
from newns.units import BOHR, HARTREE


@dataclass(frozen=True, eq=False)
class Schema:
    """In eV and Å. `reciprocal` has its rows in the unit of the Cartesian k-points.

    `eigenvalues` and `occupations` are (k, spins × bands), and only in the newer file.
    """

    version: str
    task: str
    atoms: Atoms
    species: list[str]
    pseudopotentials: dict[str, str]
    reciprocal: RealArray
    folding: Folding
    kmesh: Mesh | None
    functional: str
    cutoff: float
    fermi_energy: float | None = None
    total_energy: float | None = None
    forces: RealArray | None = None
    eigenvalues: RealArray | None = None
    occupations: RealArray | None = None


class _Document:
    """A small file's elements by their path, such as "output/dft/functional"."""

    def __init__(self, path: Path) -> None:
        self._found: dict[str, list[Element]] = defaultdict(list)
        for element in elements(path):
            # The older file numbers its tags, as in ATOM.1.
            self._found["/".join(tag.partition(".")[0] for tag in element.trail)].append(element)

    def all(self, place: str) -> list[Element]:
        return self._found[place]

    def text(self, place: str) -> str:
        return self.all(place)[-1].text.strip() if self.all(place) else ""

    def says(self, place: str) -> bool:
        return self.text(place).lower() in ("t", "true")

    def table(self, place: str) -> RealArray:
        if not self.all(place):
            raise damaged(f"it has no {place}")
        return np.array([numbers(element.text) for element in self.all(place)])

    def energy(self, place: str) -> float | None:
        return float(self.table(place)[-1, 0]) * HARTREE if self.text(place) else None

    def vectors(self, place: str) -> RealArray:
        return np.array([self.table(f"{place}{axis}")[-1] for axis in "123"]).reshape(3, 3)

    def mesh(self, place: str) -> Mesh | None:
        for element in self.all(place):
            first, second, third = (int(element.attributes[f"nk{axis}"]) for axis in "123")
            if first * second * third:
                return first, second, third
        return None


def read_schema(path: Path) -> Schema:
    """Read either file."""
    with parsing(path):
        document = _Document(path)
        return _old(document) if document.all("IONS") else _new(document, path)


def zero_smearing(free_energy: float, minus_ts: float, smearing: str) -> float:
    """Extrapolate as pw.x's smearing allows. The cold kinds have no term in σ² to remove."""
    return free_energy - (minus_ts / 2 if re.match("g|f", smearing.lower()) else 0)


def _new(document: _Document, path: Path) -> Schema:
    bands = "output/band_structure"
    if document.says(f"{bands}/noncolin") or document.says(f"{bands}/spinorbit"):
        raise spin_orbit("set noncolin = .false. and lspinorb = .false.")
    task = document.text("input/control_variables/calculation")
    consistent = task not in ("nscf", "bands")
    achieved = document.text("output/convergence_info/scf_conv/convergence_achieved")
    if consistent and achieved == "false":
        raise unconverged(path)
    sites = "output/atomic_structure/atomic_positions/atom"
    species = [element.attributes["name"].strip() for element in document.all(sites)]
    cell = document.vectors("output/atomic_structure/cell/a")
    kinds = "output/atomic_species/species"
    names = [element.attributes["name"].strip() for element in document.all(kinds)]
    files = [element.text.strip() for element in document.all(f"{kinds}/pseudo_file")]
    energy, forces = document.energy("output/total_energy/etot"), None
    if energy and consistent:
        minus_ts = document.energy("output/total_energy/demet") or 0.0
        energy = zero_smearing(energy, minus_ts, document.text(f"{bands}/smearing"))
        if document.all("output/forces"):
            forces = document.table("output/forces").reshape(-1, 3) * HARTREE / BOHR
    gamma = (1, 1, 1) if document.says("output/basis_set/gamma_only") else None
    return Schema(
        document.all("general_info/creator")[0].attributes["VERSION"],
        task,
        _atoms(species, document.table(sites), cell),
        species,
        dict(zip(names, files, strict=True)),
        document.vectors("output/basis_set/reciprocal_lattice/b"),
        _new_folding(document, len(species)),
        document.mesh(f"{bands}/starting_k_points/monkhorst_pack") or gamma,
        document.text("output/dft/functional"),
        document.energy("output/basis_set/ecutwfc") or 0.0,
        _fermi_level(document, bands),
        energy if energy and consistent else None,
        forces,
        document.table(f"{bands}/ks_energies/eigenvalues") * HARTREE,
        document.table(f"{bands}/ks_energies/occupations"),
    )


def _fermi_level(document: _Document, bands: str) -> float | None:
    if document.text(f"{bands}/two_fermi_energies"):
        return one_fermi_level(document.table(f"{bands}/two_fermi_energies") * HARTREE)
    highest = document.energy(f"{bands}/highestOccupiedLevel")
    lowest = document.energy(f"{bands}/lowestUnoccupiedLevel")
    if highest is not None and lowest is not None:
        return (highest + lowest) / 2
    given = document.energy(f"{bands}/fermi_energy")
    return highest if given is None else given


def _new_folding(document: _Document, atoms: int) -> Folding:
    if not document.all("output/symmetries"):
        return Folding.none(atoms)
    # The operations of the bare lattice follow those of the crystal.
    count, place = int(document.text("output/symmetries/nsym")), "output/symmetries/symmetry"
    reversals = [e.attributes.get("time_reversal") for e in document.all(f"{place}/info")[:count]]
    return Folding(
        integers(document.table(f"{place}/rotation")[:count].reshape(-1, 3, 3).round(6)),
        integers(document.table(f"{place}/equivalent_atoms")[:count]) - 1,
        np.array([int(reversal == "true") for reversal in reversals]),
    )


def _old(document: _Document) -> Schema:
    if document.says("SPIN/NON-COLINEAR_CALCULATION"):
        raise spin_orbit("set noncolin = .false. and lspinorb = .false.")
    sites = [element.attributes for element in document.all("IONS/ATOM")]
    species = [site["SPECIES"].strip() for site in sites]
    cell = document.vectors("CELL/DIRECT_LATTICE_VECTORS/a")
    names, files = (
        [element.text.strip() for element in document.all(f"IONS/SPECIE/{tag}")]
        for tag in ("ATOM_TYPE", "PSEUDO")
    )
    count = int(document.text("SYMMETRIES/NUMBER_OF_SYMMETRIES"))
    folding = Folding(
        integers(document.table("SYMMETRIES/SYMM/ROTATION")[:count].reshape(-1, 3, 3)),
        integers(document.table("SYMMETRIES/SYMM/EQUIVALENT_IONS")[:count]) - 1,
        np.zeros(count, int),
    )
    return Schema(
        document.all("HEADER/CREATOR")[0].attributes["VERSION"],
        "",
        _atoms(species, np.array([numbers(site["tau"]) for site in sites]), cell),
        species,
        dict(zip(names, files, strict=True)),
        document.vectors("CELL/RECIPROCAL_LATTICE_VECTORS/b"),
        folding,
        document.mesh("BRILLOUIN_ZONE/MONKHORST_PACK_GRID"),
        " ".join(document.text("EXCHANGE_CORRELATION/DFT").split()),
        document.energy("PLANE_WAVES/WFC_CUTOFF") or 0.0,
    )


def _atoms(species: list[str], positions: RealArray, cell: RealArray) -> Atoms:
    if positions.shape != (len(species), 3) or not np.all(abs(np.r_[positions, cell]) < 1e6):
        raise damaged("its structure is impossible")
    if abs(np.linalg.det(cell)) < 1:
        raise InputError("its cell has no volume. Copy the file again.")
    return Atoms(list(map(element_of, species)), positions * BOHR, cell=cell * BOHR, pbc=True)
