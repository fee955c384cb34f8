"""A tiny real scan with SIESTA, GPAW and Quantum ESPRESSO, and what their templates mean."""

import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from pytest import approx  # noqa: PT013
from scipy.special import erf

import newns
from newns.scan.settings import read_scan
from newns.scan.store import Slot, compute, verify
from newns.units import BOHR, RYDBERG

STRUCTURE = '3\nLattice="2.6 0 0 0 4 0 0 0 5.2" pbc="T T T"\nH 0 2 2\nH 1.3 2 2\nH 0.65 2 3.2\n'
TEMPLATES = {
    "siesta": """\
SystemLabel mine  # as a user's relaxation has it
MD.TypeOfRun CG
MD.Steps 50
PAO.BasisSize SZ
MeshCutoff 60 Ry
ElectronicTemperature 3000 K
%block kgrid_Monkhorst_Pack
 3 0 0 0.0
 0 1 0 0.0
 0 0 1 0.0
%endblock kgrid_Monkhorst_Pack
MaxSCFIterations 90
""",
    "gpaw": """\
from ase.io import read
from gpaw import GPAW, FermiDirac

atoms = read("not here.xyz")
mesh = (3, 1, 1)
calc = GPAW(mode="lcao", gpts=(12, 16, 20), kpts=mesh, occupations=FermiDirac(0.3), maxiter=90)
atoms.calc = calc
print(atoms.get_potential_energy())
""",
    "qe": """\
&CONTROL
  calculation = 'relax', prefix = 'mine', outdir = '/nowhere'
/
&SYSTEM
  ibrav = 1, celldm(1) = 9.0, nat = 1, ntyp = 2, ecutwfc = 14, nbnd = 6
  occupations = 'smearing', degauss = 0.03, starting_magnetization(2) = 0.25
/
&ELECTRONS
  electron_maxstep = 90
/
&IONS
/
ATOMIC_SPECIES
  O 16.0 absent.upf
  H 1.0 H.upf
K_POINTS {automatic}
  3 1 1 0 0 0
""",
}
PROGRAMS = {"siesta": "siesta", "gpaw": "gpaw", "qe": "pw.x"}
# How each log gives the free and another energy, in which unit, and how it shows an SCF step.
LOGS = {
    "siesta": (r"siesta: FreeEng = +(\S+)", r"siesta: +Total = +(\S+)", 1.0, r"\n +scf: +\d"),
    "gpaw": (r"Free energy: +(\S+)", r"Extrapolated: +(\S+)", 1.0, r"iter: +\d"),
    "qe": (r"! +total energy += +(\S+)", r"E=F\+TS += +(\S+)", RYDBERG, r"iteration #"),
}
FORCES = {
    "siesta": (r" 3 +\S+ +\S+ +(\S+)\n(?:siesta: )?-{20}", 1.0),
    "gpaw": (r"\n  2 H +\S+ +\S+ +(\S+)\n", 1.0),
    "qe": (r"atom +3 type +1 +force = +\S+ +\S+ +(\S+)", RYDBERG / BOHR),
}


def hydrogen_psf():
    """Return a softened Coulomb potential in SIESTA's format."""
    count, a, b = 864, 0.0125, 0.0125 / 5
    r = b * np.expm1(a * np.arange(1, count + 1))
    density, down = 4 * r**2 * np.exp(-2 * r), "Down Pseudopotential follows (l on next line)"

    def table(title, values):
        rows = np.reshape(values, (-1, 4))
        return f" {title}\n" + "".join("".join(f"{x:20.11E}" for x in row) + "\n" for row in rows)

    return (
        " H  ca nrl nc  \n ATM3      made here\n"
        " 1s 1.00  r= 1.00/2p 0.00  r= 1.00/3d 0.00  r= 1.00/4f 0.00  r= 1.00/\n"
        f"   4  0{count:5}{b:20.11E}{a:20.11E}{1:20.11E}\n"
        + table("Radial grid follows", r)
        + "".join(table(f"{down}\n  {l}", -2 * erf(r / (0.4 + l / 20))) for l in range(4))
        + table("Core charge follows", 0 * r)
        + table("Valence charge follows", density)
    )


