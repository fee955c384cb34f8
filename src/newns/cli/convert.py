"""`newns convert`."""

from pathlib import Path

from rich.filesize import decimal

from newns.cli import options
from newns.cli.choices import open_calculation
from newns.cli.printing import print_fields, print_json
from newns.electronic.calculation import Calculation
from newns.errors import InputError
from newns.files import check_writable, existing
from newns.progress import tell
from newns.readers.folders import plain_name


def command(
    run: options.Run,
    output: options.Output = None,
    fermi_energy: options.FermiEnergy = None,
    json: options.Json = False,
) -> None:
    """Pack a DFT run into one .npz archive, which every command opens.

    Without --output, the archive takes the run's name and goes in the current folder.

    \b
    Example:
      newns convert my_run/ -o my_run.npz
    """
    target = check_writable(output or _default_name(existing(run)), (".npz",))
    if target.exists() and (output is None or target.samefile(existing(run))):
        raise InputError(f"{target} exists and would be replaced. Name a new file with --output.")
    calc = open_calculation(run, fermi_energy)
    if isinstance(calc, Calculation):
        calc.eigenvalues((0, 0, 0))  # refuses an overlap that no command could use
    calc.save(target)
    size = target.stat().st_size
    if json:
        about = {"path": calc.path, "program": calc.origin.get("program"), "notes": calc.notes}
        sizes = {"orbitals": calc.size, "spins": calc.spins, "bytes": size}
        print_json({**about, **sizes, "output": str(target)})
        return
    for assumed in calc.notes:
        tell(assumed)
    fields = {
        "Run": calc.path,
        "Program": calc.origin.get("program"),
        "Holds": f"{calc.atoms.get_chemical_formula(mode='metal')}, {calc.size} orbitals",
        "Archive": f"{target}, {decimal(size)}",
    }
    print_fields(fields)


def _default_name(run: Path) -> Path:
    name = run.resolve().name if run.is_dir() else Path(plain_name(run)).stem
    return Path(f"{name}.npz")
