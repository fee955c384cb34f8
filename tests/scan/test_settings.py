"""Scan files: their geometries, the inputs made from them, and their refusals."""

import subprocess

import ase.io
import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import newns
from newns.parallel.cluster import Cluster, job_script, read_cluster
from newns.scan.engines.cp2k_input import read_input
from newns.scan.settings import read_scan
from newns.scan.structures import same_geometry

SHIFT = 'type = "shift"\norigin = 1.2\nvalues = [1.2, 1.5, 1.9]'


def fingerprints(folder):
    scan = read_scan(folder.file)
    return [scan.engine.fingerprint(point) for point in scan.points]


def test_a_stretch_sets_the_bond_and_keeps_the_centre_of_mass(examples):
    scan = read_scan(examples / "co_stretch.toml")
    start = ase.io.read(examples / "CO_cu111.xyz")
    for value, point in zip(scan.coordinate.values, scan.points, strict=True):
        assert point.atoms.get_distance(12, 13) == approx(value)
        assert point.atoms[12:].get_center_of_mass() == approx(start[12:].get_center_of_mass())
        assert np.array_equal(point.atoms.positions[:12], start.positions[:12])


def test_a_stretch_follows_a_bond_across_the_cell_boundary(folder):
    folder.change(SHIFT, 'type = "stretch"\natoms = [0, 2]\nvalues = [1.5, 1.7]')
    folder.change("H 0.65 0.0 1.2", "H 2.3 4.5 1.2", "H_chain.xyz")
    points = read_scan(folder.file).points
    assert [p.atoms.get_distance(0, 2, mic=True) for p in points] == approx([1.5, 1.7])


def test_a_shift_gives_the_heights_and_polarises_only_the_far_points(examples):
    scan = read_scan(examples / "h_height.toml")
    heights = np.array([p.atoms.positions[12, 2] - p.atoms.positions[8, 2] for p in scan.points])
    assert heights == approx(scan.coordinate.values)
    assert [scan.engine.spins(point) for point in scan.points] == list(1 + (heights > 2.2))


def test_a_path_visits_its_corners_and_measures_its_length(folder):
    corners = "[[0, 0, 1.5], [0.3, 0.4, 1.5], [0.3, 0.4, 2.5]]"
    scan = read_scan(
        folder.change(SHIFT, f'type = "path"\nthrough = {corners}\nsteps = [1, 2]').file
    )
    assert scan.coordinate.values == approx([0, 0.5, 1, 1.5])
    assert scan.points[2].atoms.positions[2] == approx([0.3, 0.4, 2])


def test_listed_structures_are_the_points_of_the_shift_that_made_them(folder):
    expected = fingerprints(folder)
    frames = [point.atoms for point in read_scan(folder.file).points]
    ase.io.write(folder.path / "images.traj", frames)
    folder.change(SHIFT, 'type = "structures"\nfiles = ["images.traj"]')
    assert fingerprints(folder) == expected
    assert read_scan(folder.file).coordinate.values == approx([0, 0.3, 0.7])


def test_the_examples_geometries_are_those_of_the_reference_runs(examples, slab):
    for name, run in (("h_height", "H_eq"), ("co_height", "CO_eq"), ("co_stretch", "CO_eq")):
        points = read_scan(examples / f"{name}.toml").points
        assert sum(same_geometry(point.atoms, slab(run).atoms) for point in points) == 1
    assert not any(same_geometry(point.atoms, slab("CO_isp").atoms) for point in points)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("MAX_SCF 100", "MAX_SCF 500 ! more patience", "chain.inp"),
        ("METHOD BROYDEN_MIXING", "ALPHA 0.1", "chain.inp"),
        ("CUTOFF 50", "@SET E 50.0\ncutoff ${E}\n@IF ${E} == 7\nCUTOFF 7\n@ENDIF", "chain.inp"),
        ("&KIND H", "&KIND O\nBASIS_SET X\n&END\n&KIND H", "chain.inp"),
        ("[1.2, 1.5, 1.9]", "[1.9, 1.5, 1.2]", "scan.toml"),
        ('engine = "cp2k"', 'Engine = "CP2K"\ncommand = "mpirun cp2k"', "scan.toml"),
    ],
)
def test_changes_that_leave_the_result_alone_touch_no_point(folder, old, new, name):
    before = fingerprints(folder)
    assert fingerprints(folder.change(old, new, name)) == before


@pytest.mark.parametrize(
    ("old", "new", "name", "touched"),
    [
        ("CUTOFF 50", "CUTOFF 51", "chain.inp", [True, True, True]),
        ("EPS_SCF 1e-6", "EPS_SCF 1e-7", "chain.inp", [True, True, True]),
        ("1.5,", "1.6,", "scan.toml", [False, True, False]),
        ("[dft]", "[dft]\npolarised_above = 1.5", "scan.toml", [False, False, True]),
    ],
)
def test_other_changes_touch_exactly_their_points(folder, old, new, name, touched):
    before = fingerprints(folder)
    after = fingerprints(folder.change(old, new, name))
    assert [a != b for a, b in zip(before, after, strict=True)] == touched