@pytest.fixture
def prepare(tmp_path, program, absent, worker):
    """prepare(engine) writes a scan of H over a chain of H, in a folder with an awkward name."""

    def write(engine, old="", new="", top="", dft="", real=False):
        folder = tmp_path / "it's $a; scan"
        folder.mkdir(exist_ok=True)
        (folder / "chain.xyz").write_text(STRUCTURE)
        assert old in TEMPLATES[engine]
        (folder / "template").write_text(TEMPLATES[engine].replace(old, new, 1))
        (folder / "H.psf").write_text(hydrogen_psf())
        (folder / "H.upf").write_text("a stand-in")
        if real:
            prefix = Path(program(PROGRAMS[engine])).resolve().parents[1]
            if engine == "qe":
                found = list(prefix.glob("share/sssp/efficiency/H.*")) or absent("no SSSP by pw.x")
                shutil.copyfile(found[0], folder / "H.upf")
        (folder / "scan.toml").write_text(
            f'structure = "chain.xyz"\nadsorbate = [2]\n{top}\n[coordinate]\ntype = "shift"\n'
            f'values = [0, 0.04]\n[dft]\nengine = "{engine}"\ntemplate = "template"\n'
            f"{dft}\n{worker}"
        )
        return folder / "scan.toml"

    return write


@pytest.mark.parametrize("engine", TEMPLATES)
def test_a_real_scan_has_the_programs_energies_and_forces(prepare, cli, engine):
    file = prepare(engine, dft='verify = "none"', real=True)
    result = cli("scan", file, "--json")
    assert result.exit_code == 0, result.stderr
    record = json.loads(result.stdout)
    logs = [Path(point["log"]).read_text() for point in record["points"]]
    runs = [newns.read(point["archive"]) for point in record["points"]]
    *patterns, unit, step = LOGS[engine]
    free, other = ([unit * float(re.findall(p, log)[-1]) for log in logs] for p in patterns)
    cold = other if engine == "gpaw" else np.mean([free, other], axis=0)
    assert [run.atoms.positions[2, 2] for run in runs] == approx([3.2, 3.24])
    assert record["columns"]["dft_energy_eV"][1] == approx(cold[1] - cold[0], abs=1e-5)
    pattern, unit = FORCES[engine]
    assert runs[1].forces[2, 2] == approx(unit * float(re.findall(pattern, logs[1])[-1]), abs=1e-4)
    assert len(re.findall(step, logs[1])) < len(re.findall(step, logs[0]))  # it was restarted
    assert not list(file.parent.rglob("attempt-*"))


@pytest.mark.parametrize("engine", TEMPLATES)
def test_a_written_input_runs_and_a_run_that_ended_unpacked_is_not_redone(prepare, engine):
    scan = read_scan(prepare(engine, real=True))
    slot = Slot.of(scan.engine, scan.points[0], scan.path.parent)
    attempt = slot.folder / "attempt-1"
    attempt.mkdir(parents=True)
    # For Quantum ESPRESSO, the scan was killed between its two programs.
    command = scan.engine.write(scan.points[0], attempt).partition("&&")[0]
    subprocess.run(command, shell=True, cwd=attempt, check=True, capture_output=True)
    with (attempt / "point.out").open("a") as log:
        log.write("the first run\n")
    assert compute(scan.engine, scan.points[0], slot, [], 1, lambda: False) is None
    assert slot.finished
    assert slot.log.read_text().endswith("the first run\n")


