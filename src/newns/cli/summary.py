"""How a model is printed, by every command that prints one."""

from typing import Any

import numpy as np

from newns.cli.printing import print_fields, print_table
from newns.electronic.adsorbate import describe_atoms
from newns.formatting import mesh_name
from newns.model.free_levels import FreeLevels
from newns.model.model import Model
from newns.report.spectra import SPIN_NAMES


def model_title(model: Model) -> str:
    """Return a line such as "H on Cu12: fix-surface, 5×5×1, ε = 0.272 eV"."""
    scheme, mesh = model.recipe.scheme, model.recipe.kmesh
    parts = [scheme and scheme.name, mesh and mesh_name(mesh), f"ε = {model.broadening:.3g} eV"]
    settings = ", ".join(part for part in parts if part)
    if model.source is None:
        return settings
    atoms = model.source.atoms
    on_top = np.isin(np.arange(len(atoms)), model.source.adsorbate)
    molecule = atoms[on_top].get_chemical_formula()
    surface = "" if on_top.all() else f" on {atoms[~on_top].get_chemical_formula()}"
    return f"{molecule}{surface}: {settings}"


def model_record(model: Model) -> dict[str, Any]:
    """Return what a model is and where it came from, for JSON."""
    return {
        "origin": dict(model.origin),
        "settings": {**model.settings, "broadening": model.broadening},
        "labels": model.labels,
        "h_eff": model.h_eff,
        "s_eff": model.s_eff,
        "levels": model.levels()[0],
        "bare_levels": model.bare_levels()[0],
        "delta_at_fermi": model.delta([0.0])[:, 0],
        "eta_at_fermi": model.eta([0.0])[:, 0],
        "warnings": model.warnings,
    }


def print_settings(model: Model) -> None:
    """Print where a model came from, and the choices behind it."""
    recipe, source, free = model.recipe, model.source, model.recipe.reference
    scheme = recipe.scheme.name if recipe.scheme else None
    mesh = mesh_name(recipe.kmesh) if recipe.kmesh else None
    if recipe.lateral is not None:
        scheme = f"{scheme}, {'with' if recipe.lateral else 'without'} lateral interaction"
    if mesh and recipe.kpoints_solved:
        mesh = f"{mesh}, {recipe.kpoints_solved} solved"
    symmetry = None
    if recipe.is_folded and recipe.symmetry_error is not None:
        symmetry = (
            f"{recipe.symmetry_operations} operations, which H(k) obeys to "
            f"{recipe.symmetry_error:.1g} eV (--no-symmetry turns them off)"
        )
    missing = recipe.missing_weight and f"up to {max(recipe.missing_weight):.1%} above the bands"
    fields = {
        "Source": model.origin.get("path"),
        "Bulk": model.origin.get("bulk"),
        "Adsorbate": source and describe_atoms(source.atoms, source.adsorbate),
        "Orbitals": f"{model.size} ({str(recipe.record().get('orbitals', 'all')).strip('[]')})",
        "Reference": _reference(free, recipe.route) if free else None,
        "Missing weight": missing,
        "Scheme": scheme,
        "k-mesh": mesh,
        "Symmetry": symmetry,
        "Broadening": f"{model.broadening:g} eV",
    }
    print_fields(fields)


def print_model(model: Model) -> None:
    """Print the settings, the diagonal of each matrix at E_F, and the levels."""
    print_settings(model)
    matrices = (model.s_eff, model.h_eff, model.delta([0.0])[:, 0], model.level_shift([0.0])[:, 0])
    bare, effective, eta = model.bare_levels()[0], model.levels()[0], model.eta([0.0])[:, 0]
    for spin, name in enumerate(SPIN_NAMES[model.spins - 1]):
        which, phase = f"spin {name}" if name else "one spin", f"η(E_F) = {eta[spin]:.4f}"
        diagonals = [matrix[spin].diagonal().real for matrix in matrices]
        if free := model.recipe.reference:
            values = ([f"{x:.3f}" for x in each] for each in diagonals[1:])
            title = f"Orbitals ({which}); {phase}; --orbitals takes an index or a name"
            header = ["Index", "Orbital", "Level (eV)", "Δ(E_F) (eV)", "Λ(E_F) (eV)"]
            print_table(title, header, zip(free.indices, model.labels, *values, strict=True))
            continue
        header = ["Orbital", "S_eff", "H_eff (eV)", "Δ(E_F) (eV)", "Λ(E_F) (eV)"]
        values = ([f"{x:.5f}" for x in each] for each in diagonals)
        rows = zip(model.labels, *values, strict=True)
        print_table(f"Diagonal elements ({which}); {phase}", header, rows)
        hint = "; --orbitals takes these indices" * model.recipe.is_whole
        header = ["Index", "Name", "of H_aa, S_aa (eV)", "of H_eff, S_eff (eV)"]
        names = enumerate(model.project("all").labels)
        cells = [
            [i, name, f"{bare[spin, i]:.3f}", f"{effective[spin, i]:.3f}"] for i, name in names
        ]
        print_table(f"Levels from E_F ({which}){hint}", header, cells)


def _reference(free: FreeLevels, route: str | None) -> str:
    words = free.path or "the free adsorbate"
    words += ", restricted" if free.spin == "restricted" else f", its majority spin ({free.spin})"
    if free.path is None and route == "bands":
        words = "the atom's own pseudo-orbitals"
    if free.semicore:
        words += f"; the semicore states below {free.semicore[-1][1]:.0f} eV are left out"
    return words
