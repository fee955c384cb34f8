"""Scans of modes, run or written and collected, on a tight-binding surface."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import newns
from newns.electronic.lattice import LatticeMatrix
from newns.scan.modes.displacements import Site
from newns.scan.modes.folder import Index, normal_modes
from newns.scan.modes.images import image_run
from newns.scan.modes.result import Modes
from newns.scan.run import run_scan
from newns.scan.settings import read_scan

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(not at a minimum|subbands|cell|mesh|same-band):newns.NewnsWarning"
)
MODES = 'type = "modes"\nkmesh = [6, 6, 1]'
K = [0.13, 0.31, 0]


@pytest.mark.parametrize("case", [("H", "fcc"), ("CO", "ontop", 100), ("H", "bridge", 111, 2)])
def test_an_image_is_the_run_at_its_geometry_whatever_the_grid_breaks(adsorbed, toy, case):
    atoms = adsorbed(*case)
    site = Site.of(atoms, np.flatnonzero(atoms.numbers < 10))
    size = toy(atoms).size
    grid = np.diag(np.random.default_rng(0).normal(0, 0.01, size))

    def run(geometry):
        calc = toy(geometry)
        (h,), cells = calc.hamiltonian, calc.hamiltonian[0].translations
        blocks = [h.block(cell) + grid * (not cell.any()) for cell in cells]
        return replace(calc, hamiltonian=(LatticeMatrix.from_blocks(cells, blocks),))

    steps = site.displacements()
    runs = [run(step.apply(atoms)) for step in steps]
    for image in sum(site.pairs(steps), ()):
        made = image_run(run(atoms), runs[image.source], image)
        direct = run(image.displacement.apply(atoms))
        assert np.array(made.matrices_at(K)[0]) == approx(direct.matrices_at(K)[0], abs=1e-5)
        assert made.overlap_at(K) == approx(direct.overlap_at(K), abs=1e-6)
        assert made.forces == approx(direct.forces, abs=1e-4)


@pytest.mark.parametrize("case", [("H", "fcc"), ("CO", "ontop", 100)])
def test_the_reduced_runs_give_the_tensor_of_all_6n(adsorbed, toy, case):
    atoms = adsorbed(*case)
    own = np.flatnonzero(atoms.numbers < 10)
    site = Site.of(atoms, own)
    steps = site.displacements()
    runs = [toy(atoms), *(toy(step.apply(atoms)) for step in steps)]
    modes = Modes.of(site, steps, runs, kmeshes=[6, 6, 1], uncertainty=False)
    everything = [toy(s.apply(atoms)) for s in Site.of(atoms, own, symmetry=False).displacements()]
    assert len(everything) == 6 * len(own)
    full = newns.friction_tensor(
        everything, "golden-rule", motion="lone", kmesh=(6, 6, 1), smearing=0.3
    )
    assert modes.tensor.cartesian == approx(full.cartesian, abs=1e-3 * full.cartesian.max())
    along = modes.vibrations.directions.reshape(3 * len(own), -1)
    rates = np.einsum("mi,ij,mj->m", along, full.cartesian, along)
    assert [each.rate for each in modes.answers("lone")] == approx(rates, rel=2e-3)
    stiffest = modes.answers("in-phase")[0]
    assert stiffest.quantum == approx(modes.vibrations.quanta[0])


def test_one_command_gives_the_table_and_isotopes_need_no_run(toy_scan, adsorbed, cli, tmp_path):
    file = toy_scan(adsorbed("H", "fcc"), MODES)
    result = cli("scan", file)
    assert result.exit_code == 0
    assert all(word in result.stdout for word in ("parallel x", "in-phase lifetime", "H2 z"))
    folder = tmp_path / "scan_results"
    assert (folder / "modes.png").read_bytes().startswith(b"\x89PNG")
    assert "parallel y" in (folder / "report.html").read_text()
    table = np.genfromtxt(folder / "modes.csv", delimiter=",", names=True)
    heavy = normal_modes(folder, masses={"H": 2.016}).table()
    assert heavy["frequency_per_cm"] == approx(table["frequency_per_cm"] / np.sqrt(2))
    assert heavy["lone_lifetime_ps"] == approx(2 * table["lone_lifetime_ps"])
    assert np.all(table["lone_low_ps"] < table["lone_lifetime_ps"])
    file = toy_scan(adsorbed("H", "fcc"), MODES + "\nmasses = {H = 2.016}")
    again = run_scan(read_scan(file), folder).modes.table()
    assert again["lone_lifetime_ps"] == approx(heavy["lone_lifetime_ps"])
    assert len((tmp_path / "started").read_text().splitlines()) == 3


@pytest.fixture
def written(toy_scan, adsorbed, cli, tmp_path):
    result = cli("scan", toy_scan(adsorbed("H", "bridge"), MODES), "--write", "runs")
    assert "newns friction runs" in result.stderr
    return tmp_path / "runs"


def test_written_inputs_are_collected_however_the_program_wrapped_the_atoms(written):
    before = normal_modes(written, uncertainty=False)
    assert before.answers("in-phase")[-1] is None  # the bridge is a saddle
    for number, path in enumerate(sorted(written.glob("*/run.npz"))):
        shifts = np.random.default_rng(number).integers(-1, 2, (3, 3)) * [1, 1, 0]
        newns.read(path).moved(shifts).save(path)
    assert normal_modes(written, uncertainty=False).cartesian == approx(before.cartesian, abs=1e-8)


def test_a_folders_tensor_is_exported(written, cli):
    assert cli("export", written, "--friction", "tensor.out").exit_code == 0
    assert np.loadtxt("tensor.out") == approx(normal_modes(written).cartesian, abs=1e-6)


def test_runs_without_forces_still_give_the_tensor(written):
    before = normal_modes(written, uncertainty=False)
    path = next(written.glob("01*/run.npz"))
    replace(newns.read(path), forces=None).save(path)
    with pytest.warns(newns.NewnsWarning, match="Not every run has forces"):
        after = normal_modes(written, uncertainty=False)
    assert after.vibrations is None
    assert after.cartesian == approx(before.cartesian)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda runs: (runs[2] / "run.npz").unlink(), "lacks the finished run of 02_H2_-y"),
        (lambda runs: shutil.copy(runs[1] / "run.npz", runs[2]), "02_H2_-y holds another geometry"),
        (lambda runs: shutil.copytree(runs[1], runs[1].with_name("old")), "old is not one of"),
        (lambda runs: (runs[0].parent / "displacements.json").write_text("[1]"), "is damaged"),
    ],
)
def test_a_missing_or_foreign_displacement_is_refused_by_name(written, spoil, message):
    spoil(sorted(written.glob("*/")))
    with pytest.raises(newns.InputError, match=message):
        normal_modes(written)


def test_other_inputs_are_never_overwritten(toy_scan, adsorbed, cli, written):
    index = (written / "displacements.json").read_text()
    result = cli("scan", toy_scan(adsorbed("H", "fcc"), MODES), "--write", "runs")
    assert result.exit_code == 2
    assert "exists already, and differs" in result.stderr
    assert (written / "displacements.json").read_text() == index


def test_electrons_without_the_atoms_symmetry_are_refused(written):
    for path in written.glob("*/run.npz"):
        calc = newns.read(path)
        (h,), field = calc.hamiltonian, np.zeros((calc.size, calc.size))
        field[2, 5] = field[5, 2] = 0.5  # s with p_x
        blocks = [h.block(cell) + field * (not cell.any()) for cell in h.translations]
        replace(calc, hamiltonian=(LatticeMatrix.from_blocks(h.translations, blocks),)).save(path)
    with pytest.raises(newns.InputError, match="symmetry = false"):
        normal_modes(written)


def test_the_first_version_of_the_index_opens():
    index = Index.read(Path(__file__).with_name("index_1"))
    assert len(index.site.operations) == 6
    assert [step.label(index.site.atoms) for step in index.displacements] == ["H2 +x+z", "H2 -x-z"]
