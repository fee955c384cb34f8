"""Seed one physical fault at a time in a copy of the source, and check that a test fails.

Usage: python tools/seed_faults.py [part of a fault's name]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# name | module | right | wrong | the tests that should notice
FAULTS = """
R ↔ −R in Bloch sums | electronic/lattice.py | np.exp(2j * | np.exp(-2j * | electronic
Fermi level not times S | electronic/calculation.py | * overlap[..., None, :, :] | * np.eye(self.size) | mapping/test_build.py
atom moved the wrong way | electronic/lattice.py | + shifts[rows] - shifts[columns] | - shifts[rows] + shifts[columns] | electronic
inverse rotation of orbitals | electronic/harmonics.py | directions @ rotation) | directions @ rotation.T) | electronic
equal k-point weights | mapping/mesh.py | counts / len(grid) | counts * 0 + 1 / len(counts) | mapping/test_build.py
no conjugate in the amplitudes | mapping/lapack.py | (seen.conj()) | (seen) | mapping/test_build.py
no conjugate in the residues | model/poles.py | a[:, columns].conj() | a[:, columns] | mapping/test_build.py
projection without conjugate | model/self_energy.py | adjoint(orbitals) @ | orbitals.swapaxes(2, 3) @ | model/test_model.py
sign of the level shift | model/model.py | (-1j * self.sigma | (1j * self.sigma | model/test_model.py
sign of the Hilbert transform | model/tabulated.py | 2 / odd, -2 / odd | -2 / odd, 2 / odd | mapping/test_kramers_kronig.py
E_hyb of one spin | observables/energy.py | return 2 * float(spin_ | return float(spin_ | observables/test_energy.py
no entropy of the level | observables/energy.py | np.log(2) | 0 | observables/test_energy.py
both spins counted twice in friction | observables/friction/rates.py | 2 / spins * | 2 * | observables/friction/test_golden_rule.py
amu taken as eV fs²/Å² | observables/friction/rates.py | HBAR / AMU | HBAR | observables/friction/test_formulas.py
golden rule without conjugate | observables/friction/same_k.py | elements.conj()) | elements) | observables/friction/test_golden_rule.py
sign of the Wick cross term | observables/electrons/dynamics.py | + 2 * (coherence | - 2 * (coherence | observables/electrons/test_dynamics.py
coherence conjugated | observables/electrons/dynamics.py | density[target, source] | density[source, target] | observables/electrons/test_dynamics.py
decay at Δ/ħ | observables/electrons/dynamics.py | (2 * np.real(rates) | (np.real(rates) | observables/electrons/test_dynamics.py
ratio without the norm | analysis/ratio.py | .real / np.einsum("sii->si", model.s_eff).real | .real | analysis/test_ratio.py
V_N as a sum | landscape/landscape.py | self.dft_energy - self.hyb | self.dft_energy + self.hyb | landscape/test_landscape.py
both spins counted twice on a path | observables/friction/scattering.py | slopes.shape[-2], mass) | 1, mass) | landscape/test_landscape.py
SIESTA's signs dropped | readers/shells.py | (_ascending, _condon_shortley) | (_ascending, np.ones_like) | readers/test_samples.py
CP2K in Rydberg | readers/cp2k/matrices.py | [HARTREE] | [HARTREE / 2] | readers/cp2k
random force too weak | nuclei/methods/classical.py | np.sqrt(kt) * rng | np.sqrt(kt / 2) * rng | nuclei/methods/test_classical.py
hop with half the energy | nuclei/methods/hopping.py | - 2 * float(levels.energies | - float(levels.energies | nuclei/methods/test_hopping.py
sign of the hopping flux | nuclei/methods/hopping.py | - 2 * ratios.real | + 2 * ratios.real | nuclei/methods/test_hopping.py
reference not turned with the molecule | mapping/reference/orbitals.py | free.molecule.turn(found.rotation) | free.molecule.turn(found.rotation.T) | mapping/test_reference.py -k turned
minority spin's orbitals | mapping/reference/atomic_basis.py | .sum(axis=1).argmin() | .sum(axis=1).argmax() | mapping/test_reference.py -k majority
semicore not renormalised | mapping/reference/semicore.py | ranges)), -0.5) | ranges)), 0) | mapping/test_reference.py -k semicore
left-out orbitals deleted | model/self_energy.py | sigma[..., k, k] + x | sigma[..., k, k] + 0 * x | mapping/test_reference.py -k block
charge of one spin | observables/electrons/charge.py | held = 2 * occ | held = occ | mapping/test_reference.py -k charge
two Fermi levels shifted apart | readers/siesta/run.py | spins[1] - (levels[0] | spins[1] + (levels[0] | readers/faults/test_runs.py
ABACUS's last geometry | readers/abacus/log.py | _structure(text[:end], symbols) | _structure(text, symbols) | readers/faults/test_runs.py
double counting of a whole electron | exports/impurity/double_counting.py | (counts - 0.5) | (counts - 1) | exports/impurity/test_problem.py
wrong Slater ratio | exports/impurity/interaction.py | (1.0, 0.625) | (1.0, 0.5) | exports/impurity/test_interaction.py
lone share counted twice | observables/friction/lone.py | crossed.swapaxes(0, 1)) / 4 | crossed.swapaxes(0, 1)) / 2 | observables/friction/test_golden_rule.py
Löwdin's root inverted | readers/qe/lowdin.py | matrix_power(overlap, 0.5) | matrix_power(overlap, -0.5) | readers/qe/test_run.py
phase of a turned plane wave | mapping/bands/unfolding.py | np.exp(2j | np.exp(-2j | mapping/bands/test_route.py
nothing left out of a trend | analysis/trends/predictions.py | ~np.eye(len(energies), dtype=bool) | np.ones((len(energies),) * 2, bool) | analysis/trends/test_comparison.py
tensor turned backwards on a grid | landscape/grid/landscape.py | turn @ tensor @ turn.T | turn.T @ tensor @ turn | landscape/grid/test_grid.py
lone friction without the path's mass | landscape/lone_curve.py | * inertia / path.mass) | ) | landscape/test_lone.py
detailed balance reversed | nuclei/relaxation.py | exprel(-quanta / kt) | exprel(quanta / kt) | nuclei/test_relaxation.py
ASE's random force too weak | nuclei/molecular_dynamics.py | (1 - kept**2) | (1 - kept) | nuclei/test_molecular_dynamics.py
bulk's orbitals turned backwards | electronic/crystal/bulk.py | turn @ blocks[kept] @ turn.T | turn.T @ blocks[kept] @ turn | electronic/crystal/test_half_crystal.py
sign of H′ across the join | observables/friction/crystal/motion.py | [inside, -across] | [inside, across] | observables/friction/crystal/test_substrate.py
half-crystal's semicore added | model/crystal.py | kets -= deep | kets += deep | mapping/test_crystal.py
image run moved the wrong way | scan/modes/images.py | = -operation.shifts | = operation.shifts | scan/modes/test_folder.py
Hessian weighted by whole masses | scan/modes/vibrations.py | 3) ** -0.5 | 3) ** -1.0 | scan/modes/test_vibrations.py
restart from the farthest atom's least move | scan/execution.py | axis=-1).max(axis=-1) | axis=-1).min(axis=-1) | scan/test_restarts.py
sign of a pole's real part | observables/friction/crystal/in_phase.py | [[0, -1j], [1j, 0]] | [[0, 1j], [-1j, 0]] | observables/friction/crystal
slopes not turned with the modes | series/displacement.py | parts @ self.weights | self.weights | analysis/convergence/test_lifetimes.py
sign of the forces' work | scan/trust.py | one.energy - work | one.energy + work | scan/test_trust.py
"""  # noqa: E501


def failing_test(source, module, right, wrong, tests):
    path = source / "newns" / module
    original = path.read_text()
    if original.count(right) != 1:
        sys.exit(f"{module} holds '{right}' {original.count(right)} times. Update the fault.")
    path.write_text(original.replace(right, wrong))
    settings = {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": "1", "OMP_NUM_THREADS": "1"}
    words = [
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "--hypothesis-profile=first-failure",
        *f"tests/{tests}".split(),
    ]
    status = subprocess.run(words, cwd=ROOT, env=os.environ | settings, capture_output=True)
    path.write_text(original)
    failed = [line for line in status.stdout.decode().splitlines() if line.startswith("FAILED")]
    return failed[0].split()[1] if failed else None


def main(wanted=""):
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copytree(ROOT / "src", Path(folder) / "src"))
        for name, *fault in (line.split(" | ") for line in FAULTS.strip().splitlines()):
            if wanted in name:
                test = failing_test(source, *fault)
                survivors += test is None
                print(f"{name}: {test or 'SURVIVED'}", flush=True)
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main(*sys.argv[1:2])
