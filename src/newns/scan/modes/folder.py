"""A folder of displaced runs: the index that says which is which, and collecting them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError, naming
from newns.files import PathLike, existing, read_text, write_text
from newns.mapping.mesh import MeshLike
from newns.progress import track
from newns.readers.reading import is_run, read, read_calculation
from newns.scan.modes.displacements import Displacement, Site
from newns.scan.modes.result import Modes
from newns.scan.structures import same_geometry
from newns.series.displacement import Masses

INDEX_FILE = "displacements.json"
_VERSION = 1
_MAX_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Index:
    """The undisplaced run and then one for each displacement, by their paths from the folder."""

    site: Site
    displacements: list[Displacement]
    runs: list[Path]
    reference: Path | None
    bulk: Path | None
    temperature_K: float
    kmesh: list[int] | None

    def write(self, folder: Path) -> None:
        """Write the index into its folder."""
        atoms = self.site.atoms
        record = {
            "version": _VERSION,
            "structure": {
                "numbers": atoms.numbers.tolist(),
                "positions": atoms.positions.tolist(),
                "cell": atoms.cell[:].tolist(),
                "pbc": atoms.pbc.tolist(),
                "masses": atoms.get_masses().tolist(),
                "magmoms": atoms.get_initial_magnetic_moments().tolist(),
            },
            "adsorbate": self.site.adsorbate.tolist(),
            "symmetry": len(self.site.operations) > 1,
            "displacements": [[each.atom, each.vector.tolist()] for each in self.displacements],
            "runs": self.runs,
            "reference": self.reference,
            "bulk": self.bulk,
            "temperature_K": self.temperature_K,
            "kmesh": self.kmesh,
        }
        lines = (f" {json.dumps(k)}: {json.dumps(v, default=str)}" for k, v in record.items())
        write_text(folder / INDEX_FILE, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def read(cls, folder: Path) -> "Index":
        """Read the index of a folder."""
        path = folder / INDEX_FILE
        if not path.is_file():
            raise InputError(
                f"{folder} has no {INDEX_FILE}. Give the folder that a scan of "
                'type = "modes" has made.'
            )
        text = read_text(path, _MAX_BYTES)
        try:
            return cls._of(json.loads(text))
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path} is damaged or from a newer newns ({error}). Run its scan again."
            ) from None

    @classmethod
    def _of(cls, record: dict[str, Any]) -> "Index":
        if record["version"] != _VERSION:
            raise ValueError(f"version {record['version']}")
        keys = ("numbers", "positions", "cell", "pbc", "masses", "magmoms")
        atoms = Atoms(**{key: record["structure"][key] for key in keys})
        everyone = np.arange(len(atoms))
        site = Site.of(atoms, everyone[record["adsorbate"]], symmetry=bool(record["symmetry"]))
        displacements = [
            Displacement(int(everyone[atom]), np.array(vector, float).reshape(3))
            for atom, vector in record["displacements"]
        ]
        if len(record["runs"]) != len(displacements) + 1:
            raise ValueError("its runs are not its displacements")
        reference, bulk = (record[key] and Path(record[key]) for key in ("reference", "bulk"))
        runs, temperature = [Path(run) for run in record["runs"]], record["temperature_K"]
        return cls(site, displacements, runs, reference, bulk, temperature, record["kmesh"])


def is_modes_folder(path: PathLike) -> bool:
    """Tell whether this is a folder that a scan of modes has made."""
    return (Path(path).expanduser() / INDEX_FILE).is_file()


def normal_modes(
    folder: PathLike,
    *,
    masses: Masses | None = None,
    bulk: Any = None,
    temperature_K: float | None = None,
    damping: float = 0.0,
    kmeshes: MeshLike | list[MeshLike] | None = None,
    smearing: float | None = None,
    uncertainty: bool = True,
    in_phase: bool = True,
) -> Modes:
    """Return the frequency and the lifetimes of every mode of an adsorbate.

    Args:
        folder: the results of a scan of `type = "modes"`, or the folder that `newns scan --write`
            filled with inputs, once they have run.
        masses: changes to the structure's masses, such as {"H": 2.014}. They need no new run.
        bulk: a run of the bulk metal, in place of the folder's own if it has one.
        temperature_K: that of the electrons; by default the scan file's.
        damping: as for `newns.lifetimes`.
        kmeshes: as for `newns.lifetimes`; by default the scan file's.
        smearing: as for `newns.lifetimes`.
        uncertainty: if false, the lifetimes come sooner, and have no interval.
        in_phase: if false, only the lone lifetimes and their tensor are found.
    """
    place = existing(folder)
    index = Index.read(place)
    _require_all(place, index, needs_bulk=bulk is None)
    expected = [index.site.atoms, *(each.apply(index.site.atoms) for each in index.displacements)]
    listed = track(zip(index.runs, expected, strict=True), len(expected), "Reading runs")
    runs = [_read_expected(place / path, atoms) for path, atoms in listed]
    if bulk is None and index.bulk is not None:
        bulk = place / index.bulk
    with naming(place):
        return Modes.of(
            index.site,
            index.displacements,
            runs,
            masses=masses,
            bulk=None if bulk is None else read_calculation(bulk),
            options={"reference": read(place / index.reference)} if index.reference else {},
            temperature_K=index.temperature_K if temperature_K is None else temperature_K,
            damping=damping,
            kmeshes=index.kmesh if kmeshes is None else kmeshes,
            smearing=smearing,
            uncertainty=uncertainty,
            in_phase=in_phase,
        )


def _require_all(folder: Path, index: Index, *, needs_bulk: bool) -> None:
    """Refuse, before any run is read, a folder with too few runs or too many."""
    others = [*filter(None, (index.reference, index.bulk))]
    needed = [*index.runs, *(path for path in others if needs_bulk or path != index.bulk)]
    if missing := [str(path) for path in needed if not _holds_run(folder / path)]:
        raise InputError(
            f"{folder} lacks the finished run of {', '.join(missing)}. Run it, and collect again."
        )
    known = {path.parts[0] for path in (*index.runs, *others)}
    for each in sorted(folder.iterdir()):
        if each.is_dir() and each.name not in known and _holds_run(each):
            raise InputError(f"{each} is not one of this scan's displacements. Move it elsewhere.")


def _holds_run(path: Path) -> bool:
    return path.exists() and (is_run(path) or any(path.glob("*.npz")))


def _read_expected(path: Path, atoms: Atoms) -> Calculation:
    run = read_calculation(path)
    if not same_geometry(atoms, run.atoms):
        raise InputError(
            f"{path} holds another geometry than its displacement. Run the input that was written "
            "there, without relaxing it."
        )
    return run
