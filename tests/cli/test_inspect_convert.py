import json
from pathlib import Path

import pytest
from toy_runs import assert_same, write

import newns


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
