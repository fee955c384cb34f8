"""`newns inspect`."""

import math
from pathlib import Path
from typing import Any

from newns.analysis.band_inspection import inspect_bands
from newns.analysis.inspection import basis_summary, inspect
from newns.arrays import IntArray
from newns.cli import options
from newns.cli.printing import print_fields, print_json, print_table
from newns.electronic.adsorbate import describe_atoms, guess_adsorbate, select_atoms
from newns.electronic.bands import Bands
from newns.electronic.calculation import Calculation
from newns.errors import InputError, naming, warn
from newns.formatting import mesh_name
from newns.loading import is_stored, load, stored_file
from newns.mapping import pdos_table
from newns.model.hdf5 import stored_content
from newns.model.model import Model
from newns.readers.reading import read


def command(
    source: options.RunOrModel,
    fermi_energy: options.FermiEnergy = None,
    adsorbate: options.Adsorbate = None,
    json: options.Json = False,
) -> None:
    """Say what a DFT run holds, check it, and list what had to be assumed.

    For plane waves it gives each orbital's missing weight, and how many bands to ask for.
    A PDOS table or a saved model is described too.

    \b
    Example:
      newns inspect my_run/
    """
    if is_stored(source) or pdos_table.recognizes(source):
        record = _stored_record(source) if is_stored(source) else _table_record(source)
        show = _print_plain
    else:
        run = read(source, fermi_energy=fermi_energy)
        with naming(source):
            atoms = _adsorbate(run, adsorbate)
        record = _run_record(run, atoms) | {"adsorbate_guessed": adsorbate is None}
        if isinstance(run, Bands):
            record |= {"bands": run.count, "kpoints": len(run.kpoints)}
            record |= {"checks": vars(inspect_bands(run, atoms))}
            show = _print_bands
        else:
            record, show = record | _matrix_record(run), _print_matrices
    if json:
        print_json(record)
    else:
        show(record)
        print("\nAssumed")
        print("\n".join(f"- {note}" for note in record["notes"]) or "Nothing.")


def _adsorbate(run: Calculation | Bands, named: str | None) -> IntArray | None:
    if named is not None:
        return select_atoms(run.atoms, named)
    try:
        return guess_adsorbate(run.atoms)
    except InputError:
        return None


def _matrix_record(calc: Calculation) -> dict[str, Any]:
    cells = 2 * max(len(matrix.translations) for matrix in calc.hamiltonian) - 1
    return {"cells": cells, "real": calc.is_real, "checks": vars(inspect(calc))}


def _run_record(calc: Calculation | Bands, adsorbate: IntArray | None) -> dict[str, Any]:
    return {
        "path": calc.path,
        "program": calc.origin.get("program"),
        "format": calc.origin.get("format"),
        "formula": calc.atoms.get_chemical_formula(mode="metal"),
        "atoms": len(calc.atoms),
        "cell_A": calc.atoms.cell[:],
        "orbitals": calc.size,
        "spins": calc.spins,
        "kmesh": calc.kmesh,
        "fermi_energy_eV": calc.fermi_energy,
        "total_energy_eV": calc.total_energy,
        "electrons": calc.electrons,
        "adsorbate": adsorbate,
        "adsorbate_name": None if adsorbate is None else describe_atoms(calc.atoms, adsorbate),
        "basis": [
            dict(zip(("element", "atoms", "orbitals", "shells"), row, strict=True))
            for row in basis_summary(calc)
        ],
        "notes": calc.notes,
    }


def _mesh(mesh: Any) -> str:
    return mesh_name(mesh) if mesh else "not known"


def _print_run(record: dict[str, Any], contents: dict[str, str]) -> None:
    total = record["total_energy_eV"]
    adsorbate = "Adsorbate (guess)" if record["adsorbate_guessed"] else "Adsorbate"
    lengths = (record["cell_A"] ** 2).sum(axis=1) ** 0.5
    fields = {
        "Run": record["path"],
        "Program": ", ".join(map(str, filter(None, (record["program"], record["format"])))),
        "Structure": f"{record['formula']}, {record['atoms']} atoms",
        "Cell": " × ".join(f"{x:.4f}" for x in lengths) + " Å" if lengths.any() else "none",
        "Orbitals": record["orbitals"],
        "Spin": ("restricted", "polarised")[record["spins"] - 1],
        **contents,
        "k-mesh": _mesh(record["kmesh"]),
        "Fermi level": f"{record['fermi_energy_eV']:.5f} eV",
        "Total energy": "not known" if total is None else f"{total:.5f} eV",
        "Electrons": record["electrons"] or "not known",
        adsorbate: record["adsorbate_name"] or "none; name it with --adsorbate",
    }
    print_fields(fields)
    rows = [[*kind.values()] for kind in record["basis"]]
    print_table("Basis", ["Element", "Atoms", "Orbitals each", "Shells"], rows)