def test_a_changed_basis_file_touches_every_point(folder):
    (folder.path / "my basis").write_text("one")
    before = fingerprints(folder.change("GTH_BASIS_SETS", '"./my basis"', "chain.inp"))
    (folder.path / "my basis").write_text("two")
    assert not set(before) & set(fingerprints(folder))


def test_a_users_optimisation_input_becomes_a_single_point_with_its_kinds(folder):
    (folder.path / "kinds.inc").write_text("&KIND Top\nELEMENT H\nBASIS_SET DZVP-GTH\n&END KIND\n")
    folder.change(
        "&FORCE_EVAL",
        "&GLOBAL\nRUN_TYPE GEO_OPT\nPRINT_LEVEL LOW\n&END\n&EXT_RESTART\n&END\n&FORCE_EVAL",
        "chain.inp",
    ).change(
        "&SUBSYS",
        "&SUBSYS\n@INCLUDE 'kinds.inc'\n&CELL\nABC 9 9 9\nPERIODIC XY\n&END\n"
        "&COORD\nSCALED\nH 0 0 0\nH .5 0 0\nTop 0 0 .2\n&END",
        "chain.inp",
    )
    scan = read_scan(folder.file)
    (folder.path / "made.inp").write_text(scan.engine.template.filled(scan.points[1]).text())
    made = read_input(folder.path / "made.inp")
    subsys = made.section("FORCE_EVAL", "SUBSYS")
    assert made.section("GLOBAL").get("RUN_TYPE") == ["ENERGY"]
    assert not made.all("EXT_RESTART")
    assert [row[0] for row in subsys.section("COORD").lines] == ["H", "H", "Top"]
    assert list(map(float, subsys.section("COORD").lines[2][1:])) == [0.65, 0, 1.5]
    assert (subsys.section("CELL").get("ABC"), subsys.section("CELL").get("PERIODIC")) == (
        None,
        ["XY"],
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \n").encode() + b"\n\n",
    ],
)
def test_how_the_files_were_saved_changes_nothing(folder, save):
    before = fingerprints(folder)
    for name in ("scan.toml", "chain.inp", "H_chain.xyz"):
        (folder.path / name).write_bytes(save((folder.path / name).read_text()))
    assert fingerprints(folder) == before


