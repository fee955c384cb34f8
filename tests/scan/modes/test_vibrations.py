"""The fewest displacements, and the modes from their forces, against ASE's 6N."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.vibrations import Vibrations as AllDisplacements
from pytest import approx  # noqa: PT013

from newns.scan.modes.displacements import Site
from newns.scan.modes.vibrations import Vibrations

STEP = 0.002  # Å; steps along different directions differ in second order


def forces_on(atoms):
    return EMT().get_forces(atoms.copy())


def vibrations_of(atoms, masses=None):
    site = Site.of(atoms, np.flatnonzero(atoms.numbers < 10))
    steps = site.displacements(STEP)
    geometries = [site.atoms, *(step.apply(site.atoms) for step in steps)]
    masses = atoms.get_masses() if masses is None else masses
    return Vibrations.of(site, steps, [forces_on(each) for each in geometries], masses), len(steps)


def turned(atoms):
    atoms.rotate(17, "z", rotate_cell=True)
    return atoms


def lying(atoms):
    """H₂ along the bridge's normal, split by the cell's boundary."""
    middle = atoms.positions[-1] + [0, 0, 0.6]
    pair = Atoms("H2", middle + np.array([[0, 0.4, 0], atoms.cell[0] - [0, 0.4, 0]]))
    return atoms[:-1] + pair


def tilted(atoms):
    atoms.positions[-1] += [0.2, 0.07, 0]
    return atoms


@pytest.mark.parametrize(
    ("case", "change", "runs"),
    [
        (("CO", "ontop", 100), None, 6),
        (("CO", "ontop", 111), turned, 6),
        (("CO", "ontop", 100), tilted, 12),
        (("H", "fcc", 111), None, 2),
        (("H", "fcc", 111), turned, 2),
        (("H", "bridge", 111), None, 4),
        (("H", "bridge", 100), None, 2),
        (("H", "bridge", 100), lying, 5),
    ],
)
def test_the_reduced_runs_give_the_frequencies_of_all_6n(adsorbed, tmp_path, case, change, runs):
    atoms = (change or Atoms.copy)(adsorbed(*case))
    found, count = vibrations_of(atoms)
    atoms.calc = EMT()
    full = AllDisplacements(
        atoms, np.flatnonzero(atoms.numbers < 10), name=tmp_path / "vib", delta=STEP
    )
    full.run()
    expected = full.get_frequencies()[::-1]
    assert count == runs
    assert found.frequencies == approx(expected.real - expected.imag, abs=0.1)


def test_modes_are_named_by_their_motion(adsorbed):
    found, _ = vibrations_of(adsorbed("CO", "ontop", 100, 2))
    assert found.names[0] == "C–O stretch"
    assert set(found.names[1:]) == {
        "height",
        *(f"frustrated {kind} {axis}" for kind in ("rotation", "translation") for axis in "xy"),
    }
    stretch, along_y = found.moves[0, -2:], found.moves[found.names.index("frustrated rotation y")]
    assert stretch[0, 2] * stretch[1, 2] < 0
    assert along_y[:, [0, 2]] == approx(0, abs=1e-9)
    water = vibrations_of(molecule("H2O"))[0].names
    assert sum(name.startswith("O–H stretch") for name in water) == 2
    assert "bend" in water


def test_an_atoms_frequencies_fall_with_the_root_of_its_mass(adsorbed):
    atoms = adsorbed("H", "fcc")
    light, heavy = (vibrations_of(atoms, atoms.get_masses() * x)[0] for x in (1, 2))
    assert heavy.frequencies == approx(light.frequencies / np.sqrt(2))


def test_a_slope_and_a_saddle_are_no_minimum(adsorbed):
    atoms = adsorbed("H", "fcc")
    assert vibrations_of(atoms)[0].doubts() == []
    assert "imaginary" in vibrations_of(adsorbed("H", "bridge"))[0].doubts()[-1]
    atoms.positions[-1, 2] += 0.1
    assert "a force of" in vibrations_of(atoms)[0].doubts()[0]


def test_magnetic_moments_lower_the_symmetry(adsorbed):
    atoms = adsorbed("H", "bridge", 100, 2)
    counts = []
    for moments in (np.ones(9), np.arange(9)):
        atoms.set_initial_magnetic_moments(moments)
        counts.append(len(Site.of(atoms, np.array([8])).operations))
    assert counts == [4, 1]


class Eggbox(EMT):
    """A grid that is fixed in space pulls on each atom."""

    def calculate(self, atoms=None, *args):
        super().calculate(atoms, *args)
        self.results["forces"] = self.results["forces"] - 0.002 * np.sin(20 * self.atoms.positions)


def test_a_grids_pull_is_warned_of_and_balanced_as_ase_does(adsorbed, tmp_path):
    atoms = adsorbed("CO", "ontop", 100)
    site = Site.of(atoms, np.flatnonzero(atoms.numbers < 10), symmetry=False)
    steps = site.displacements(STEP)
    geometries = [site.atoms, *(step.apply(site.atoms) for step in steps)]
    forces = np.array([Eggbox().get_forces(each.copy()) for each in geometries])
    found = Vibrations.of(site, steps, forces, atoms.get_masses())
    atoms.calc = Eggbox()
    full = AllDisplacements(atoms, site.adsorbate, name=tmp_path / "vib", delta=STEP)
    full.run()
    expected = full.get_frequencies(method="frederiksen")[::-1]
    assert found.balanced == approx(expected.real - expected.imag, abs=0.5)
    assert "sum of the forces" in found.doubts()[-1]
    forces[:, 0] = 0  # a fixed atom, whose force the program hides
    fixed = Vibrations.of(site, steps, forces, atoms.get_masses())
    assert fixed.balanced == approx(found.frequencies)