def _print_bands(record: dict[str, Any]) -> None:
    checks, count = record["checks"], record["bands"]
    _print_run(record, {"Bands": f"{count}, at {record['kpoints']} k-point(s)"})
    if shells := checks["lowdin_charges"]:
        rows = [
            [atom, ", ".join(f"{l} {sum(n):.4f}" for l, n in each.items()), _by_spin(each)]
            for atom, each in enumerate(shells)
        ]
        total = "Electrons" if record["spins"] == 1 else "Up / down"
        print_table("Löwdin charges", ["Atom", "Shells", total], rows)
    if missing := checks["missing_weight"]:
        rows = [[label, f"{share:.1%}"] for label, share in missing.items()]
        print_table("Weight above the last band", ["Orbital", "Missing"], rows)
    wanted = checks["bands_to_ask_for"]
    print("\nChecks")
    fields = {
        "Electrons below the Fermi level": f"{checks['electrons']:.2f}",
        "The bands reach": f"{checks['reach']:.1f} eV from the Fermi level",
        "Bands to ask for": f"about {wanted}" if wanted > count else f"{count} are enough",
    }
    print_fields(fields)


def _by_spin(shells: dict[str, list[float]]) -> str:
    return " / ".join(f"{sum(spin):.4f}" for spin in zip(*shells.values(), strict=True))


def _print_matrices(record: dict[str, Any]) -> None:
    checks, kind = record["checks"], "real" if record["real"] else "complex"
    _print_run(record, {"H(R)": f"{kind}, in {record['cells']} cell(s)"})
    print(f"\nChecks, on a {_mesh(checks['kmesh'])} mesh")
    mismatch = checks["bond_mismatch"]
    fields = {
        "Electrons below the Fermi level": f"{checks['electrons']:.2f}",
        "Smallest eigenvalue of S(k)": f"{checks['least_overlap']:.2g}",
        "Overlap that is off its bond": "not tested" if mismatch is None else f"{mismatch:.2%}",
    }
    print_fields(fields)


def _table_record(path: Path) -> dict[str, Any]:
    table = pdos_table.read_table(path)
    warn(*table.doubts)
    return {
        "path": str(path),
        "program": "PDOS table",
        "orbitals": table.pdos.shape[-1],
        "spins": len(table.pdos),
        "energies": len(table.energies),
        "lowest_eV": float(table.energies.min()),
        "highest_eV": float(table.energies.max()),
        "notes": table.notes,
    }


def _stored_record(path: Path) -> dict[str, Any]:
    stored = load(path)
    record: dict[str, Any] = {
        "path": str(path),
        "format": f"saved {stored_content(stored_file(path))}",
    }
    if not isinstance(stored, Model):
        space = stored.space
        ranges = (
            f"{n} {a:.4g} to {b:.4g} Å"
            for n, (a, b) in zip(space.names, space.limits, strict=True)
            if b < math.inf
        )
        record |= {"points": len(stored.dft_energy), "range": ", ".join(ranges)}
        record["friction"] = stored.friction_source
        if not stored.models:
            return record | {"notes": ["It holds no models, only the energy and the friction."]}
    model = stored if isinstance(stored, Model) else stored.models[0]
    return record | {
        "program": model.origin.get("program"),
        "made_from": model.origin.get("path"),
        "orbitals": model.size,
        "spins": model.spins,
        "notes": model.origin.get("notes", []),
    }


def _print_plain(record: dict[str, Any]) -> None:
    names = {key: key.replace("_eV", " (eV)").replace("_", " ") for key in record if key != "notes"}
    print_fields({name[0].upper() + name[1:]: record[key] for key, name in names.items()})
