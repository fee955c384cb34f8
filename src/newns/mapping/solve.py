"""Q at a few complex energies, by linear solves in place of eigensolves."""

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import ComplexArray, adjoint
from newns.mapping.problem import Problem


def q_by_solves(problem: Problem, z: ArrayLike) -> ComplexArray:
    """Return Q(z) in the adsorbate's atomic orbitals, of shape (spin, nz, n, n).

    G = B†(zS − H)⁻¹B, with the scheme's probes B. `Problem.bare_blocks` and `choose_orbitals`
    give the P of a projection.
    """
    points = np.atleast_1d(z)

    def green(hamiltonian: ComplexArray, overlap: ComplexArray) -> ComplexArray:
        probes = problem.partition.probes(overlap)
        matrices = ([p * overlap - h for p in points] for h in hamiltonian)
        return np.array(
            [[adjoint(probes) @ np.linalg.solve(m, probes) for m in s] for s in matrices]
        )

    greens = np.array(list(problem.map(green)))
    if problem.lateral:
        return np.asarray(np.linalg.inv(problem.mesh.average(greens)), complex)
    return problem.mesh.average(np.linalg.inv(greens))
