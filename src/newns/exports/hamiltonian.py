"""A finite Hamiltonian as HDF5 or as plain tables. docs/tasks/export.md describes both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from newns.arrays import Array, RealArray, matrix_power
from newns.errors import InputError
from newns.exports.tables import to_json, write_table
from newns.files import PathLike, make_folder, write_text
from newns.landscape.finite.hamiltonian import FiniteLandscape, bordered
from newns.model.hdf5 import writing
from newns.model.model import Model
from newns.model.self_energy import bath_poles

EXPORT_VERSION = 1
HDF5_SUFFIXES = (".h5", ".hdf5")
UNITS = {"energy": "eV", "length": "angstrom", "mass": "amu"}


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The arrays of a `FiniteLandscape`, with a bath for each spin. A model is one point."""

    coordinates: RealArray  # (points,)
    bath_energies: RealArray  # (spin, bath)
    adsorbate_block: Array  # (points, spin, n, n)
    couplings: Array  # (points, spin, n, bath)
    bare_potential: RealArray  # (points,)
    ground_state_energy: RealArray  # (points,)
    electrons: tuple[int, ...]
    degeneracy: int
    reference_energy: float
    about: Mapping[str, Any]

    @classmethod
    def of(cls, finite: Model | FiniteLandscape) -> "Hamiltonian":
        """Take the result of `newns.discretize`."""
        if isinstance(finite, Model):
            return cls._of_model(finite)
        about = ("mass", "corners", "labels", "settings", "errors")
        return cls(
            finite.coordinates,
            np.tile(finite.bath_energies, (finite.spins, 1)),
            finite.adsorbate_block,
            finite.couplings,
            finite.bare_potential,
            finite.ground_state_energy_at(finite.coordinates),
            finite.electrons,
            finite.degeneracy,
            finite.reference_energy,
            {name: getattr(finite, name) for name in about},
        )

    @classmethod
    def _of_model(cls, model: Model) -> "Hamiltonian":
        poles, errors = bath_poles(model.self_energy), model.recipe.bath_error
        if poles is None or errors is None:
            raise InputError(
                "this model has no finite bath. Pass it through newns.discretize, or call an "
                "impurity's with_bath."
            )
        to_orthonormal = matrix_power(model.s_eff, -0.5)
        block = to_orthonormal @ model.h_eff @ to_orthonormal
        couplings = to_orthonormal @ poles.amplitudes.swapaxes(1, 2)
        levels = np.linalg.eigvalsh(bordered(block, couplings, poles.energies))
        degeneracy = 2 // model.spins
        filled, reference = (degeneracy * e.clip(max=0).sum() for e in (levels, poles.energies))
        settings = {key: value for key, value in model.settings.items() if key != "bath_error"}
        return cls(
            np.zeros(1),
            poles.energies,
            block[None],
            couplings[None],
            np.zeros(1),
            np.array([filled - reference]),
            tuple(np.sum(levels < 0, axis=1).tolist()),
            degeneracy,
            float(reference),
            {"labels": model.labels, "settings": settings, "errors": errors},
        )

    def record(self) -> dict[str, Any]:
        """Return the sizes, the choices and the errors, for JSON."""
        points, spins, _, bath = self.couplings.shape
        energy = float(self.ground_state_energy[0]) if points == 1 else None
        sizes = {"points": points, "spins": spins, "bath_size": bath, "electrons": self.electrons}
        ends = self.coordinates[[0, -1]].tolist()
        return {**sizes, "range": ends, "hybridization_energy_eV": energy, **self.about}

    def require_real(self, purpose: str) -> None:
        """Refuse complex orbitals, for a format that cannot hold them."""
        if np.iscomplexobj(self.couplings):
            raise InputError(f"this model is complex, and {purpose} must be real. Export to HDF5.")


def write_hdf5(hamiltonian: Hamiltonian, path: PathLike) -> None:
    """Write one dataset for each array, and JSON attributes that say how they were made."""
    arrays = {name: value for name, value in vars(hamiltonian).items() if name != "about"}
    about = dict(hamiltonian.about, units=UNITS)
    if "mass" in about:
        arrays |= {"mass": about.pop("mass"), "corners": np.array(about.pop("corners"), int)}
    with writing(path, "finite Hamiltonian", EXPORT_VERSION) as file:
        file.attrs.update({name: to_json(value) for name, value in about.items()})
        for name, value in arrays.items():
            file[name] = value


def write_tables(hamiltonian: Hamiltonian, folder: PathLike) -> None:
    """Write bath.csv, potential.csv, adsorbate.csv, couplings.csv and about.json to a folder."""
    hamiltonian.require_real("the tables")
    target = make_folder(folder)
    along = {"coordinate_A": hamiltonian.coordinates}
    energies = ("bare_potential", "ground_state_energy")
    tables = {
        "bath": named_columns("energy", hamiltonian.bath_energies.T),
        "potential": along | {f"{name}_eV": getattr(hamiltonian, name) for name in energies},
        "adsorbate": along | named_columns("h", hamiltonian.adsorbate_block),
        "couplings": along | named_columns("V", hamiltonian.couplings),
    }
    for name, columns in tables.items():
        write_table(target / f"{name}.csv", columns)
    about = {
        "format_version": EXPORT_VERSION,
        "units": UNITS,
        "couplings_shape": hamiltonian.couplings.shape,
        "electrons": hamiltonian.electrons,
        "degeneracy": hamiltonian.degeneracy,
        "reference_energy": hamiltonian.reference_energy,
    }
    write_text(target / "about.json", to_json({**about, **hamiltonian.about}) + "\n")


def named_columns(name: str, values: RealArray) -> dict[str, RealArray]:
    """Return a column name_i_j…_eV for each element, in C order. The first axis is the rows."""
    return {
        f"{name}_{'_'.join(map(str, index))}_eV": values[:, *index]
        for index in np.ndindex(values.shape[1:])
    }
