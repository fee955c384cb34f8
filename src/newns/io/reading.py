"""`newns.read`: find the format, and hand the run to its reader."""

from typing import Any

from newns.electronic.archive import read_archive
from newns.electronic.calculation import Calculation
from newns.files import existing


def read(source: Any, *, fermi_energy: float | None = None) -> Calculation:
    """Open a DFT run."""
    if isinstance(source, Calculation):
        return source
    if any(kind.__module__.startswith("pyscf") for kind in type(source).__mro__):
        from newns.io.pyscf import read_pyscf

        return read_pyscf(source, fermi_energy=fermi_energy)
    path = existing(source)
    if path.suffix == ".npz":
        return read_archive(path, fermi_energy=fermi_energy)
    from newns.io.cp2k.run import read_cp2k

    return read_cp2k(path, fermi_energy=fermi_energy)