PYSCF = 'engine = "pyscf"\nbasis = "sto-3g"'
MOLECULE = 'structure = "H2.xyz"\n[coordinate]\ntype = "stretch"\nvalues = [0.7, 0.8]\n[dft]\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("structure =", "structur =", "Did you mean 'structure'"),
        ("[dft]", "[dft]\npolarized = true", "Did you mean 'polarised'"),
        ('"shift"', '"shfit"', "Did you mean 'shift'"),
        ("origin = 1.2", 'origin = "1.2"', "Give a number"),
        ("origin = 1.2", "origin = nan", "Give a number"),
        ("origin = 1.2", "origin = 1,2", "line 5"),
        ("origin = 1.2", "through = []", "'through' in [coordinate] is unknown"),
        ("[1.2, 1.5, 1.9]", "[1,2, 1,5]", "decimal points"),
        ("[1.2, 1.5, 1.9]", "[1.2, true]", "a list of numbers"),
        ("[1.2, 1.5, 1.9]", "{from = 1, to = 2, points = 1000000000}", "Give 2 to 10,000"),
        ("[1.2, 1.5, 1.9]", "[0.0, 0.6]\ndirection = [1, 0, 2]", "collide"),
        ("[1.2, 1.5, 1.9]", "[1.2, 8.0]\ndirection = [0.11, 0, 1]\natoms = 9", "no atom 9"),
        ('"H_chain.xyz"', '"chain.inp"', "not a structure"),
        ('"H_chain.xyz"', '"nothing.xyz"', "does not exist"),
        ('"chain.inp"', '"H.xyz"', "Give a CP2K input"),
        ('engine = "cp2k"\ntemplate = "chain.inp"', PYSCF, "for molecules"),
        ("[dft]", '[dft]\ncommand = "no-such-program; touch hit"', "is not found"),
        ("[dft]", '[model]\nscheme = "fix"\n[dft]', "scheme in [model]"),
        ("[dft]", "[model]\nbroadening = 0\n[dft]", "above zero"),
        ("[dft]", "[run]\nworkers = 0\n[dft]", "workers is 0"),
        ("[dft]", '[run]\nqueue = "a\\ntouch hit"\n[dft]', "queue is"),
        ("[dft]", '[run]\naccount = "$(touch hit)"\n[dft]', "account is"),
        ("[dft]", '[run]\ndirectives = ["-x\\ntouch hit"]\n[dft]', "not one option"),
        ("[dft]", '[adsorption]\nmolecules = ["H_chain.xyz", 3]\n[dft]', "list of texts"),
        ("[coordinate]", 'adopt = "runs/*"\n[coordinate]', "matches nothing"),
    ],
)
def test_bad_scan_files_are_refused_before_any_dft(folder, cli, old, new, message):
    result = cli("scan", folder.change(old, new).file)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(folder.path.rglob("point.out"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SZV-GTH", "SZV-NONE", "basis set <SZV-NONE>"),
        ("NGRIDS", "NGRIDZ", "unknown keyword NGRIDZ"),
        ("&KIND H", "&KIND O", "no &KIND H"),
        ("&END XC\n", "", "closes no open section"),
        ("&DFT", "&DFT\n@INCLUDE chain.inp", "nested"),
    ],
)
def test_bad_templates_are_refused_before_any_dft(folder, cli, program, old, new, message):
    program("cp2k.psmp")
    result = cli("scan", folder.change(old, new, "chain.inp").file)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(folder.path.rglob("point.out"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (PYSCF.replace("sto-3g", "no-such-basis"), "no-such-basis"),
        (PYSCF + '\nxc = "no-such-xc"', "no-such-xc"),
        (PYSCF.replace("sto-3g", "H S\\n1.0 1.0"), "a name that PySCF knows"),
    ],
)
def test_bad_pyscf_names_are_refused(folder, cli, settings, message):
    folder.file.write_text(MOLECULE + settings)
    result = cli("scan", folder.file, "--check")
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_check_says_that_dask_is_missing(folder, cli, monkeypatch):
    folder.file.write_text(MOLECULE + PYSCF)
    assert "distributed" not in cli("scan", folder.file, "--check").stderr
    monkeypatch.setattr("newns.scan.run.find_spec", lambda name: None)
    assert "pip install distributed" in cli("scan", folder.file, "--check").stderr


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["-p short", "-A p42", "--cpus-per-task=2", "--ntasks=4", "-t 04:00:00"]),
        ("pbs", ["-q short", "-A p42", "-l select=1:ncpus=8:mpiprocs=4:mem=2048MB"]),
    ],
)
def test_job_scripts_ask_for_the_resources_and_are_valid_shell(tmp_path, kind, lines):
    (tmp_path / "run.toml").write_text(
        f'[run]\ncluster = "{kind}"\nqueue = "short"\naccount = "p42"\nwalltime = "04:00:00"\n'
        'memory = "2GiB"\nthreads = 2\nranks = 4\nsetup = ["module load cp2k"]\n'
    )
    script = job_script(read_cluster(tmp_path / "run.toml"))
    prefix = "#SBATCH" if kind == "slurm" else "#PBS"
    assert {f"{prefix} {line}" for line in lines} <= set(script.splitlines())
    assert "#SBATCH -n 1" not in script
    assert script.rindex(prefix) < script.index("module load cp2k") < script.index("--nthreads 1")
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_a_scheduler_needs_an_address():
    with pytest.raises(newns.InputError, match="address"):
        Cluster("scheduler")


def test_no_point_restarts_from_one_whose_atoms_cp2k_wraps_differently(folder):
    scan = read_scan(folder.change("[1.2, 1.5, 1.9]", "[1.2, 3.4, 3.6, 4.0]").file)  # c = 7 Å
    families = [scan.engine.family(point) for point in scan.points]
    assert families[0] == families[1] != families[2] == families[3]


@pytest.mark.parametrize("cell", ["ABC 2.6 5 7", "A [nm] .26 0 0\nB 0 5 0\nC 0 0 7"])
def test_a_plain_xyz_file_gets_the_templates_cell(folder, cell):
    before = fingerprints(folder)
    folder.change('Lattice="2.6 0 0 0 5 0 0 0 7" pbc="T T T"', "", "H_chain.xyz")
    with pytest.raises(newns.InputError, match="no cell"):
        read_scan(folder.file)
    folder.change("&SUBSYS", f"&SUBSYS\n&CELL\n{cell}\n&END", "chain.inp")
    assert fingerprints(folder) == before


def test_only_polarised_points_start_from_the_moments_and_only_on_those_atoms(folder):
    before = fingerprints(folder)
    scan = read_scan(folder.add("polarised_above = 1.7\nmoments = { 2 = 1 }").file)
    assert fingerprints(folder)[:2] == before[:2]
    subsys = scan.engine.template.filled(scan.points[2]).section("FORCE_EVAL", "SUBSYS")
    moments = {kind.parameters[0]: kind.get("MAGNETIZATION") for kind in subsys.all("KIND")}
    assert [moments[row[0]] for row in subsys.section("COORD").lines] == [["0"], ["0"], ["1"]]
