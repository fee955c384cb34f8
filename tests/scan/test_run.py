"""Real scans: CP2K and PySCF on real worker processes, interrupted in every way."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from pytest import approx  # noqa: PT013

import newns
from newns.parallel.cluster import Cluster, connect
from newns.scan.execution import Chain
from newns.scan.run import run_scan
from newns.scan.settings import read_scan
from newns.scan.store import Slot, compute
from newns.series.adsorption import adsorption_energy
from newns.units import HARTREE

# The toy is too coarse for every model and lifetime, which rightly say so. Its points are sound.
pytestmark = pytest.mark.filterwarnings(
    "ignore:(?!.*(forces give|converged falsely|is not converged)):newns.NewnsWarning",
)

# Stands before CP2K. It records each SCF run, and holds or spoils those whose height it is told.
WRAPPER = """\
#!/bin/bash
here=$(dirname "$0")
grep -q "RUN_TYPE NONE" point.inp && exec cp2k.psmp "$@"
height=$(awk '$1 == "H" {z = $4 + 0} END {print z}' point.inp)
echo "$height $$" >> "$here/started"
while [ -e "$here/hold-$height" ]; do sleep 0.05; done
[ -e "$here/spoil-$height" ] && sed -i "s/MAX_SCF 100/MAX_SCF 1/" point.inp
exec cp2k.psmp "$@"
"""


@pytest.fixture(scope="module")
def scheduler(program):
    """The [run] table of one running scheduler with one worker, which the tests share."""
    program("cp2k.psmp")
    with connect(Cluster(workers=1)) as client:
        yield f'[run]\naddress = "{client.scheduler.address}"'


def wrapped(folder):
    (folder.path / "wrapper").write_text(WRAPPER)
    (folder.path / "wrapper").chmod(0o755)
    (folder.path / "started").touch()
    return folder.add('command = "./wrapper"')


def started(folder):
    rows = map(str.split, (folder.path / "started").read_text().splitlines())
    return [(float(height), int(pid)) for height, pid in rows]


def until(condition):
    deadline = time.monotonic() + 180  # only so that a fault cannot hang the suite
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def launch():
    processes = []

    def start(folder):
        words = [sys.executable, "-m", "newns", "scan", folder.file, "--workers", "1"]
        processes.append(subprocess.Popen(words, stdout=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def statuses(result):
    return [point["status"] for point in json.loads(result.stdout)["points"]]


@pytest.fixture(scope="module")
def finished(make_folder, scheduler):
    folder = make_folder().add("polarised_above = 1.7\nmoments = { 2 = 1 }")
    folder.add(f'[adsorption]\nmolecules = ["H.xyz", "H2.xyz"]\nbox = 5.0\n{scheduler}')
    return folder, run_scan(read_scan(folder.file), folder.results)


def logged_energy(outcome):
    log = outcome.log.read_text()
    free = float(re.search(r"ENERGY\|.* (\S+)\n", log)[1])
    entropic = re.search(r"entropic energy: +(\S+)", log)
    return HARTREE * (free - (float(entropic[1]) / 2 if entropic else 0))


def test_the_landscape_and_the_adsorption_energies_are_those_of_cp2ks_logs(finished):
    _, result = finished
    *curve, adsorbed, slab, atom, molecule = map(logged_energy, result.outcomes)
    assert result.landscape.dft_energy == approx(np.subtract(curve, curve[0]), abs=1e-9)
    assert [model.spins for model in result.landscape.models] == [1, 1, 2]
    assert adsorbed == curve[0]
    assert result.adsorption_energies == approx(
        {"H": adsorbed - slab - atom, "1/2 H2": adsorbed - slab - molecule / 2}, abs=1e-9
    )


def test_a_point_restarts_from_its_neighbour_and_leaves_no_raw_matrices(finished):
    folder, result = finished
    guesses = [re.search(r"Density guess: +(\w+)", o.log.read_text())[1] for o in result.outcomes]
    assert guesses[:3] == ["ATOMIC", "RESTART", "ATOMIC"]  # the last has other spins
    assert "didn't exist" not in result.outcomes[1].log.read_text()
    assert not list(folder.results.rglob("*.csr"))


def test_the_command_writes_tables_a_figure_and_a_landscape_without_redoing_points(finished, cli):
    folder, result = finished
    again = cli("scan", folder.file, "--table", "copy.json")
    assert again.exit_code == 0
    assert "7 kept" in again.stdout
    assert "V_N (eV)" in again.stdout
    table = np.genfromtxt(folder.results / "landscape.csv", delimiter=",", names=True)
    assert table["bare_potential_eV"] == approx(result.landscape.bare_potential)
    assert newns.load(folder.results / "landscape.h5").dft_energy == approx(table["dft_energy_eV"])
    assert (folder.results / "landscape.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["inspect", "analyze", "export"])
def test_a_results_folder_stands_for_its_landscape(finished, cli, command):
    folder = finished[0]
    cli("scan", folder.file)
    by_folder, by_file = (
        json.loads(cli(command, path, "--json").stdout) | {"path": ""}
        for path in (folder.results, folder.results / "landscape.h5")
    )
    assert by_folder == by_file
    assert (
        "is an input" in cli("export", folder.results, "-o", folder.results / "landscape.h5").stderr
    )


def test_runs_are_adopted_by_geometry_and_spin(finished, folder, cli):
    source, result = finished
    folder.change("[1.2, 1.5, 1.9]", "[1.2, 1.35, 1.5, 1.9]")
    folder.change("H 0.65 0.0 1.2", "H 3.25 0.0 1.2", "H_chain.xyz")  # the same crystal
    adopted = cli("scan", folder.file, "--adopt", source.results / "points", "--no-dft", "--json")
    assert statuses(adopted) == ["adopted", "missing", "adopted", "missing"]
    assert "is polarised, so it is not adopted" in adopted.stderr
    assert "2 of 4 points have no result" in adopted.stderr
    energies = json.loads(adopted.stdout)["columns"]["dft_energy_eV"]
    assert energies == approx(result.landscape.dft_energy[:2])


def test_an_adsorption_energy_needs_matching_formulas(finished):
    adsorbed, slab, atom, _ = (outcome.archive for outcome in finished[1].outcomes[3:])
    with pytest.raises(newns.InputError, match="plus a multiple of"):
        adsorption_energy(slab, adsorbed, atom)


def run_by_hand(folder, index, place):
    scan = read_scan(folder.file)
    place.mkdir(parents=True)
    (place / "point.inp").write_text(scan.engine.template.filled(scan.points[index]).text())
    words = ["cp2k.psmp", "-i", "point.inp", "-o", "point.out"]
    subprocess.run(words, cwd=place, env={**os.environ, "OMP_NUM_THREADS": "1"}, check=True)


def test_a_run_that_ended_unpacked_is_not_redone_and_foreign_settings_are_named(
    folder, cli, program
):
    program("cp2k.psmp")
    scan = read_scan(wrapped(folder).file)
    slot = Slot.of(scan.engine, scan.points[0], folder.results / "points")
    run_by_hand(folder, 0, slot.folder / "attempt-1")
    shutil.copytree(slot.folder / "attempt-1", folder.path / "old" / "run")
    assert compute(scan.engine, scan.points[0], slot, [], 1, lambda: False) is None
    assert slot.finished
    assert not started(folder)

    folder.change("CUTOFF 50", "CUTOFF 60", "chain.inp")
    result = cli("scan", folder.file, "--adopt", folder.path / "old", "--no-dft")
    assert "differs from the template in &MGRID." in result.stderr


def test_an_unreadable_restart_file_costs_nothing_but_time(finished, folder):
    scan = read_scan(folder.file)
    whole = finished[1].outcomes[0].log.with_name("restart").read_bytes()
    (folder.path / "cut").write_bytes(whole[:60])
    slot = Slot.of(scan.engine, scan.points[1], folder.path)
    assert (
        compute(scan.engine, scan.points[1], slot, [folder.path / "cut"], 1, lambda: False) is None
    )
    expected = logged_energy(finished[1].outcomes[1])
    assert newns.read(slot.archive).total_energy == approx(expected, abs=1e-3)


def test_an_unconverged_point_is_reported_and_left_out(folder, cli, scheduler):
    wrapped(folder).add(scheduler)
    (folder.path / "spoil-1.5").touch()
    result = cli("scan", folder.file, "--json")
    assert result.exit_code == 1
    assert statuses(result) == ["computed", "failed", "computed"]
    assert json.loads(result.stdout)["columns"]["coordinate_A"] == [1.2, 1.9]
    log = json.loads(result.stdout)["points"][1]["log"]
    assert f"The SCF in {log} did not converge" in result.stderr


def test_killing_a_worker_or_the_scan_loses_nothing_and_leaves_nothing(folder, launch, scheduler):
    wrapped(folder)
    (folder.path / "hold-1.5").touch()
    scan = launch(folder)
    until(lambda: len(started(folder)) == 2)
    worker = psutil.Process(started(folder)[1][1]).parent().parent()
    assert worker.ppid() == scan.pid
    worker.kill()
    until(lambda: len(started(folder)) == 3)  # a new worker has taken the point
    assert has_ended(started(folder)[1][1])

    family = [process.pid for process in psutil.Process(scan.pid).children(recursive=True)]
    scan.kill()
    until(lambda: all(map(has_ended, family)))

    # Two scans now share the folder: one on its own worker, one on the running scheduler.
    other = launch(folder)
    until(lambda: len(started(folder)) == 4)
    (folder.path / "hold-1.5").unlink()
    result = run_scan(read_scan(folder.add(scheduler).file), folder.results)
    assert other.wait() == 0
    assert [height for height, _ in started(folder)] == [1.2, 1.5, 1.5, 1.5, 1.9]
    assert newns.load(folder.results / "landscape.h5").dft_energy == approx(
        result.landscape.dft_energy
    )
    assert not list(folder.results.rglob("attempt-*"))


def test_stopping_a_scan_stops_its_dft_on_a_scheduler_that_lives_on(folder, launch, scheduler):
    wrapped(folder).add(scheduler)
    (folder.path / "hold-1.2").touch()
    scan = launch(folder)
    until(lambda: started(folder))
    scan.send_signal(signal.SIGTERM)
    assert scan.wait() == 130
    until(lambda: has_ended(started(folder)[0][1]))


def test_the_example_from_init_runs_and_has_pyscfs_energies(cli, tmp_path, scheduler):
    from pyscf import dft, gto

    assert cli("scan", "--init").exit_code == 0
    text = (tmp_path / "scan.toml").read_text().replace("points = 5", "points = 2")
    (tmp_path / "scan.toml").write_text(text.partition("[run]")[0] + scheduler)
    assert cli("scan", "--init").exit_code == 2  # it does not overwrite the user's changes
    columns = json.loads(cli("scan", "--json").stdout)["columns"]
    first, last = (
        dft.RKS(gto.M(atom=f"C 0 0 0; O 0 0 {r}", basis="6-31g", verbose=0), xc="pbe").kernel()
        for r in (1.0, 1.4)
    )
    assert columns["dft_energy_eV"] == approx([0, (last - first) * HARTREE], abs=1e-5)


@pytest.fixture
def mock_slurm(tmp_path, monkeypatch):
    """Runs each job script on this machine."""
    scripts = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh >/dev/null 2>&1 & echo $! | tee -a jobs',
        "squeue": 'kill -0 "${@: -1}" && echo RUNNING || echo COMPLETED',
        "scancel": 'echo "$1" >> cancelled',
    }
    for name, line in scripts.items():
        (tmp_path / name).write_text(f'#!/bin/bash\ncd "$(dirname "$0")"\n{line}\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    (tmp_path / "jobs").touch()
    yield '[run]\ncluster = "slurm"\ninterface = "lo"\nsetup = ["touch prepared"]'
    for job in (tmp_path / "jobs").read_text().split():
        with suppress(ProcessLookupError):
            os.killpg(int(job), signal.SIGKILL)


def test_slurm_jobs_run_the_points_and_are_cancelled(folder, cli, mock_slurm, tmp_path, program):
    program("cp2k.psmp")
    result = cli("scan", folder.change(", 1.9]", "]").add(mock_slurm).file, "--json")
    assert statuses(result) == ["computed", "computed"]
    assert (tmp_path / "prepared").exists()
    assert (tmp_path / "cancelled").read_text() == (tmp_path / "jobs").read_text()


def test_a_refusal_by_the_queue_is_passed_on(folder, cli, mock_slurm, tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/bash\necho invalid partition >&2; exit 1\n")
    result = cli("scan", folder.add(mock_slurm).file)
    assert result.exit_code == 2
    assert "invalid partition" in result.stderr


def test_all_but_each_workers_first_point_start_beside_a_finished_one(tmp_path):
    slots = [Slot(tmp_path / str(index)) for index in range(41)]
    chain = Chain(slots, [[[0, 0, 0.1 * index]] for index in range(41)])
    running = [chain.take_remote(), chain.take_remote()]
    while running:
        slot = running.pop(0)
        slot.folder.mkdir()
        slot.restart.touch()
        slot.archive.touch()
        chain.end(slot)
        if following := chain.take_neighbour():
            running.append(following)
            assert abs(int(chain.restarts(following)[0].parent.name) - slots.index(following)) == 1
    assert all(slot.finished for slot in slots)