@pytest.mark.parametrize("engine", ["siesta", "qe", "gpaw"])
def test_a_killed_scan_stops_its_program_and_keeps_its_finished_point(prepare, cli, engine):
    file = prepare(engine, dft='verify = "none"', real=True)
    alone = file.with_name("alone.toml")  # on a worker of its own
    alone.write_text(file.read_text().partition("[run]")[0])
    points = file.with_name("scan_results") / "points"
    words = [sys.executable, "-m", "newns", "scan", alone, "--workers", "1", "-o", points.parent]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as scan:
        while not (done := [*points.glob("[!.]*.npz")]) or not [
            log for log in points.glob("*/attempt-*/point.out") if done[0].stem not in log.parts
        ]:
            assert scan.poll() is None
            time.sleep(0.005)
        family = psutil.Process(scan.pid).children(recursive=True)
        scan.kill()
    before = done[0].stat().st_mtime_ns
    record = json.loads(cli("scan", file, "--json").stdout)
    assert [point["status"] for point in record["points"]] == ["kept", "computed"]
    assert done[0].stat().st_mtime_ns == before
    assert not list(points.rglob("attempt-*"))
    left = psutil.wait_procs(family, timeout=1)[1]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)


def test_siesta_passes_over_a_cut_restart_file_and_keeps_a_sound_points_energy(prepare):
    scan = read_scan(prepare("siesta", real=True))
    first, second = (Slot.of(scan.engine, point, scan.path.parent) for point in scan.points)
    assert compute(scan.engine, scan.points[0], first, [], 1, lambda: False) is None
    verify(scan.engine, scan.points[0], first, 1, lambda: False)
    assert json.loads(first.verdict.read_text()) == {"correction": 0, "settled": True}
    first.restart.write_bytes(first.restart.read_bytes()[:50])
    assert compute(scan.engine, scan.points[1], second, [first.restart], 1, lambda: False) is None


def test_siesta_runs_the_reference_and_reports_a_point_that_does_not_converge(prepare, cli):
    file = prepare("siesta", top="reference = true\nbox = 6.0", real=True)
    record = json.loads(cli("scan", file, "--json").stdout)
    assert record["settings"]["scheme"] == "reference"
    assert newns.read(record["points"][2]["archive"]).spins == 1
    result = cli("scan", prepare("siesta", "Iterations 90", "Iterations 2"), "-o", "other")
    assert result.exit_code == 1
    assert "did not converge" in result.stderr


def fingerprint(file):
    scan = read_scan(file)
    return scan.engine.fingerprint(scan.points[0])


@pytest.mark.parametrize(
    ("engine", "old", "new", "matters"),
    [
        ("siesta", "MaxSCFIterations 90", "max_scf_iterations 500\nSCF.Mixer.Weight 0.1", False),
        ("siesta", "MeshCutoff 60 Ry", "mesh.cutoff = 60 Ry ! enough\nMeshCutoff 9 Ry", False),
        ("siesta", "60 Ry", "61 Ry", True),
        ("siesta", " 3 0 0", " 4 0 0", True),
        ("gpaw", "maxiter=90", "maxiter=200, txt='log'", False),
        ("gpaw", "not here", "elsewhere", False),
        ("gpaw", "(3, 1, 1)", "[3, 1, 1]\nmesh[0] += 1", True),
        ("qe", "electron_maxstep = 90", "mixing_beta = 0.1 ! slowly", False),
        ("qe", "'relax'", "'scf'", False),
        ("qe", "ecutwfc = 14", "ecutwfc = 15", True),
    ],
)
def test_only_what_changes_the_result_touches_a_point(prepare, engine, old, new, matters):
    assert (fingerprint(prepare(engine)) != fingerprint(prepare(engine, old, new))) == matters


@pytest.mark.parametrize("engine", TEMPLATES)
def test_how_a_template_was_saved_changes_nothing(prepare, engine):
    file = prepare(engine)
    before = fingerprint(file)
    file.with_name("template").write_bytes(TEMPLATES[engine].replace("\n", "\r\n").encode("utf-16"))
    assert fingerprint(file) == before


