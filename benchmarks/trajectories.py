"""A step of IESH against dense NumPy, and one of Langevin dynamics against SciPy's splines."""

import numpy as np
from harness import print_rows, seconds
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

import newns
from newns.nuclei.mesh import Mesh
from newns.nuclei.methods.adiabatic import AdiabaticStates
from newns.nuclei.methods.hopping import SurfaceHopping
from newns.units import AMU, HBAR

STEP = 0.5  # fs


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


def dense_steps(model, position, velocity, steps, ratios_of):
    """Take the textbook step, and return the summed probability of a hop. No hop is made."""
    size, diabatic, chance = model.orbital_count + model.bath_size, {}, 0.0
    for _ in range(steps):
        force = -model.bare_potential_at(position, 1)
        matrices = zip(*(model.hamiltonian_at(position, order) for order in (0, 1)), strict=True)
        for spin, (hamiltonian, slope) in enumerate(matrices):
            filled, empty = np.split(np.arange(size), [model.electrons[spin]])
            energies, vectors = np.linalg.eigh(hamiltonian)
            gradient = vectors.T @ slope @ vectors
            coupling = gradient[np.ix_(empty, filled)] / (energies[filled] - energies[empty, None])
            phases = np.exp(-1j * energies * STEP / HBAR)[:, None]
            for copy in range(model.degeneracy):
                orbitals = vectors.T @ diabatic.get((spin, copy), vectors[:, filled] + 0j)
                flux = -2 * STEP * velocity * coupling * ratios_of(orbitals, filled, empty).real
                chance += np.maximum(flux, 0).sum()
                diabatic[spin, copy] = vectors @ (phases * orbitals)
                force -= gradient.diagonal()[filled].sum()
        velocity += STEP * force / (model.mass * AMU)
        position += STEP * velocity
    return chance


def our_step_seconds(model, position, velocity, steps=150):
    """Time whole trajectories, hops and all, since the cost of a step depends on its history."""
    states = AdiabaticStates(model)

    def run():
        for seed in range(2):
            motion = SurfaceHopping(states, position, velocity, 0.026, np.random.default_rng(seed))
            assert motion.advance(steps, STEP) == (steps, 0)

    return seconds(run) / (2 * steps)  # the first of the repeats also compiles


def row(name, model, position, velocity):
    ours = our_step_seconds(model, position, velocity)
    solving = seconds(lambda: dense_steps(model, position, velocity, 10, ratios_by_one_solve)) / 10
    plain = seconds(lambda: dense_steps(model, position, velocity, 1, ratios_by_determinants), 1)
    return (
        f"IESH step, {name}, {model.bath_size} bath states ({1e3 * ours:.2f} ms)",
        f"{plain / ours:,.0f}× dense NumPy; {solving / ours:.1f}× if that uses one solve",
    )


def scipy_steps(landscape, steps):
    """Return a job that takes the same BAOAB steps through SciPy's interpolators."""
    mesh, inertia = Mesh.over(landscape.space), landscape.space.masses * AMU
    points, rng = mesh.points, np.random.default_rng(0)
    energy = mesh.fit(landscape.energy_at(points))  # SciPy's NdBSpline
    friction = RegularGridInterpolator(mesh.nodes, landscape.friction_tensor_at(points) / 1000)
    start = points.reshape(-1, 3)[energy(points).argmin()]

    def job():
        position, velocity, force = start, np.zeros(3), np.zeros(3)
        for _ in range(steps):
            velocity = velocity + STEP / 2 * force / inertia
            position = position + STEP / 2 * velocity
            rates, modes = np.linalg.eigh(friction(mesh.places(position))[0])
            kept = np.exp(-rates.clip(0) * STEP)
            noise = np.sqrt((1 - kept**2) * 0.026) * rng.standard_normal(3)
            velocity = modes @ (kept * (np.sqrt(inertia) * velocity @ modes) + noise)
            velocity /= np.sqrt(inertia)
            position = position + STEP / 2 * velocity
            force = -energy.gradient(position)
            velocity += STEP / 2 * force / inertia

    return job


def langevin_row(count=1000, steps=10_000):
    """Time a whole ensemble: its tables, its starts and its statistics too."""
    landscape = newns.example_landscape("H_grid")

    def run():
        options = {"start": "thermal", "count": count, "duration": steps * STEP, "step": STEP}
        return newns.run_trajectories(landscape, "langevin", **options)

    taken = run().trajectories["time_fs"].sum() / STEP
    ours, plain = seconds(run, 1) / taken, seconds(scipy_steps(landscape, 1000)) / 1000
    return (
        f"Langevin step, H on Cu(111) in three coordinates ({1e6 * ours:.2f} µs)",
        f"{plain / ours:,.0f}× SciPy's interpolators in a Python loop",
    )


def rows():
    yield langevin_row()
    hydrogen = newns.example_landscape()
    for bath in (100, 200):
        yield row("Erpenbeck–Thoss", newns.erpenbeck_thoss(0.5, bath=bath), 1.78, 0.005)
        one, five = (
            newns.discretize(h, bath, window=0.03) for h in (hydrogen.project([0]), hydrogen)
        )
        yield row("H 1s", one, 0.9, 0.04)
        yield row("H, 5 orbitals", five, 0.9, 0.04)


if __name__ == "__main__":
    with threadpool_limits(1):
        print_rows("Trajectories", rows())
