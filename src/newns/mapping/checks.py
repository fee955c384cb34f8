"""Doubts about a calculation that show while its k-points are solved."""

import math

import numpy as np

from newns.arrays import RealArray
from newns.formatting import mesh_name
from newns.mapping.eigensolve import KPoint
from newns.mapping.problem import Problem

_NEARLY_SINGULAR = 1e-8
_ELECTRON_SLACK = 0.3
_SPACING_WINDOW = 3.0  # eV on each side of E_F


def level_spacing(energies: RealArray) -> float:
    """Return the width of the gap that an energy near E_F typically falls in, in eV."""
    edges = np.pad(energies.clip(-_SPACING_WINDOW, _SPACING_WINDOW), [(0, 0), (1, 1)])
    edges[:, 0], edges[:, -1] = -_SPACING_WINDOW, _SPACING_WINDOW
    return float((np.diff(edges) ** 2).sum(axis=1).max() / (2 * _SPACING_WINDOW))


def mesh_doubts(problem: Problem, *, asked: bool) -> list[str]:
    """Warn of a mesh that had to be chosen, or that the matrices cannot support."""
    calc, shape = problem.calc, problem.mesh.shape
    name = mesh_name(shape)
    has_cells = any(m.translations.any() for m in (*calc.hamiltonian, calc.overlap))
    if math.prod(shape) > 1 and not has_cells:
        return [
            f"The run holds Γ-point matrices only, so the {name} mesh adds nothing. "
            "Repeat the DFT run with k-points."
        ]
    if not asked and calc.kmesh is None and math.prod(shape) > 1:
        return [f"The run's k-mesh is not known, so {name} was used. Set one with --kmesh."]
    return []


def solution_doubts(problem: Problem, points: list[KPoint]) -> list[str]:
    """Warn of a nearly singular overlap, and of a Fermi level that holds the wrong charge."""
    calc, doubts = problem.calc, []
    least = min(point.least_overlap for point in points)
    if least < _NEARLY_SINGULAR:
        doubts.append(
            f"The overlap matrix is nearly singular (an eigenvalue of about {least:.0e}), so "
            "rounding in the DFT output can create false levels. Use a less diffuse basis."
        )
    counts = np.array([point.states_below.mean(axis=0) for point in points])
    low, high = 2 * problem.mesh.weights @ counts
    fine_enough = np.all(np.greater_equal(problem.mesh.shape, calc.kmesh or 1))
    low, high = low - _ELECTRON_SLACK, high + _ELECTRON_SLACK
    if calc.electrons and fine_enough and not low < calc.electrons < high:
        doubts.append(
            f"The electron count does not match the Fermi level: about {(low + high) / 2:.1f} "
            f"electrons lie below it, but the run has {calc.electrons:g}. Check the Fermi level, "
            "and that all files are from one converged run."
        )
    return doubts
