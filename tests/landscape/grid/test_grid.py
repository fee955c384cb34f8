import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from ase import Atoms
from ase.build import bcc110, fcc100, fcc110, fcc111, hcp0001

import newns
from newns import InputError
from newns.landscape.contracts import Diabatic, Potential
from newns.landscape.finite.discretize import diabatic_of
from newns.landscape.finite.hamiltonian import bordered
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.grid.plan import plan_grid
from newns.landscape.storage import read_grid
from newns.report.landscapes import grid_figure, grid_table

FORMATS = Path(__file__).parents[2] / "formats"
HEIGHTS = [0.9, 1.15, 1.4, 1.7, 2.1, 2.6]
LIFTS, BONDS = [2.2, 2.45, 2.7, 3.0], [1.05, 1.12, 1.2, 1.3]
S_AND_P = ((0, 0), (1, -1), (1, 0), (1, 1))
RNG_POINTS = np.random.default_rng(0).uniform([-1.3, -1.3, 1.3], [1.3, 1.3, 2.6], (25, 3))
TURN = np.array([[-0.5, -(0.75**0.5), 0], [0.75**0.5, -0.5, 0], [0, 0, 1]])
MIRROR = np.diag([1.0, -1, 1]) @ TURN @ np.diag([-1.0, -1, 1])


def lone(runs):
    options = {"motion": "lone", "smearing": 0.3, "kmesh": (18, 18, 1)}
    return newns.friction_tensor(runs, "golden-rule", **options)


@pytest.fixture(scope="module")
def plan(with_h):
    return plan_grid(with_h(0.3, 0.1, 2), "H", HEIGHTS, divisions=6)


@pytest.fixture(scope="module")
def atom(plan, tight_binding):
    """Twins at few points, which keeps the test quick."""
    runs = (
        (tight_binding(each.atoms), *map(tight_binding, each.twins))
        if each.point[2] == 1.7 or (each.point[2] in (0.9, 2.6) and len(each.twins) == 2)
        else tight_binding(each.atoms)
        for each in plan
    )
    return GridLandscape.from_calculations(runs, "H", broadening=1.0)


@pytest.fixture(scope="module")
def molecule(with_co, tight_binding):
    plan = plan_grid(with_co(3, 1.1), "C,O", LIFTS, bonds=BONDS, twin_step=0.002)
    shells = ((0, 0), (1, -1), (1, 1))
    runs = [[tight_binding(atoms, shells) for atoms in (each.atoms, *each.twins)] for each in plan]
    return GridLandscape.from_calculations(runs[::-1], "C,O", broadening=1.0)


