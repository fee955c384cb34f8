"""An IESH step against plain dense NumPy, on the same model and path."""

from dataclasses import replace

import numpy as np
from harness import print_rows, seconds
from threadpoolctl import threadpool_limits

import newns
from newns.trajectories.adiabatic import AdiabaticStates
from newns.trajectories.hopping import SurfaceHopping
from newns.units import AMU, HBAR

STEP, POSITION, VELOCITY = 1.0, 1.78, 0.005


def ratios_by_determinants(orbitals, filled, empty):
    """Return each singly excited configuration's amplitude over the present one's."""
    present, ratios = orbitals[filled], np.empty((len(empty), len(filled)), complex)
    for i in range(len(filled)):
        stack = np.repeat(present[None], len(empty), axis=0)
        stack[:, i] = orbitals[empty]
        ratios[:, i] = np.linalg.det(stack)
    return ratios / np.linalg.det(present)


def ratios_by_one_solve(orbitals, filled, empty):
    return np.linalg.solve(orbitals[filled].T, orbitals[empty].T).T


def dense_steps(model, steps, ratios_of):
    """Take the textbook step, and return the summed probability of a hop. No hop is made."""
    position, velocity, inertia, chance = POSITION, VELOCITY, model.mass * AMU, 0.0
    size, electrons = model.orbital_count + model.bath_size, model.electrons[0]
    filled, empty = np.arange(electrons), np.arange(electrons, size)
    diabatic = None
    for _ in range(steps):
        energies, vectors = np.linalg.eigh(model.hamiltonian_at(position)[0])
        gradient = vectors.T @ model.hamiltonian_at(position, 1)[0] @ vectors
        if diabatic is None:
            diabatic = vectors[:, filled].astype(complex)
        orbitals = vectors.T @ diabatic
        coupling = gradient[np.ix_(empty, filled)] / (energies[filled] - energies[empty, None])
        flux = -2 * STEP * velocity * coupling * ratios_of(orbitals, filled, empty).real
        chance += np.maximum(flux, 0).sum()
        diabatic = vectors @ (np.exp(-1j * energies * STEP / HBAR)[:, None] * orbitals)
        force = -model.bare_potential_at(position, 1) - gradient.diagonal()[filled].sum()
        velocity += STEP * force / inertia
        position += STEP * velocity
    return chance


def our_step_seconds(model, steps=80):
    """Time whole trajectories, hops and all, since the cost of a step depends on its history."""
    states = AdiabaticStates(model)

    def run():
        for seed in range(5):
            motion = SurfaceHopping(states, POSITION, VELOCITY, 0.026, np.random.default_rng(seed))
            assert motion.advance(steps, STEP) == (steps, 0)

    run()  # compiles
    return seconds(run) / (5 * steps)


def with_orbitals(model, count):
    """Add orbitals at other energies, each with couplings of its own shape."""
    shapes = np.cos(np.outer(np.arange(count), np.arange(model.bath_size)))
    return replace(
        model,
        adsorbate_block=model.adsorbate_block * np.eye(count) + np.diag(3.0 * np.arange(count)),
        couplings=model.couplings * shapes,
    )


def rows():
    for orbitals in (1, 3):
        for bath in (100, 200):
            model = with_orbitals(newns.erpenbeck_thoss(0.5, bath=bath), orbitals)
            ours = our_step_seconds(model)
            solving = seconds(lambda m=model: dense_steps(m, 20, ratios_by_one_solve)) / 20
            plain = seconds(lambda m=model: dense_steps(m, 2, ratios_by_determinants), 1) / 2
            case = f"IESH step, {orbitals} orbital{'s' * (orbitals > 1)}, {bath} bath states"
            yield (
                f"{case} ({1e3 * ours:.2f} ms)",
                f"{plain / ours:,.0f}× dense NumPy; {solving / ours:.1f}× if that uses one solve",
                "3× dense NumPy",
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        print_rows("Trajectories", rows())
