import json

import numpy as np
import pytest
from crystals import covariant_crystal, surface_with_atom
from solvable_surface import Surface

import newns

SURFACE = Surface.random(0)


@pytest.fixture
def run(cli):
    """run(...) is a command's JSON, in a folder with a few runs and models."""
    for name, height in (("eq", 0), ("down", -0.01), ("up", 0.01)):
        SURFACE.calculation(height).save(f"{name}.npz")
    newns.semi_ellipse(-5, 1, 1).save("chain.h5")
    return lambda *words: json.loads(cli(*words, "--json").stdout)


def test_energy_prints_the_closed_form_and_a_quick_interval_around_the_truth(run):
    found = run("energy", "eq.npz", "--table", "eta.csv", "--figure", "eta.png")
    assert found["hybridization_energy"] == pytest.approx(
        SURFACE.measure("energy", [0], 6)[0], abs=1e-4
    )
    quick = found["quick_uncertainty"]
    assert quick["low"] < SURFACE.truth("energy") < quick["high"]
    energies, eta = np.loadtxt("eta.csv", delimiter=",", skiprows=1).T
    assert eta[energies == 0] == pytest.approx(SURFACE.measure("eta", [0.272114], 6))


def test_energy_of_one_orbital_adds_the_binding_energy_of_both_spins(run, cli):
    assert run("energy", "chain.h5")["binding_energy"] == pytest.approx(2 * -0.091579, abs=2e-6)
    assert "-0.18316" in cli("energy", "chain.h5").stdout


def test_dynamics_starts_from_a_filled_level(run, cli):
    found = run("dynamics", "chain.h5", "--points", 5, "--table", "p.csv", "--figure", "p.png")
    expected = newns.populations(newns.semi_ellipse(-5, 1, 1), found["times_fs"])
    assert found["populations"] == pytest.approx(expected)
    assert np.loadtxt("p.csv", delimiter=",", skiprows=1)[:, 1] == pytest.approx(expected[:, 0])
    assert "exp(−t/1.21 fs)" in cli("dynamics", "eq.npz").stdout
    assert "damps" not in cli("dynamics", "eq.npz", "--broadening", 0).stdout


def test_friction_of_runs_and_of_saved_models_agree(run, cli):
    found = run("friction", "down.npz", "up.npz", "--table", "rates.csv")["results"]
    expected = SURFACE.measure("lifetime", np.array([0.272114]), 6)[0] ** -2
    assert [row["method"] for row in found] == ["phase", "channels", "golden-rule"]
    assert found[0]["lifetime_ps"] == pytest.approx(expected)
    for name in ("down", "up"):
        cli("build", f"{name}.npz", "-o", f"{name}.h5")
    saved = run("friction", "down.h5", "up.h5", "--mass", "H=2.016")["results"]
    assert saved[0]["lifetime_ps"] == pytest.approx(2 * expected)


def test_friction_warns_once_of_what_both_geometries_share(run):
    SURFACE.calculation(0.3).save("far.npz")
    found = run("friction", "down.npz", "far.npz", "--broadening", 0.001, "--no-uncertainty")
    assert sum("too small for this k-mesh" in text for text in found["warnings"]) == 1


def test_friction_of_models_without_a_structure_takes_a_step(run):
    models = newns.wide_band(0.1, 0.3), newns.wide_band(0.12, 0.3)
    for index, model in enumerate(models):
        model.save(f"{index}.h5")
    found = run("friction", "0.h5", "1.h5", "--mass", 2, "--distance", 0.01)["results"][0]
    assert found["rate_per_ps"] == pytest.approx(newns.friction(*models, mass=2, step=0.01).rate)


def test_friction_prints_a_tensor_and_marks_what_symmetry_hides(cli):
    for index, move in enumerate(0.01 * np.array([(1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1)])):
        atoms = surface_with_atom(111, "fcc")
        atoms.positions[-1] += move
        covariant_crystal(atoms).save(f"{index}.npz")
    result = cli("friction", *(f"{i}.npz" for i in range(4)), "--no-uncertainty")
    assert result.stdout.count("0 by symmetry") == 4
    assert "frontier" in result.stdout
    assert "H x | H z" in result.stdout
    assert "vanishes by symmetry" in result.stderr


def test_converge_prints_its_table_and_verdict(run, cli):
    words = (
        "converge",
        "down.npz",
        "up.npz",
        "--kmeshes",
        "4, 6x6",
        "--broadenings",
        "0.2,0.4,0.8",
    )
    found = run(*words, "--figure", "c.png", "--table", "c.csv")
    assert found["table"][1] == pytest.approx(SURFACE.measure("lifetime", [0.2, 0.4, 0.8], 6) ** -2)
    assert found["verdict"] in cli(*words).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("energy eq.npz --temperature -1", "temperature"),
        ("dynamics eq.npz --duration -1", "duration"),
        ("dynamics eq.npz --excite 0 7", "no orbital 7"),
        ("dynamics eq.npz --spin 1", "restricted"),
        ("dynamics eq.npz --broadening -1", "broadening"),
        ("friction eq.npz", "two geometries"),
        ("friction eq.npz eq.npz", "same geometry"),
        ("friction eq.npz chain.h5", "belong together"),
        ("friction eq.npz up.npz --mass H=-1", "mass of H"),
        ("friction eq.npz up.npz --mass H=2,014", "sets no mass"),
        ("friction eq.npz up.npz --mass N=14", "no element"),
        ("friction eq.npz up.npz --distance 0.1", "give the step"),
        ("converge chain.h5", "needs the DFT run"),
        ("converge eq.npz --broadenings 0,1;0,2", "with points"),
        ("converge eq.npz up.npz --quantity energy", "one geometry"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, cli, words, message):
    result = cli(*words.split())
    assert result.exit_code == 2
    assert message in result.stderr.splitlines()[-1]
