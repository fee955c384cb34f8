"""The user's input of pw.x, filled in for one point."""

import io
import os
import re
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.io.espresso import read_fortran_namelist

from newns.errors import InputError, naming
from newns.files import existing, read_text
from newns.readers.parsing import element_of
from newns.scan.engines.engine import Point, geometry_lines
from newns.scan.engines.program import digest
from newns.scan.engines.species import Species

PREFIX = "point"
_MAX_BYTES = 2**24
_CARD = re.compile(
    r"(ATOMIC_(?:SPECIES|POSITIONS|VELOCITIES|FORCES)|(?:ADDITIONAL_)?K_POINTS|CELL_PARAMETERS"
    r"|OCCUPATIONS|CONSTRAINTS|SOLVENTS|HUBBARD)\b",
    re.IGNORECASE,
)
_GEOMETRY = r"celldm\(.*|[abc]|cos(ab|ac|bc)|space_group|uniqueb|origin_choice|rhombohedral"
_FILES = "title|wfcdir|max_seconds|disk_io|restart_mode|nstep|startingpot|startingwfc"
_OF_THE_SLAB = (
    "tefield|dipfield|gate|edir|emaxpos|eopreg|eamp|assume_isolated|esm_.*|tot_charge|nbnd"
    r"|tot_magnetization|nr[123]s?"
)
_SPIN = r"nspin|starting_magnetization\(.*|tot_magnetization"
# These change the way to self-consistency or what is printed, so finished points stay valid.
_IMMATERIAL = "verbosity|iprint|electron_maxstep|mixing_.*|diagonalization|diago_.*"

Namelists = dict[str, dict[str, Any]]


class Template:
    """An input of pw.x whose geometry is replaced. `files` are its pseudopotentials, by name."""

    def __init__(self, path: Path, structure: Atoms, folders: list[Path]) -> None:
        self.path = path
        with naming(path):
            self._namelists, self._cards = _parse(read_text(path, _MAX_BYTES))
            system = self._namelists["system"]
            if system.get("noncolin") or system.get("lspinorb"):
                raise InputError("its spin is not collinear. Use nspin = 2, or no spin.")
            self._rows = {row[0]: row for row in self._card("ATOMIC_SPECIES")}
            if not all(len(row) >= 3 for row in self._rows.values()):
                raise InputError("ATOMIC_SPECIES is malformed. Write rows such as `H 1.0 H.upf`.")
            elements = {label: element_of(label) for label in self._rows}
            listed = [row[0] for row in self._card("ATOMIC_POSITIONS")]
            self._species = Species.assign(elements, listed, structure, "ATOMIC_SPECIES")
            if "automatic" not in self._cards.get("K_POINTS", [""])[0].lower():
                raise InputError("it has no k-mesh. Give K_POINTS automatic.")
            names = dict.fromkeys(self._rows[label][2] for label in self._species.labels)
            self.files = {Path(name).name: self._pseudopotential(name, folders) for name in names}
        self._digests = {name: digest(file) for name, file in self.files.items()}

    def _card(self, name: str) -> list[list[str]]:
        return [line.split() for line in self._cards.get(name, [])[1:]]

    def _pseudopotential(self, name: str, folders: list[Path]) -> Path:
        stated = self._namelists["control"].get("pseudo_dir") or os.getenv("ESPRESSO_PSEUDO", ".")
        for folder in (*folders, self.path.parent / Path(str(stated)).expanduser()):
            if (folder / name).is_file():
                return existing(folder / name).resolve()
        raise InputError(
            f"the pseudopotential {name} is missing. Correct pseudo_dir, or name its folder as "
            "pseudopotentials in [dft]."
        )

    def polarises(self, point: Point) -> bool:
        """Tell whether a point's run has two spins."""
        stated = self._namelists["system"].get("nspin") == 2
        return point.polarised or (stated and not point.averaged)

    def text(self, point: Point, *, restart: bool = False) -> str:
        """Return a point's input as pw.x reads it."""
        namelists, cards = self._filled(point)
        if restart:
            namelists["electrons"]["startingpot"] = "file"
        return "".join(namelist_text(*each) for each in namelists.items()) + "\n".join([*cards, ""])

    def fingerprint(self, point: Point) -> str:
        """Return the part of a point's input that its converged result depends on."""
        namelists, cards = self._filled(point)
        physics = [sorted(_without(each, _IMMATERIAL).items()) for each in namelists.values()]
        used = [text for name, text in self._digests.items() if name in " ".join(cards).split()]
        return repr(("qe", physics, [card.lower().split() for card in cards], used))

    def _filled(self, point: Point) -> tuple[Namelists, list[str]]:
        atoms = point.atoms
        moments = atoms.get_initial_magnetic_moments() * self.polarises(point) + 0.0
        # pw.x takes one starting moment for each species, so a species may be split.
        kinds = list(zip(self._species.of(atoms), moments.tolist(), strict=True))
        names = _distinct_labels(list(dict.fromkeys(kinds)), set(self._rows))
        dropped = "|".join([_GEOMETRY, _FILES, *([_OF_THE_SLAB] if point.has_own_cell else [])])
        control, system, electrons = (_without(v, dropped) for v in self._namelists.values())
        control |= {"calculation": "scf", "prefix": PREFIX, "outdir": ".", "pseudo_dir": "."}
        control["tprnfor"] = True
        system = self._renumbered(system, [label for label, _ in names])
        system |= {"ibrav": 0, "nat": len(atoms), "ntyp": len(names)}
        if point.is_sharp:
            system |= {"occupations": "smearing", "smearing": "gaussian", "degauss": 0.002}
            system["nosym"] = True  # a point group would hold an open shell round
        system = self._with_spin(system, point, [moment for _, moment in names])
        positions = zip(kinds, geometry_lines(atoms.positions), strict=True)
        mesh = ["K_POINTS automatic", "1 1 1 0 0 0"] if point.isolated else self._cards["K_POINTS"]
        cards = [
            "ATOMIC_SPECIES",
            *(self._species_line(name, label) for (label, _), name in names.items()),
            "CELL_PARAMETERS angstrom",
            *geometry_lines(atoms.cell[:]),
            "ATOMIC_POSITIONS angstrom",
            *(f"{names[kind]} {position}" for kind, position in positions),
            *mesh,
            *self._hubbard(names),
        ]
        return {"control": control, "system": system, "electrons": electrons}, cards

    def _species_line(self, name: str, label: str) -> str:
        _, mass, file, *_ = self._rows[label]
        return f"{name} {mass} {Path(file).name}"

    def _renumbered(self, system: dict[str, Any], labels: list[str]) -> dict[str, Any]:
        """Carry the values of each species, whose number is their last index, to its new place."""
        old = {str(number): label for number, label in enumerate(self._rows, 1)}
        result = {}
        for key, value in system.items():
            indexed = re.fullmatch(r"(.*[(,]) *(\d+) *\)", key)
            if indexed is None:
                result[key] = value
                continue
            for number, label in enumerate(labels, 1):
                if old.get(indexed[2]) == label:
                    result[f"{indexed[1]}{number})"] = value
        return result

    def _with_spin(
        self, system: dict[str, Any], point: Point, moments: list[float]
    ) -> dict[str, Any]:
        if not self.polarises(point):
            return _without(system, _SPIN)
        if point.isolated and not any(moments):
            moments = [1.0] * len(moments)
        if any(moments) or not any(re.fullmatch(_SPIN, key) for key in system if key != "nspin"):
            # The value is a share of the valence electrons: only its sign and order matter.
            shares = [max(-0.9, min(0.9, moment / 2)) for moment in moments]
            system |= {f"starting_magnetization({i})": x for i, x in enumerate(shares, 1)}
        return system | {"nspin": 2}

    def _hubbard(self, names: dict[tuple[str, float], str]) -> list[str]:
        rows = []
        for kind, orbital, *values in filter(lambda row: len(row) > 1, self._card("HUBBARD")):
            label, _, shell = orbital.partition("-")
            if kind.upper() == "V":
                raise InputError(f"{self.path}: Hubbard V is tied to one geometry. Use U alone.")
            own = [name for (old, _), name in names.items() if old == label]
            rows += [" ".join([kind, f"{name}-{shell}", *values]) for name in own]
        return [self._cards["HUBBARD"][0], *rows] if rows else []


