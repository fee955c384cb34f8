"""The lifetimes to quote and their intervals, against exact half-crystals and real runs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from crystals import covariant_crystal, surface_with_atom
from half_crystals import Cubic
from solvable_surface import random_crystals

import newns
from newns.analysis.convergence.comparison import compare_friction
from newns.analysis.convergence.lifetimes import lifetimes
from newns.electronic.lattice import LatticeMatrix
from newns.report.charts import chart_figure
from newns.report.lifetimes import lifetime_chart, lifetime_table

pytestmark = pytest.mark.filterwarnings("ignore:The cell is too small", "ignore:A slab has")
SLABS = [Cubic().slab(shift, layers=3) for shift in (-0.01, 0.01)]


def hydrogen(*move):
    atoms = surface_with_atom(111, "fcc")
    atoms.positions[-1] += 0.001 * np.array(move)
    return covariant_crystal(atoms)


@pytest.fixture(scope="module")
def star():
    return [hydrogen(*move) for move in ((1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1))]


def test_a_smearing_that_hides_a_half_crystals_features_is_halved_and_covered():
    crystal = random_crystals(2, seed=0)[1]
    result = lifetimes(crystal.pair(layers=3)).of("lone")
    assert result.smearings[1] < 0.3
    assert abs(math.log(result.rate / crystal.lone_rate())) < result.errors["smearing"] < 0.4
    assert result.errors["join"] < 1e-6  # its slab is cut from its bulk


def test_the_interval_covers_the_change_with_the_depth_of_the_join():
    bulk, slabs = newns.example("layers/Cu_bulk"), [newns.example(f"layers/H_4_z{s}") for s in "mp"]
    crystals = [newns.semi_infinite(slab, bulk) for slab in slabs]
    result = lifetimes(crystals, kmeshes=[3, 4]).of("lone")
    higher = [crystal.joined_at(crystal.depth - 0.5) for crystal in crystals]
    change = math.log(newns.golden_rule_friction(*higher, 3, 0.3).lifetime / result.table[0, 1])
    assert 1e-3 < abs(change) < result.errors["join"]


def test_a_motion_that_is_felt_at_the_join_is_warned_of():
    def moved(shift, layer):
        """The slab's level in one layer follows the adsorbate."""
        run = Cubic().slab(shift, layers=4)
        heights = run.atoms.positions[run.orbitals.atom, 2]
        there = np.diag(heights == np.unique(heights)[layer]) * 20 * shift
        (own,) = run.hamiltonian
        blocks = (own.block(cell) + there * (not cell.any()) for cell in own.translations)
        changed = LatticeMatrix.from_blocks(own.translations, blocks)
        return newns.semi_infinite(replace(run, hamiltonian=(changed,)), Cubic().bulk())

    with pytest.warns(newns.NewnsWarning, match="depth of the join leaves a lifetime"):
        result = lifetimes([moved(shift, 1) for shift in (-0.01, 0.01)], kmeshes=[6]).of("lone")
    assert result.high > 2 * result.lifetime


def test_modes_that_span_the_runs_become_the_tensors_axes(star):
    modes = np.zeros((2, len(star[0].atoms), 3))
    modes[:, -1] = [[0.6, 0, 0.8], [0.8, 0, -0.6]]
    options = {"kmeshes": [6], "uncertainty": False}
    plain, turned = lifetimes(star, **options), lifetimes(star, directions=modes, **options)
    assert turned.tensor.directions == pytest.approx(modes)
    assert turned.tensor.rates == pytest.approx([each.rate for each in turned])
    assert turned.tensor.cartesian == pytest.approx(
        plain.tensor.cartesian, abs=1e-6 * plain.tensor.rates.max()
    )


def test_lone_hydrogen_on_copper_has_the_lifetime_of_a_cell_four_times_as_wide(slab):
    result = lifetimes([slab("H_zm"), slab("H_zp")], kmeshes=[6, 9]).of("lone")
    fhi_aims = 1 / 1.844  # Trenins and Rossi, arXiv 2412.15014: one H on 4×4×6 Cu(111)
    assert result.lifetime == pytest.approx(fhi_aims, rel=0.25)
    assert fhi_aims / 2.5 < result.low < fhi_aims < result.high < 2.5 * fhi_aims
    assert result.linewidth == pytest.approx(0.658212 / result.lifetime)  # ħ in meV ps
    assert result.warnings == ()


