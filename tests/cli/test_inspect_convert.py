import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from toy_bands import first_bands
from toy_runs import assert_same, write

import newns
from newns.analysis.band_inspection import inspect_bands


def test_inspect_says_what_was_found_and_assumed(cli, tmp_path):
    write("tshs1", tmp_path, spins=2)
    shown = cli("inspect", ".").stdout
    for words in (
        "TSHS version 1",
        "polarised",
        "4×3×1",
        "-4.25000 eV",
        "2s1p1d",
        "shells Li sspd",
    ):
        assert words in shown
    record = json.loads(cli("inspect", ".", "--json").stdout)
    assert (record["orbitals"], record["spins"], record["adsorbate"]) == (24, 2, [2])


def test_inspect_counts_the_electrons_and_warns_of_a_wrong_fermi_level(cli, shared):
    run = shared / "samples/siesta/si_deeph"
    right = json.loads(cli("inspect", run, "--json").stdout)
    assert right["checks"]["electrons"] == pytest.approx(8, abs=0.01)
    assert not right["warnings"]
    assert "but the run has 8" in cli("inspect", run, "--fermi-energy", 0).stderr


def test_inspect_describes_a_table_and_a_saved_model(cli):
    newns.wide_band(0.0, 1.0).save("model.h5")
    assert "saved model" in cli("inspect", "model.h5").stdout
    cli("show", "model.h5", "--table", "pdos.csv", "--points", 77)
    assert json.loads(cli("inspect", "pdos.csv", "--json").stdout)["energies"] == 77


@pytest.mark.parametrize(("name", "end"), [("H_height", "3.2 Å"), ("H_grid", "4 Å")])
def test_inspect_gives_a_landscapes_range_with_or_without_models(cli, name, end):
    landscape = newns.example_landscape(name)
    (landscape if name == "H_height" else replace(landscape, models=())).save("saved.h5")
    record = json.loads(cli("inspect", "saved.h5", "--json").stdout)
    assert record["range"].startswith("height")
    assert record["range"].endswith(end)
    assert record["friction"] == "lone golden rule"


@pytest.mark.parametrize("name", ["hsx0", "wannier90"])
def test_a_converted_run_is_the_same_run(cli, tmp_path, name):
    (run := tmp_path / "my.run").mkdir()
    write(name, run, spins=2)
    assert json.loads(cli("convert", run, "--json").stdout)["output"] == "my.run.npz"
    archive = newns.read("my.run.npz")
    assert_same(archive, newns.read(run), 1e-12)
    assert archive.notes == newns.read(run).notes


@pytest.mark.parametrize(
    "words",
    [
        ("convert", "absent", "-o", "kept.npz"),
        ("convert", "cut.HSX", "-o", "kept.npz"),
        ("convert", "toy.HSX", "-o", "kept.h5"),
        ("convert", "kept.HSX"),
        ("convert", "kept.npz", "-o", "kept.npz"),
        ("inspect", "absent"),
        ("inspect", "cut.HSX"),
        ("inspect", "kept.npz"),
        ("inspect", "toy.HSX", "--fermi-energy", "nan"),
    ],
)
def test_bad_input_exits_2_in_one_line_and_leaves_the_output(cli, tmp_path, words):
    write("hsx1", tmp_path)
    Path("cut.HSX").write_bytes(Path("toy.HSX").read_bytes()[:999])
    Path("kept.HSX").symlink_to("toy.HSX")
    Path("kept.npz").write_text("kept")
    result = cli(*words)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert Path("kept.npz").read_text() == "kept"


def test_a_plane_wave_run_shows_its_missing_weight_and_converts(cli, slab_file):
    run = slab_file("programs/qe")
    assert cli("convert", run).exit_code == 0
    checks = json.loads(cli("inspect", "qe.npz", "--json").stdout)["checks"]
    assert checks["electrons"] == pytest.approx(58, abs=0.01)
    assert checks["missing_weight"] == {"H 1s": pytest.approx(0.014, abs=0.002)}
    printed = re.findall(r"total charge = +([\d.]+), s", (run / "proj.out").read_text())
    charges = [sum(shell[0] for shell in atom.values()) for atom in checks["lowdin_charges"]]
    assert charges == pytest.approx(list(map(float, printed)), abs=1e-4)
    shown = cli("inspect", "qe.npz", "--adsorbate", "0").stdout
    assert all(words in shown for words in ("Cu 3s", "Cu 4s", "Cu 3dxy", "Bands to ask for"))


def test_the_bands_that_inspect_asks_for_are_enough(slab):
    run, atoms = slab("programs/qe_co"), np.array([3, 4])
    wanted = inspect_bands(first_bands(run, 24), atoms).bands_to_ask_for
    assert 24 < wanted <= run.count
    assert first_bands(run, wanted).reach > 8


@pytest.mark.parametrize(
    "words",
    [
        ("build",),
        ("show",),
        ("energy",),
        ("dynamics", "--excite", 0, 0),
        ("analyze",),
        ("export", "-o", "out.h5"),
        ("report",),
    ],
    ids=lambda words: words[0],
)
def test_a_plane_wave_run_goes_through_the_commands(cli, slab_file, words):
    result = cli(*words, slab_file("programs/qe"), "--json")
    assert (result.exit_code, json.loads(result.stdout)["warnings"]) == (0, [])
