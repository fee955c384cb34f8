"""A Wannier90 run as a Calculation: S = 1, and each function belongs to its nearest atom."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import UNKNOWN_L, Orbitals
from newns.errors import InputError, naming, warn
from newns.files import read_text
from newns.readers.elements import Elements, cell_keys
from newns.readers.fermi import one_fermi_level
from newns.readers.folders import companion, folder_of, matching, only_run, plain_name
from newns.readers.interpolation import Interpolation
from newns.readers.parsing import no_fermi_level, numbers, parsing, spin_orbit
from newns.readers.printed import Levels, check_levels
from newns.readers.wannier90.centres import nearest_atoms, read_centres, refuse_split_centres
from newns.readers.wannier90.hopping import at_nearest_images, read_hopping
from newns.readers.wannier90.win import Win

_HAMILTONIAN = r".+_(hr|tb)\.dat"
_RUN_FILE = re.compile(r"(.+?)(_hr\.dat|_tb\.dat|_wsvec\.dat|_centres\.xyz|\.win|\.wout)")
# How VASP and the users of Quantum ESPRESSO name the two spins.
_SPIN_NAMES = (
    (r"(?<![a-z])up|up$", ("dn", "down", "dw")),
    (r"(?<![A-Z])UP|UP$", ("DN", "DOWN", "DW")),
    (r"\.1$", (".2",)),
)
_ONE_SPIN = re.compile(r"(?i)(?<![a-z])(up|dn|down|dw)(?![a-z])|^(spin|[a-z]{1,2})(up|dn)$|\.[12]$")


@dataclass(frozen=True)
class _Channel:
    path: Path
    win: Win
    atoms: Atoms
    owners: IntArray
    hamiltonian: LatticeMatrix
    notes: list[str]
    bands: list[Levels]


def recognizes(path: Path) -> bool:
    """Whether this is one of a Wannier90 run's files, or a folder that holds some."""
    if path.is_dir():
        return bool(matching(path, rf"{_HAMILTONIAN}|.+\.(wout|win)"))
    return bool(_RUN_FILE.fullmatch(plain_name(path)))


def read_wannier90(path: Path, *, fermi_energy: float | None = None) -> Calculation:
    """Read a run, or the two runs of a polarised calculation, from the folder or any file."""
    seeds = _seeds(path)
    channels = [_channel(_main_file(path, seed), seed, spin) for spin, seed in enumerate(seeds)]
    first = channels[0]
    notes = [note for channel in channels for note in channel.notes]
    with naming(first.path):
        if not np.array_equal(first.owners, channels[-1].owners):
            raise InputError(
                "the two spins' functions do not lie on the same atoms. "
                "Wannierise both with the same atom-centred projections."
            )
        if not _same(first.atoms.positions, channels[-1].atoms.positions):
            raise InputError("the two spins' .win files differ in their atoms. Use one run's.")
        if len(seeds) == 2:
            notes.append(f"{seeds[0]} and {seeds[1]} are taken as the two spins.")
        elif first.win.word("spin") or _ONE_SPIN.search(seeds[0]):
            warn(
                f"{seeds[0]} is for one spin, by its name or its .win file, and is read as a "
                "restricted run. For both spins, put the two runs in one folder as NAME_up and "
                "NAME_dn."
            )
            notes.append(f"{seeds[0]} is for one spin, and is taken to hold for both.")
        if fermi_energy is None:
            levels = [level for each in channels if (level := each.win.fermi_energy()) is not None]
            if not levels:
                raise no_fermi_level(f"Copy the DFT run's into {seeds[0]}.win as fermi_energy")
            notes.append("The Fermi level is the fermi_energy of the .win file.")
            fermi_energy = one_fermi_level(levels, notes)
        size = len(first.owners)
        calc = Calculation(
            first.atoms,
            Orbitals(first.owners, np.full(size, UNKNOWN_L), np.zeros(size, np.int64)),
            tuple(channel.hamiltonian for channel in channels),
            LatticeMatrix.identity(size),
            fermi_energy,
            kmesh=first.win.mesh(),
            origin={"program": "Wannier90", "path": str(first.path)},
            notes=tuple(dict.fromkeys(notes)),
        )
        bands = [levels for channel in channels for levels in channel.bands]
        check_levels(calc, bands, "_band.dat", "Remove that file if it is an earlier run's.")
        return calc


def _same(places: RealArray, others: RealArray) -> bool:
    return places.shape == others.shape and bool(abs(places - others).max() < 1e-3)


def _main_file(given: Path, seed: str) -> Path:
    """Return a seed's `_hr.dat`, or its `_tb.dat` if there is no other or if that was given."""
    names = [f"{seed}_hr.dat", f"{seed}_tb.dat"]
    if plain_name(given).endswith("_tb.dat"):
        names.reverse()
    return companion(folder_of(given), *names) or folder_of(given) / names[0]


