"""From a calculation to its model."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import hermitian_part
from newns.electronic.adsorbate import Selection
from newns.electronic.calculation import Calculation
from newns.errors import InputError, require_positive, warn
from newns.mapping.checks import level_spacing, mesh_doubts, solution_doubts
from newns.mapping.eigensolve import solve_kpoint
from newns.mapping.mesh import MeshLike
from newns.mapping.problem import Problem
from newns.model.model import Model
from newns.model.poles import PoleSum
from newns.model.projection import choose_orbitals
from newns.model.self_energy import Bath, InvertedGreen, SelfEnergy
from newns.units import DEFAULT_BROADENING

MAX_POLE_BYTES = 2 * 2**30


def build(
    calc: Calculation,
    adsorbate: Selection | None = None,
    *,
    scheme: str = "fix-surface",
    lateral: bool = True,
    kmesh: MeshLike | None = None,
    broadening: float = DEFAULT_BROADENING,
    symmetry: bool = True,
    orbitals: str | ArrayLike | None = None,
) -> Model:
    """Map a calculation onto its Anderson–Newns model, with no grid and no fit.

    G(z) = Σ_k w_k Σ_i c_i c_i†/(z − e_i). Its moments M₀ and M₁ give S_eff = M₀⁻¹ and
    H_eff = M₀⁻¹M₁M₀⁻¹, and Σ(z) = z S_eff − H_eff − G(z)⁻¹.

    Args:
        calc: from `newns.read`.
        adsorbate: symbols or atom indices from 0, such as "C,O" or [12, 13]; guessed if omitted.
        scheme: "fix-surface" makes the adsorbate's orbitals orthogonal to the surface's, and
            "fix-adsorbate" does the reverse.
        lateral: whether the neighbouring cells' adsorbates belong to the bath. If so G is
            averaged over k, and if not, G⁻¹.
        kmesh: a Γ-centred mesh, such as (15, 15, 1); the run's own by default.
        broadening: the Lorentzian half-width ε, in eV.
        symmetry: whether to fold the mesh by the point group, where H and S have it.
        orbitals: as for `Model.project`; by default the atomic orbitals are kept.
    """
    broadening = require_positive("the broadening", broadening)
    problem = Problem.of(
        calc, adsorbate, scheme=scheme, lateral=lateral, kmesh=kmesh, symmetry=symmetry
    )
    if isinstance(orbitals, str) and orbitals.strip().lower() == "all":
        orbitals = None
    if orbitals is not None:  # refuse a bad choice before the long part
        choose_orbitals(orbitals, *problem.bare_blocks(), problem.source.labels, problem.source)
    model = _solve(problem, broadening, mesh_doubts(problem, asked=kmesh is not None))
    said = len(model.doubts)
    if orbitals is not None:
        model = model.project(orbitals)
    for doubt in (*model.warnings[:said], *model.warnings[len(model.doubts) :]):
        warn(doubt)
    return model


def _solve(problem: Problem, broadening: float, doubts: list[str]) -> Model:
    calc, mesh, rows = problem.calc, problem.mesh, problem.rows
    needed = 16 * calc.spins * len(mesh.kpoints) * calc.size * len(rows)
    if needed > MAX_POLE_BYTES:
        raise InputError(
            f"the poles on this mesh would take {needed / 2**30:.1f} GB; the limit is "
            f"{MAX_POLE_BYTES // 2**30} GB. Use a coarser mesh."
        )
    job = partial(solve_kpoint, rows=rows, scheme=problem.scheme, lateral=problem.lateral)
    points = list(problem.map(job))
    amplitudes = np.concatenate([point.amplitudes for point in points], axis=1)
    amplitudes *= np.sqrt(mesh.weights).repeat(points[0].energies.shape[1])[:, None]
    poles = PoleSum.of(
        np.concatenate([point.energies for point in points], axis=1),
        amplitudes if mesh.real else amplitudes.astype(complex, copy=False),
        real=mesh.real,
        turns=mesh.turns,
    )
    self_energy: SelfEnergy
    if problem.lateral:
        s_eff = hermitian_part(np.linalg.inv(poles.weighted(np.ones_like(poles.energies))))
        h_eff = hermitian_part(s_eff @ poles.weighted(poles.energies) @ s_eff)
        self_energy = InvertedGreen(h_eff, s_eff, poles)
    else:
        h_eff = problem.hermitian_average(np.array([point.h_eff for point in points]))
        s_eff = problem.hermitian_average(np.array([point.s_eff for point in points]))
        self_energy = Bath(poles)
    h_aa, s_aa = problem.bare_blocks()
    return Model.of(
        h_eff,
        s_eff,
        self_energy,
        broadening,
        labels=problem.source.labels,
        h_aa=h_aa,
        s_aa=s_aa,
        source=problem.source,
        settings={**problem.settings, "level_spacing": level_spacing(poles.energies)},
        origin={**calc.origin, "notes": list(calc.notes)},
        doubts=(*doubts, *solution_doubts(problem, points)),
    )
