"""The hybridization on the Matsubara axis, as impurity solvers take it."""

import numpy as np

from newns.arrays import RealArray
from newns.errors import InputError, require_positive, warn
from newns.exports.hamiltonian import named_columns
from newns.exports.tables import write_table
from newns.files import PathLike
from newns.model.model import Model
from newns.model.spin_average import orthonormal
from newns.observables.frame import thermal_energy

MAX_ELEMENTS = 2**23


def matsubara_frequencies(model: Model, temperature_K: float, count: int) -> RealArray:
    """Return ω_n = (2n + 1)πkT in eV, and say if the model cannot bear so low a temperature."""
    thermal = thermal_energy(require_positive("the temperature", temperature_K))
    if count not in range(1, (most := MAX_ELEMENTS // model.h_eff.size) + 1):
        raise InputError(f"{count} frequencies cannot be written. Ask for 1 to {most:,}.")
    omega = (2 * np.arange(count) + 1) * np.pi * thermal
    if omega[0] <= (floor := model.self_energy.floor):
        raise InputError(
            f"this model's self-energy is known only for Im z ≥ {floor:g} eV, and the lowest "
            f"frequency is {omega[0]:.2g} eV. Use over {temperature_K * floor / omega[0]:.0f} K."
        )
    if omega[0] < (spacing := model.recipe.level_spacing or 0):
        warn(
            f"The lowest frequency, {omega[0]:.2g} eV, resolves the levels of the k-mesh, which "
            f"are about {spacing:.2g} eV apart. Use a denser mesh or a higher temperature."
        )
    return omega


def write_matsubara(
    model: Model, path: PathLike, temperature_K: float = 300.0, frequencies: int = 1024
) -> None:
    """Write Δ(iω_n) and h, with G(iω_n)⁻¹ = iω_n − h − Δ(iω_n), as a .csv or .json table.

    ω_n = (2n + 1)πkT. This Δ is the model's whole Σ, with no broadening and no finite bath, in
    Löwdin-orthonormal orbitals. Columns are named by spin, row and column; h is in every row.
    """
    omega, own = matsubara_frequencies(model, temperature_K, frequencies), orthonormal(model)
    delta = own.sigma(1j * omega).swapaxes(0, 1)
    levels = np.broadcast_to(own.h_eff, delta.shape)
    columns = {"omega_eV": omega}
    columns |= named_columns("re_delta", delta.real) | named_columns("im_delta", delta.imag)
    columns |= named_columns("h", levels.real)
    if np.iscomplexobj(levels):
        columns |= named_columns("im_h", levels.imag)
    about = {"temperature_K": temperature_K, "labels": model.labels, "settings": model.settings}
    write_table(path, columns, about)