def _seeds(path: Path) -> list[str]:
    """Return the seed of each spin."""
    folder = folder_of(path)
    seeds = [plain_name(file)[: -len("_hr.dat")] for file in matching(folder, _HAMILTONIAN)]
    runs = {seed: [seed] for seed in seeds}
    for seed in seeds:
        for up, downs in _SPIN_NAMES:
            for other in {re.sub(up, down, seed) for down in downs} - {seed}:
                if other in runs and seed in runs:
                    runs[seed] = [seed, *runs.pop(other)]
    if path.is_file() and (named := _RUN_FILE.fullmatch(plain_name(path))):
        runs = {seed: run for seed, run in runs.items() if named[1] in run}
    if not runs:
        raise InputError(
            f"{path}: this Wannier90 run has no _hr.dat or _tb.dat file. "
            "Add `write_hr = true` and `write_xyz = true` to its .win file and run it again."
        )
    by_file = {_main_file(path, seed): run for seed, run in runs.items()}
    return by_file[only_run(folder, [*by_file])]


def _channel(path: Path, seed: str, spin: int) -> _Channel:
    folder = path.parent
    # VASP writes one input file for both spins.
    stem = re.sub(r"[._](up|dn|down|1|2)$", "", seed)
    if not (win_path := companion(folder, f"{seed}.win", f"{stem}.win")):
        raise InputError(
            f"{path} is a Hamiltonian of Wannier90, which names no atoms, and {seed}.win is "
            "missing. Put that file beside it."
        )
    win = Win(win_path)
    with parsing(win_path):
        if win.flag("spinors"):
            raise spin_orbit("spinors = true")
        is_cut = win.flag("bands_plot") and "cut" in win.word("bands_plot_mode")
        if win.flag("transport") or is_cut:
            raise InputError(
                "transport and bands_plot_mode = cut move the functions to other cells. "
                "Switch them off and run Wannier90 again with `restart = plot`."
            )
    atoms, found = win.structure(), read_hopping(path)
    if found.cell is not None and not _same(found.cell, atoms.cell[:]):
        raise InputError(f"{path} has another cell than {win_path.name}. Use one run's files.")
    refuse_split_centres(folder, seed, win)
    hopping, centres = found.elements, read_centres(folder, seed, win, found)
    bands = _band_ends(folder, seed, spin, hopping.size)
    notes = ["Wannier functions are orthonormal and have no l. Each is given to its nearest atom."]
    at_images = win.flag("write_ndegen_applied")  # Wannier90 has then applied _wsvec.dat itself
    with naming(path):
        if not at_images and (images := companion(folder, f"{seed}_wsvec.dat")):
            hopping = at_nearest_images(hopping, images)
        elif not at_images and win.flag("use_ws_distance", default=True):
            sites = Atoms(None, centres, cell=atoms.cell, pbc=True)
            hopping, bands = _reinterpolated(hopping, sites, win.mesh()), []
            warn(
                f"{seed}_wsvec.dat is missing, so the nearest images were found again from the "
                "centres. Put it beside _hr.dat to have exactly Wannier90's bands."
            )
            notes.append(f"The images of {seed}_wsvec.dat were found again from the centres.")
        owners, shifts = nearest_atoms(atoms, centres)
        order = np.argsort(np.argsort(owners, kind="stable"))
        hopping = hopping.moved(shifts).relabelled(order, np.ones_like(order))
        return _Channel(path, win, atoms, np.sort(owners), hopping.matrices()[0], notes, bands)


def _band_ends(folder: Path, seed: str, spin: int, size: int) -> list[Levels]:
    """Return the levels at both ends of the band structure, if Wannier90 drew one."""
    listing, table = (companion(folder, f"{seed}_band.{suffix}") for suffix in ("kpt", "dat"))
    if not (listing and table):
        return []
    with parsing(table):
        points, words = numbers(read_text(listing))[1:], numbers(read_text(table))
    count = len(points) // 4
    if not len(words) or len(points) != 4 * count or len(words) not in np.r_[2, 3] * size * count:
        return []
    kpoints, energies = points.reshape(-1, 4)[:, :3], words.reshape(size, count, -1)[..., 1]
    return [Levels(kpoints[k], spin, energies[:, k]) for k in (0, -1)]


def _reinterpolated(hopping: Elements, sites: Atoms, mesh: Mesh) -> Elements:
    """Do what use_ws_distance does, with each function as a site of its own."""
    if np.prod(mesh, dtype=float) > len(np.unique(hopping.keys)):
        raise InputError("it has fewer cells than mp_grid has points. Use one run's files.")
    kpoints = np.indices(mesh).reshape(3, -1).T / mesh
    interpolation = Interpolation(sites, np.arange(hopping.size), kpoints, mesh)
    on_mesh = hopping.matrices()[0].at(kpoints)
    cells, rows, columns, values = interpolation.matrix(on_mesh).elements()
    return Elements(hopping.size, cell_keys(cells), rows, columns, values[None])
