"""Q at a few complex energies, by linear solves in place of eigensolves."""

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import ComplexArray, adjoint
from newns.mapping.problem import Problem


def q_by_solves(problem: Problem, z: ArrayLike) -> ComplexArray:
    """Return Q(z) in the adsorbate's atomic orbitals, of shape (spin, nz, n, n).

    G = B†(zS − H)⁻¹B. B picks the adsorbate's orbitals (fix-surface), or is S_·a S_aa⁻¹
    (fix-adsorbate). `Problem.bare_blocks` and `choose_orbitals` give the P of a projection.
    """
    points, rows = np.atleast_1d(z), problem.rows
    picker = np.zeros((problem.calc.size, len(rows)), complex)
    picker[rows, range(len(rows))] = 1

    def green(hamiltonian: ComplexArray, overlap: ComplexArray) -> ComplexArray:
        probes = picker
        if problem.scheme == "fix-adsorbate":
            probes = overlap[:, rows] @ np.linalg.inv(overlap[np.ix_(rows, rows)])
        return np.array(
            [
                [adjoint(probes) @ np.linalg.solve(p * overlap - h, probes) for p in points]
                for h in hamiltonian
            ]
        )

    greens = np.array(list(problem.map(green)))
    if problem.lateral:
        return np.asarray(np.linalg.inv(problem.mesh.average(greens)), complex)
    return problem.mesh.average(np.linalg.inv(greens))