def _distinct_labels(
    kinds: list[tuple[str, float]], taken: set[str]
) -> dict[tuple[str, float], str]:
    names: dict[tuple[str, float], str] = {}
    for label, moment in kinds:
        spare = (f"{element_of(label)}{number}" for number in range(1, 1000))
        free = (name for name in spare if name not in {*taken, *names.values()})
        names[label, moment] = next(free) if label in names.values() else label
    return names


def _without(values: dict[str, Any], pattern: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not re.fullmatch(pattern, key)}


def _parse(text: str) -> tuple[Namelists, dict[str, list[str]]]:
    """Return the namelists of a single point, and each card's lines, its heading first."""
    try:
        data, lines = read_fortran_namelist(io.StringIO(text))
    except (ValueError, LookupError) as error:
        raise InputError(f"its namelists are malformed ({error}). Correct them.") from None
    names = ("control", "system", "electrons")
    namelists = {name: {k.lower(): v for k, v in data.get(name, {}).items()} for name in names}
    if "ecutwfc" not in namelists["system"]:
        raise InputError("it has no &SYSTEM with ecutwfc. Give an input of pw.x.")
    cards: dict[str, list[str]] = {}
    card: list[str] = []
    for line in filter(None, (re.split("[!#]", line)[0].strip() for line in lines)):
        if heading := _CARD.match(line):
            card = cards.setdefault(heading[1].upper(), [])
        card.append(line)
    if "OCCUPATIONS" in cards or "SOLVENTS" in cards:
        raise InputError("a scan cannot carry OCCUPATIONS or SOLVENTS along. Remove that card.")
    return namelists, cards


def namelist_text(name: str, values: dict[str, Any]) -> str:
    """Write a Fortran namelist, in which text stays text."""
    lines = [f"  {key} = {_fortran(value)}" for key, value in values.items()]
    return "\n".join([f"&{name}", *lines, "/", ""])


def _fortran(value: Any) -> str:
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return "'{}'".format(value.replace("'", "''")) if isinstance(value, str) else repr(value)