@pytest.mark.parametrize(
    ("engine", "dft", "lines"),
    [
        ("siesta", "moments = { 2 = 1 }", ["Spin polarized", "2 0.000\n3 1.000"]),
        ("gpaw", "moments = { 2 = 1 }", ["'magmoms': [0.0, 0.0, 1.0]", '["spinpol"] = True']),
        ("qe", "moments = { 2 = 1 }", ["starting_magnetization(2) = 0.5", "H1 0.65", "nspin = 2"]),
        ("qe", "", ["starting_magnetization(1) = 0.25", "ntyp = 1"]),
    ],
)
def test_polarised_points_start_from_their_moments(prepare, tmp_path, engine, dft, lines):
    scan = read_scan(prepare(engine, dft=f"polarised = true\n{dft}"))
    scan.engine.write(scan.points[0], tmp_path)
    text = next(tmp_path.glob("point.*")).read_text()
    assert all(line in text for line in lines)


SPECIES = "%block ChemicalSpeciesLabel\n1 {}\n%endblock ChemicalSpeciesLabel\n"
ATOMS = "%block {0}\n0 0 0 1\n%endblock {0}\n".format("AtomicCoordinatesAndAtomicSpecies")


@pytest.mark.parametrize(
    ("engine", "old", "new", "extra", "message"),
    [
        ("siesta", "", SPECIES.format("1 H_top"), {}, "H_top.psml or H_top.psf"),
        ("siesta", "", SPECIES.format("8 O"), {}, "has H, which ChemicalSpeciesLabel lacks"),
        ("siesta", "", SPECIES.format("1 H") + ATOMS, {}, "atoms H, but the structure is H3"),
        ("siesta", "", "Spin spin-orbit\n", {}, "not collinear"),
        ("siesta", "%endblock", "#", {}, "never closed"),
        ("siesta", "", "%include template\n", {}, "includes itself"),
        ("siesta", "", "", {"dft": 'command = "no-siesta; touch hit"'}, "is not found"),
        ("gpaw", "calc = GPAW", "for x in ():\n  calc = GPAW", {}, "outside any loop"),
        ("gpaw", "atoms.calc = calc", "calc.set(xc='PBE')", {}, "changes the calculator later"),
        ("gpaw", "mesh =", "mesh :", {}, "NameError"),
        ("gpaw", '"lcao"', '"fd"', {}, "no atomic orbitals"),
        ("gpaw", "print(", "print((", {}, "not Python"),
        ("qe", "H.upf", "H.pbe.upf", {}, "pseudopotential H.pbe.upf is missing"),
        ("qe", "K_P", "ATOMIC_POSITIONS\nO 0 0 0\nK_P", {}, "atoms O, but the structure is H3"),
        ("qe", "{automatic}", "crystal_b", {}, "no k-mesh"),
        ("qe", "ecutwfc", "cutoff", {}, "input of pw.x"),
        ("qe", "", "", {"top": 'bulk = "chain.xyz"'}, "plane waves do not give"),
    ],
)
def test_bad_set_ups_are_refused_before_any_dft(prepare, cli, engine, old, new, extra, message):
    file = prepare(engine, old, new, real=message in ("NameError", "no atomic orbitals"), **extra)
    result = cli("scan", file)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(file.parent.rglob("point.out"))


def test_another_programs_inputs_are_written_but_not_run(prepare, cli, tmp_path):
    file = prepare("siesta")
    file.write_text(
        file.read_text().replace(
            '"siesta"\ntemplate = "template"', '"other"\nformat = "aims"\nfiles = ["H.psf"]'
        )
    )
    assert "--write FOLDER" in cli("scan", file).stderr
    assert cli("scan", file, "--write", "runs").exit_code == 0
    assert "3.24" in (tmp_path / "runs/01_shift_0.04/geometry.in").read_text()
    assert (tmp_path / "runs/00_shift_0/H.psf").read_text() == hydrogen_psf()