@pytest.mark.parametrize(
    ("slab", "count"),
    [  # Burnside's count of the orbits of a 6×6 mesh
        (fcc111("Cu", (2, 2, 3), vacuum=6), (36 + 2 * 3 + 3 * 6) // 6),
        (fcc111("Cu", (3, 2, 3), vacuum=6, orthogonal=True), 10),
        (hcp0001("Ru", (2, 2, 4), vacuum=6), 10),
        (fcc100("Cu", (2, 2, 3), vacuum=6), (36 + 2 * 2 + 4 + 2 * 12 + 2 * 6) // 8),
        (fcc110("Cu", (2, 3, 3), vacuum=6), (36 + 4 + 2 * 12) // 4),
        (bcc110("W", (2, 2, 3), vacuum=6), (36 + 4 + 2 * 6) // 4),
    ],
)
def test_only_the_irreducible_sites_are_run(slab, count):
    atoms = slab + Atoms("H", [(0.2, 0.5, slab.positions[:, 2].max() + 2)])
    atoms.rotate(17, "z", rotate_cell=True)
    atoms.pbc = True
    atoms.translate([0.4, 0.1, 7.0])
    atoms.wrap()  # the slab now lies across the cell's top
    plan = plan_grid(atoms, "H", [1.5, 2, 2.5, 3], divisions=6)
    assert len(plan) == 4 * count
    nearest = plan[3].atoms.get_distances(-1, range(len(slab)), mic=True).min()
    assert nearest == pytest.approx(1.5)


def test_the_energy_between_the_points_is_the_true_one(atom, morse, with_h):
    zero = min(morse(with_h(*point)) for point in atom.points if point[2] == 2.6)
    exact = np.array([morse(with_h(*point)) for point in RNG_POINTS]) - zero
    error = np.sqrt(np.mean((atom.energy_at(RNG_POINTS) - exact) ** 2))
    assert error < 0.004 * np.ptp(exact)
    assert error < max(atom.leave_one_out["site_eV"], atom.leave_one_out["height_eV"]) < 0.2
    assert atom.energy_at(atom.points) == pytest.approx(atom.dft_energy, abs=1e-8)


def test_a_molecules_energy_and_masses(molecule, morse, with_co):
    exact = morse(with_co(2.58, 1.16)) - morse(with_co(3.0, 1.2))
    found = molecule.energy_at([2.58, 1.16]) - molecule.energy_at([3.0, 1.2])
    assert found == pytest.approx(exact, abs=0.01)
    assert molecule.space.masses == pytest.approx([28.01, 12.011 * 15.999 / 28.01])


def test_the_gradient_is_that_of_the_energy(atom, molecule):
    for grid, point in ((atom, [0.4, 0.25, 1.05]), (molecule, [2.5, 1.17])):
        assert isinstance(grid, Potential)
        steps = 1e-5 * np.eye(len(point))
        slopes = (grid.energy_at(point + steps) - grid.energy_at(point - steps)) / 2e-5
        assert grid.gradient_at(point) == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("turn", [TURN, MIRROR, np.eye(3)])
def test_energy_and_friction_turn_with_the_site(atom, copper, turn):
    images = RNG_POINTS @ turn.T + 1.5 * copper.cell[0] - 0.5 * copper.cell[1]
    tensors = atom.friction_tensor_at(RNG_POINTS)
    assert atom.energy_at(images) == pytest.approx(atom.energy_at(RNG_POINTS), abs=1e-8)
    assert atom.friction_tensor_at(images) == pytest.approx(turn @ tensors @ turn.T, abs=1e-8)
    assert np.linalg.eigvalsh(tensors).min() >= 0
    assert abs(tensors[:, 0, 1]).max() > 0.01 * tensors.max()


def test_the_tensor_at_an_image_is_that_of_runs_made_there(atom, plan, with_h, tight_binding):
    for twins in (2, 3):
        each = next(p for p in plan[6:] if len(p.twins) == twins and p.point[2] == 1.7)
        point = TURN @ each.point
        steps = 0.005 * np.r_[np.eye(3), -np.eye(3)]
        exact = lone([tight_binding(with_h(*point + step)) for step in steps]).cartesian[-3:, -3:]
        assert atom.friction_tensor_at(point) == pytest.approx(exact, abs=0.05 * exact.max())


def test_a_molecules_tensor_is_that_of_its_two_modes(molecule, with_co, tight_binding):
    def rate(step):
        pair = [with_co(*np.add([2.45, 1.12], share * np.array(step))) for share in (0, 1)]
        return lone([tight_binding(a, ((0, 0), (1, -1), (1, 1))) for a in pair]).tensor[0, 0]

    tensor, roots = molecule.friction_tensor_at([2.45, 1.12]), np.sqrt(molecule.space.masses)
    for step in ([0.002, 0], [0, 0.002], [0.001, 0.001]):
        along = roots * step / np.linalg.norm(roots * step)
        assert along @ tensor @ along == pytest.approx(rate(step), rel=0.03)


def test_the_model_between_the_points_is_the_true_one(with_h, tight_binding):
    plan = plan_grid(with_h(0, 0, 2), "H", HEIGHTS[2:], divisions=6, twin_step=None)
    runs = [tight_binding(each.atoms, S_AND_P) for each in plan]
    grid = GridLandscape.from_calculations(runs, "H", broadening=1.0)
    point = [-0.9, 0.35, 1.85]
    exact = newns.build(tight_binding(with_h(*point), S_AND_P), "H", broadening=1.0)
    delta = exact.delta([0.0])
    assert abs(delta[0, 0, 0, 1]) > 0.02 * delta.max()
    assert grid.delta_at(point, [0.0]) == pytest.approx(delta, abs=0.005 * delta.max())
    assert grid.h_eff_at(point) == pytest.approx(exact.h_eff, abs=2e-3)
    assert grid.s_eff_at(point) == pytest.approx(exact.s_eff, abs=1e-9)
    assert grid.bare_potential_at(grid.points) == pytest.approx(grid.bare_potential, abs=1e-8)
    with pytest.raises(InputError, match="orbitals mix"):
        diabatic_of(grid, 40)
    with pytest.raises(InputError, match="no displaced twins"):
        grid.friction_tensor_at(point)


@pytest.mark.parametrize(("name", "point"), [("atom", [0.5, 0.3, 1.6]), ("molecule", [2.6, 1.15])])
def test_the_finite_form_has_the_ground_state_and_its_slopes(request, name, point):
    grid, point = request.getfixturevalue(name), np.array(point)
    finite = diabatic_of(grid, 30)
    assert isinstance(finite, Diabatic)
    terms = bare, block, couplings = finite.terms_at(point)
    levels = np.linalg.eigvalsh(bordered(block[0], couplings[0], finite.bath_energies))
    filled = finite.degeneracy * levels[0, : finite.electrons[0]].sum() - finite.reference_energy
    assert bare[0] + filled == pytest.approx(grid.energy_at(point), abs=1e-3)
    for axis, step in enumerate(1e-5 * np.eye(len(point)), 1):
        pairs = zip(
            terms, finite.terms_at(point + step), finite.terms_at(point - step), strict=True
        )
        for term, above, below in pairs:
            assert term[axis] == pytest.approx((above[0] - below[0]) / 2e-5, abs=1e-6)


def test_the_finite_form_has_the_models_green_function(molecule):
    finite, point = diabatic_of(molecule, 240), 5
    _, block, couplings = finite.terms_at(molecule.points[point])
    h = bordered(block[0, 0], couplings[0, 0], finite.bath_energies)
    green = np.linalg.inv((0.5 + 1j) * np.eye(len(h)) - h)[:3, :3]
    exact = np.linalg.inv(molecule.models[point].q([0.5 + 2j])[0, 0])
    assert green == pytest.approx(exact, abs=0.01 * abs(exact).max())


def test_cores_need_no_runs_and_set_a_ceiling(with_h, tight_binding, morse):
    plan = plan_grid(with_h(0, 0, 2), "H", np.arange(0.2, 2.5, 0.3), divisions=6, twin_step=None)
    assert min(each.atoms.get_distances(-1, range(8), mic=True).min() for each in plan) > 0.89
    grid = GridLandscape.from_calculations([tight_binding(each.atoms) for each in plan], "H")
    zero = morse(plan[0].atoms) - grid.dft_energy[0]
    assert grid.space.ceiling == pytest.approx(morse(with_h(0.87, 0, 0.2)) - zero, abs=0.5)
    assert grid.space.ceiling < grid.energy_at([0, 0, 0.3]) < 1e3
    assert grid.energy_at([1.1, 0.3, 0.4]) == pytest.approx(
        morse(with_h(1.1, 0.3, 0.4)) - zero, abs=0.03
    )


def test_a_saved_grid_gives_the_same_numbers_and_figures(atom, molecule, tmp_path):
    for grid in (replace(atom, models=(), doubts=("<b>",)), molecule):
        grid.save(tmp_path / "grid.h5")
        loaded = read_grid(tmp_path / "grid.h5")
        assert loaded.warnings == grid.warnings
        for name, column in grid.table().items():
            assert loaded.table()[name] == pytest.approx(column, abs=1e-9)
        assert "<b>Warning" not in loaded._repr_html_()
        assert grid_table(loaded).rows[0][1] == pytest.approx(grid.leave_one_out["height_eV"])
        assert sum(bool(axis.get_title("left")) for axis in grid_figure(loaded).axes) in (3, 8)


def test_a_file_of_version_1_opens_and_a_damaged_one_is_named(molecule, tmp_path):
    stored = read_grid(FORMATS / "grid-1.h5")
    assert stored.energy_at([2.5, 1.17]) == pytest.approx(molecule.energy_at([2.5, 1.17]))
    copy = shutil.copy(FORMATS / "grid-1.h5", tmp_path / "broken.h5")
    with h5py.File(copy, "r+") as file:
        del file["friction"]
    with pytest.raises(InputError, match=r"broken\.h5.*damaged"):
        read_grid(copy)


def test_the_shipped_grids_reach_their_stated_ends():
    h, co = newns.example_landscape("H_grid"), newns.example_landscape("CO_grid")
    assert h.energy_at([[0.3, 0.2, 4.0], [0, 0, -3.1]])[0] == pytest.approx(0, abs=2e-3)
    assert np.isfinite(co.energy_at([[2.1, 0.98], [5.0, 1.45]])).all()
    # FHI-aims gives 0.54 and 0.47 ps for a lone H at the fcc site (Trenins and Rossi).
    lifetimes = 1 / np.diag(h.friction_tensor_at([1.278, 0.738, 0.9]))
    assert lifetimes == pytest.approx([0.47, 0.47, 0.54], rel=0.25)


def test_a_coarse_grid_is_warned_of(with_h, tight_binding):
    plan = plan_grid(with_h(0, 0, 2), "H", [0.9, 1.8, 2.7, 3.6], divisions=2, twin_step=None)
    runs = [replace(tight_binding(p.atoms), total_energy=np.sin(3 * p.point[2])) for p in plan]
    with pytest.warns(newns.NewnsWarning, match="too coarse: leaving out one height"):
        GridLandscape.from_calculations(runs, "H")


def test_a_peak_of_friction_that_only_the_splines_have_is_warned_of():
    grid = newns.example_landscape("H_grid")
    assert not any("rises to" in doubt for doubt in grid.warnings)
    # A steep flank, with no twin in the long gap behind it, as beside an onset of spin.
    heights = grid.points[grid.twinned, 2]
    kept = (heights < 2.1) | (heights == 4)
    friction = grid.friction * np.where(heights == 2, 10, 1)[:, None, None]
    steep = replace(grid, twinned=grid.twinned[kept], friction=friction[kept])
    assert any("rises to" in doubt and "height 3" in doubt for doubt in steep.warnings)


def test_bad_grids_are_refused(with_co, with_h, tight_binding, molecule):
    full = [tight_binding(with_co(height, bond)) for height in LIFTS for bond in BONDS]
    tilted, dented = with_co(2.2, 1.05), with_co(2.2, 1.05)
    tilted.positions[-1, 0] += 0.3
    dented.positions[4, 2] += 0.1
    up, out = tight_binding(with_co(2.22, 1.05)), tight_binding(with_co(2.2, 1.07))
    equivalent = [with_h(*TURN @ [0.7, 0, 2]), *(with_h(x, 0, z) for x in (0, 0.7) for z in LIFTS)]
    equivalent[0].positions[-1, 2] = LIFTS[0]
    for runs, message in [
        (full[:5] + full[6:], r"1 hole\(s\), at height 2.45, bond 1.12 Å"),
        (full[:12], r"3 distinct height\(s\)"),
        ([*full, full[3]], "points 3 and 16 are the same"),
        (map(tight_binding, equivalent), "equivalent by symmetry"),
        ([*full[1:], tight_binding(tilted)], r"point 15: atom \d \([CO]\) has moved"),
        ([*full[1:], tight_binding(dented)], r"atom 4 \(Cu\) has moved"),
        ([(full[0], up), *full[1:]], "one along each of height and bond"),
        ([(full[0], up, out), *full[1:]], "do not span the grid"),
        ([*full[1:], replace(full[0], kmesh=(3, 3, 1))], "their k-mesh"),
    ]:
        with pytest.raises(InputError, match=message):
            GridLandscape.from_calculations(runs)
    with pytest.raises(InputError, match=r"bond 1\.4 Å is outside"):
        molecule.energy_at([2.5, 1.4])
    with pytest.raises(InputError, match="holds no models"):
        diabatic_of(replace(molecule, models=()), 40)


def test_bad_plans_are_refused(with_h, with_co, copper):
    atom, molecule = (with_h(0, 0, 2), "H"), (with_co(3, 1.1), "C,O")
    for (atoms, adsorbate), heights, options, message in [
        (atom, LIFTS, {"bonds": BONDS}, "bonds for a diatomic"),
        (molecule, LIFTS, {"divisions": 3}, "bonds for a diatomic"),
        (atom, LIFTS, {"divisions": 1000}, "Give 2 to"),
        (atom, LIFTS, {"sites": [[0, 0], copper.cell[0, :2] / 2]}, "sites are equal"),
        (atom, LIFTS, {"sites": [0, 1]}, r"list of \[x, y\]"),
        (atom, [1, 2, "x"], {"divisions": 3}, "list of numbers"),
        (atom, [1, 2, 3, 30], {"divisions": 3}, "more vacuum"),
        (molecule, LIFTS, {"bonds": BONDS, "twin_step": 0.2}, "at most"),
        ((molecule[0], [7, 8, 9]), LIFTS, {"bonds": BONDS}, "has 3 atoms"),
    ]:
        with pytest.raises(InputError, match=message):
            plan_grid(atoms, adsorbate, heights, **options)


@pytest.mark.filterwarnings("ignore::newns.NewnsWarning")  # a short, coarse toy
@pytest.mark.parametrize("name", ["atom", "molecule"])
def test_electrons_move_on_a_grid_and_keep_the_total_energy(request, name):
    grid = request.getfixturevalue(name)
    options = {"start": "beam", "energy": 0.2, "count": 1, "duration": 10, "temperature_K": 0}
    adiabatic = newns.run_trajectories(grid, "born-oppenheimer", **options)
    for method in ("ehrenfest", "iesh"):
        found = newns.run_trajectories(grid, method, bath=18, **options)
        assert found.energy_error < 2e-3
        assert found.means["height_A"] == pytest.approx(adiabatic.means["height_A"], abs=5e-3)


def test_the_onset_of_spin_is_warned_of(with_co, tight_binding):
    def run(height, bond):
        restricted = tight_binding(with_co(height, bond))
        other = tight_binding(with_co(height + 1, bond)).hamiltonian * (height > 2.5)
        return replace(restricted, hamiltonian=restricted.hamiltonian + other)

    with pytest.warns(newns.NewnsWarning, match=r"sets in between heights of 2\.45 and 2\.7 Å"):
        GridLandscape.from_calculations([run(height, bond) for height in LIFTS for bond in BONDS])


def test_a_models_friction_is_judged_in_each_coordinate(molecule, with_co, tight_binding):
    point, steps = 5, 1e-3 * np.eye(2)
    shells, own = ((0, 0), (1, -1), (1, 1)), []
    for step in steps:
        pair = [tight_binding(with_co(*molecule.points[point] + s), shells) for s in (-step, step)]
        own.append(newns.friction(*(newns.build(run, broadening=1.0) for run in pair), "channels"))
    found = molecule.model_friction()[point]
    assert found == pytest.approx([each.rate for each in own], rel=0.05)
    off = molecule.model_friction()[:, None] * np.diag([1.5, 2.5])
    (doubt,) = replace(molecule, friction=off).model_doubts()
    assert "friction in bond is under half" in doubt