def test_the_values_are_the_golden_rules_and_the_errors_their_changes():
    def rule(mesh, smearing, **question):
        return newns.golden_rule_friction(
            *SLABS, mesh, smearing, temperature_K=500, **question
        ).rate

    options = {"quantum": 0.2, "kmeshes": [6, 9], "temperature_K": 500}
    lone, layer = lifetimes(SLABS, **options)
    assert lone.rate == pytest.approx(rule(9, 0.3, motion="lone"))
    assert layer.rate == pytest.approx(rule(9, 0.6, motion="in-phase", quantum=0.2))
    for other in (rule(6, 0.3, motion="lone"), rule(9, 0.2, motion="lone")):
        assert lone.low < 1 / other < lone.high
    assert lone.errors["mesh"] >= abs(math.log(rule(6, 0.3, motion="lone") / lone.rate))
    assert (set(lone.errors), set(layer.errors)) == (
        {"mesh", "smearing", "cell"},
        {"mesh", "smearing"},
    )
    bare = lifetimes(SLABS, uncertainty=False, **options).of("lone")
    assert (bare.rate, bare.low, bare.high) == pytest.approx((lone.rate, 0, math.inf))


def test_a_slab_says_that_its_in_phase_lifetime_needs_the_bulk():
    runs = [newns.example(f"layers/H_4_z{side}") for side in "mp"]
    with pytest.warns(newns.NewnsWarning, match="Add a run of the bulk"):
        result = lifetimes(runs, motion="in-phase", quantum=0.13, kmeshes=[18]).of("in-phase")
    assert result.low < 2.25 < result.high  # nine layers on the bulk


def test_each_mode_gets_its_own_direction_and_quantum(star):
    modes = np.zeros((2, 3, 3))
    modes[:, -1] = (3, 0, 4), (0, 0, 1)
    found = lifetimes(star, directions=modes, quantum=[0.5, 0.1], kmeshes=[4, 6])
    for mode, (move, quantum) in enumerate((((0.6, 0, 0.8), 0.5), ((0, 0, 1), 0.1))):
        pair = hydrogen(*-np.array(move)), hydrogen(*move)
        expected = newns.golden_rule_friction(*pair, 6, motion="in-phase", quantum=quantum)
        assert found.of("in-phase", mode).rate == pytest.approx(expected.rate, rel=1e-3)
    assert found.of("lone", 1).rate == pytest.approx(found.tensor.cartesian[-1, -1])
    assert found.of("lone", 1).mode == "H z"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"motion": "in-phase"}, "Give the quantum"),
        ({"damping": 0.01}, "Give the quantum"),
        ({"quantum": [0.1, 0.2, 0.3]}, "3 quanta"),
        ({"quantum": math.nan}, "finite"),
        ({"smearing": 0}, "smearing"),
        ({"kmeshes": []}, "0 k-meshes"),
        ({"names": ["one"]}, "1 names"),
        ({"directions": np.ones((1, 3))}, "shape"),
        ({"directions": [[[0, 0, 0], [0, 0, 0], [0, 1, 0]]]}, "leaves the directions"),
    ],
)
def test_a_question_without_an_answer_is_refused(star, options, message):
    with pytest.raises(newns.InputError, match=message):
        lifetimes(star, **options)


def test_converge_and_the_report_show_the_same_number():
    found = lifetimes(SLABS, kmeshes=[6, 9])
    result, followed = found.of("lone"), newns.converge(SLABS, motion="lone", kmeshes=[6, 9])
    assert (followed.value, followed.low, followed.high) == (
        result.lifetime,
        result.low,
        result.high,
    )
    assert not followed.converged
    assert result.largest_error in followed.verdict
    assert result.summary() in lifetime_table(found).rows[0]
    drawn = chart_figure([lifetime_chart(result)]).axes[0].lines
    assert [line.get_ydata()[-1] for line in drawn[1::2]] == [result.lifetime, result.low]


@pytest.mark.filterwarnings("ignore:The broadening", "ignore:Terms within one band")
def test_a_temperature_past_the_lone_rules_limit_leaves_the_other_formulas():
    with pytest.warns(newns.NewnsWarning, match="There is no lone lifetime here"):
        found = compare_friction(SLABS, temperature_K=5e4, adsorbate="H", uncertainty=False)
    assert found.lifetimes is None
    assert found.formulas[0].friction.rates[0] > 0
