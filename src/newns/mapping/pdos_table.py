"""The model of a tabulated PDOS."""

from dataclasses import replace

from newns.errors import naming, require_finite, require_positive, warn
from newns.files import PathLike
from newns.mapping.kramers_kronig import from_pdos
from newns.model.model import Model
from newns.readers.pdos.table import read_table as read_table
from newns.readers.pdos.table import recognizes as recognizes


def read_pdos_table(
    path: PathLike, *, broadening: float, fermi_energy: float | None = None
) -> Model:
    """Return a table's model, by the Kramers–Kronig route.

    `broadening` is the Lorentzian half-width, in eV, that the table was made with. The Fermi
    level lies at `fermi_energy` among the table's energies, or else at 0.
    """
    broadening = require_positive("the broadening", broadening)
    zero = require_finite("fermi_energy", fermi_energy or 0.0)
    table = read_table(path)
    with naming(str(path)):
        doubts = (*table.doubts, *(table.header.doubts_of_zero() if fermi_energy is None else ()))
    notes = [*table.notes, f"The Fermi level is taken to lie at {zero:g} eV in the table."]
    warn(*doubts)
    with naming(str(path)):
        model = from_pdos(table.energies - zero, table.pdos, broadening)
    return replace(
        model,
        labels=table.labels or model.labels,
        origin={"program": "PDOS table", "path": str(path), "notes": notes},
        doubts=(*doubts, *model.doubts),
    )
