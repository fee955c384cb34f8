"""Δ divided among the bath's orbitals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.analysis.decomposition.bloch_states import Waves
from newns.analysis.decomposition.groups import REST, Grouping, Groups, bath_groups, orbital_groups
from newns.analysis.decomposition.populations import (
    Probe,
    TooLargeError,
    broadened,
    check_supercell,
    populations,
)
from newns.analysis.decomposition.site import SurfaceAtom
from newns.arrays import Array, RealArray, adjoint
from newns.electronic.adsorbate import Selection
from newns.electronic.bands import with_matrices
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.half_crystal import HalfCrystal
from newns.errors import InputError, naming, warn
from newns.mapping.build import build
from newns.mapping.problem import Problem
from newns.mapping.routes import Run
from newns.model.model import Model

Parts = dict[str, Array]

MAX_RESULT_ELEMENTS = 2**28
IRREP = "irrep"
IN_SLABS_SHARES = "A half-crystal has no list of states, so its Δ is divided in its slab's shares."
_NO_PROBE = Probe(np.zeros(0, int), np.zeros(3, int), np.zeros((0, 0, 0)))
_LARGE_REMAINDER = 0.01


@dataclass(frozen=True)
class Decomposition:
    """Several divisions of one Δ, from one pass over the bath.

    Attributes:
        parts: for each division, the parts of Δ in eV, (spin, nE, n, n).
        density: for each division, its groups' Löwdin DOS per cell in 1/eV, (spin, nE).
        remainder: by how much the parts missed the model's Δ, relative to its largest element,
            before that difference was shared among them.
    """

    parts: dict[str, Parts]
    density: dict[str, Parts]
    remainder: float


def decompose(
    calc: Run,
    energies: ArrayLike,
    by: Grouping = "l",
    *,
    atom: int | None = None,
    adsorbate: Selection | None = None,
    **options: Any,
) -> Parts:
    """Divide Δ(E) by the Löwdin populations P of the bath's states.

    Δᵍ(E) = π Σ_σ V_σ V_σ† P_σᵍ δ_ε(E − E_σ). The states σ are those of the mesh's supercell
    without its home adsorbate. The parts sum to the Δ of `newns.build` with the same keywords.

    Args:
        calc: from `newns.read`.
        energies: (nE,), in eV from the Fermi level.
        by: "l" (keys such as "Cu d"), "element" ("Cu"), "layer" ("layer 1" is the adsorbate's),
            "atom" ("Cu8", with its periodic images), or names with their atoms, such as
            {"top": [8, 9, 10, 11], "inner d": "4-7:d"}. What these leave out is "rest", and the
            neighbouring adsorbates are "lateral"; with a reference, that group also has the
            adsorbate's own other orbitals. "irrep" divides the part of a single atom,
            without its images ("Cu8 A1", …, "rest"); it falls as 1/(number of k-points).
        atom: that atom's index; by default the one nearest to the adsorbate.
        adsorbate: as for `newns.build`.
        **options: its other keywords: scheme, lateral, kmesh, broadening, symmetry, orbitals,
            reference.

    Returns:
        For each group, an array (spin, nE, n, n) in eV.
    """
    by = by.strip().lower() if isinstance(by, str) else by
    if atom is not None and by != IRREP:
        raise InputError("a single atom is decomposed by irrep. Ask for that, or name no atom.")
    shared = {key: options[key] for key in ("lateral", "kmesh") if key in options}
    problem = Problem.of(decomposable(calc), adsorbate, **shared, symmetry=False)
    with naming(calc.path):  # refuse bad groups before the long part
        check_supercell(problem)
        single = SurfaceAtom.of(problem.source, atom) if by == IRREP else None
        if not single:
            orbital_groups(problem.source, by, lateral=problem.lateral)
    model = build(calc, problem.adsorbate, **options)
    groups = {} if single else {"": bath_groups(problem.source, model.recipe, by)}
    if isinstance(calc, HalfCrystal):
        warn(IN_SLABS_SHARES)
    return divide(calc, model, energies, groups, single).parts[IRREP if single else ""]


def decomposable(run: Run) -> Calculation:
    """Return the slab whose states divide a run's Δ."""
    matrices = with_matrices(run, "decomposing Δ")
    return matrices.aligned_slab if isinstance(matrices, HalfCrystal) else matrices


def divide(
    run: Run,
    model: Model,
    energies: ArrayLike,
    divisions: Mapping[str, Groups],
    single: SurfaceAtom | None = None,
) -> Decomposition:
    """Divide the Δ of a model built from `run` in several ways, and by one atom's irreps."""
    calc, whole = decomposable(run), model.delta(energies)
    grid = np.atleast_1d(np.asarray(energies, float))
    masks = [mask for groups in divisions.values() for mask in groups.values()]
    if whole.size * (len(masks) + 4) > MAX_RESULT_ELEMENTS:
        raise TooLargeError(
            f"the parts would hold over {MAX_RESULT_ELEMENTS:,} numbers. "
            "Ask for fewer energies, groups or orbitals."
        )
    spins = _waves(calc, model)
    if single and len(single.site.operations) > max(1, len(spins[0][0].operations)):
        warn(
            f"The mesh or the matrices lack the site's {single.site.group.name} symmetry, or it "
            "was turned off, so the orbitals need not select one irrep."
        )
    members = np.array(masks, float).reshape(-1, calc.size)
    grouped, probed, density = [], [], []
    for spin, (waves, basis) in enumerate(spins):
        poles = populations(waves, spin, basis, members, single.probe if single else _NO_PROBE)
        grouped.append(broadened(poles.groups, grid, model.broadening))
        density.append(broadened(poles.density, grid, model.broadening)[..., 0, 0])
        if single:
            probed.append(broadened(poles.probed, grid, model.broadening))

    cuts = np.cumsum([len(groups) for groups in divisions.values()], dtype=int)
    parts, densities, remainder = {}, {}, 0.0
    for (name, groups), values, states in zip(
        divisions.items(),
        np.split(np.stack(grouped, axis=1), cuts)[:-1],
        np.split(np.stack(density, axis=1), cuts)[:-1],
        strict=True,
    ):
        remainder = max(remainder, _share_remainder(values, whole))
        parts[name] = dict(zip(groups, values, strict=True))
        densities[name] = dict(zip(groups, states, strict=True))
    if single:
        values = np.stack(probed, axis=1)
        names = [f"{single.name} {irrep}" for irrep in single.irreps]
        parts[IRREP] = dict(zip(names, values, strict=True)) | {REST: whole - values.sum(axis=0)}
    if remainder > _LARGE_REMAINDER and calc is run:
        cause = "The overlap matrix may be nearly singular."
        if model.recipe.reference and not (model.recipe.lateral or model.recipe.is_whole):
            cause = "The orbitals left out reach the neighbours: keep all, or use --lateral."
        warn(
            f"The parts of Δ missed their sum by {remainder:.1%} before they were adjusted. {cause}"
        )
    return Decomposition(parts, densities, remainder)


def _waves(calc: Calculation, model: Model) -> list[tuple[Waves, Array]]:
    """Return each spin's waves, and the model's orbitals in those of their partition."""
    recipe = model.recipe
    one_cell = recipe.kmesh == (1, 1, 1)
    symmetry = recipe.is_folded or one_cell
    scheme = recipe.scheme.name if recipe.scheme and not recipe.reference else None
    # A single cell has no neighbours, so its bath is the surface alone.
    lateral = bool(recipe.lateral) and not one_cell
    how: dict[str, Any] = {"scheme": scheme, "lateral": lateral, "kmesh": recipe.kmesh}
    problem = Problem.of(calc, recipe.adsorbate, symmetry=symmetry, **how)
    check_supercell(problem)
    if recipe.reference is None:
        waves = Waves(problem, symmetry=symmetry)
        return [(waves, basis) for basis in model.basis]
    found, overlap = [], problem.bare_blocks()[1][0]
    for basis, s_eff in zip(model.basis, model.s_eff, strict=True):
        own = problem.on_orbitals(basis)
        kept = symmetry and len(own.mesh.turns) == len(problem.mesh.turns)
        mixing = adjoint(own.partition.orbitals) @ overlap @ basis
        # G is a block on the orbitals' duals, and Q is its inverse.
        duals = mixing @ np.linalg.inv(s_eff) if recipe.lateral else mixing
        waves = Waves(own, symmetry=kept, semicore=recipe.reference.semicore)
        found.append((waves, adjoint(np.linalg.inv(duals))))
    return found


def _share_remainder(parts: Array, whole: Array) -> float:
    """Make the parts sum to the whole, from which they differ by a DFT grid's asymmetry."""
    missing = whole - parts.sum(axis=0)
    sizes: RealArray = abs(np.einsum("gseii->gsei", parts)) + 1e-300
    for part, share in zip(parts, sizes / sizes.sum(axis=0), strict=True):
        part += missing * (share[..., :, None] + share[..., None, :]) / 2
    return float(abs(missing).max(initial=0) / max(abs(whole).max(initial=0), 1e-6))
