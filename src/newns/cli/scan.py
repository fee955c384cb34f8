"""`newns scan`."""

import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from newns.cli import options
from newns.cli.choices import with_groups
from newns.cli.options import argument, flag
from newns.cli.outputs import Outputs, write_tables
from newns.cli.printing import print_fields, print_json, print_table
from newns.cli.scan_views import views_of
from newns.parallel.cluster import job_script
from newns.progress import tell
from newns.scan.example import write_example
from newns.scan.modes.folder import is_modes_folder
from newns.scan.results import POINTS_TABLE
from newns.scan.run import ScanResult, check_scan, results_folder, run_scan
from newns.scan.settings import Scan, read_scan
from newns.scan.writing import write_inputs


@with_groups()
def command(
    file: Annotated[Path, argument("FILE", "The scan file.")] = Path("scan.toml"),
    init: Annotated[bool, flag("--init", "Write a commented example to FILE.")] = False,
    check: Annotated[
        bool, flag("--check", "Check FILE, list its points and its job script, and stop.")
    ] = False,
    adopt: Annotated[
        list[Path] | None,
        flag(
            "--adopt PATH",
            "A finished run, or a folder of them, to use where the geometry fits. Repeatable.",
        ),
    ] = None,
    dft: Annotated[
        bool, flag("--dft/--no-dft", "Run the missing points, or use only finished ones.")
    ] = True,
    write: Annotated[
        Path | None, flag("--write FOLDER", "Write the points' inputs, to run yourself, and stop.")
    ] = None,
    workers: Annotated[int | None, flag("--workers N", "Points that run at once.")] = None,
    output: options.Output = None,
    *,
    out: Outputs,
) -> None:
    """Run DFT along a coordinate, over a grid, for every mode, or for several metals.

    Results go to the folder FILE_results, or to --output. Run it again to resume. The exit
    status is 1 if a point failed.

    \b
    Example:
      newns scan --init scan.toml
      newns scan scan.toml
    """
    json = out.json
    if init:
        written = write_example(file)
        if json:
            print_json({"written": written})
        tell(f"Wrote {', '.join(map(str, written))}. Run it with: newns scan {file}")
        return
    out.check([file])
    scan = read_scan(file)
    if workers is not None:
        scan = replace(scan, cluster=replace(scan.cluster, workers=workers))
    if check:
        _show_plan(scan, json)
        return
    if write is not None:
        _show_inputs(write_inputs(scan, write.expanduser()), scan, write, json)
        return
    folder = results_folder(scan, output)
    with _stoppable():
        result = run_scan(scan, folder, runs=adopt or (), compute=dft)
    written = _write(result, folder, out)
    if json:
        print_json({**_record(result), "written": written})
    else:
        _show(result)
    tell(f"Wrote {', '.join(map(str, written))}")
    failed = [outcome for outcome in result.outcomes if outcome.failure]
    for outcome in failed:
        named = outcome.log is None or str(outcome.log) in str(outcome.failure)
        tell(
            f"failed: {outcome.label}: {outcome.failure}" + ("" if named else f" See {outcome.log}")
        )
    if failed:
        raise typer.Exit(1)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Treat a request to terminate like Ctrl-C, so that workers and batch jobs are closed."""
    numbers = [signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        tell("Stopped. The finished points are kept: run the same command to go on.")
        raise typer.Exit(130) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _show_plan(scan: Scan, json: bool) -> None:
    with TemporaryDirectory() as scratch:
        check_scan(scan, Path(scratch))
    script = job_script(scan.cluster) if scan.cluster.is_batch else None
    rows = [
        (point.label, point.atoms.get_chemical_formula(), scan.engine_for(point).spins(point))
        for point in scan.all_points
    ]
    if json:
        points = [dict(zip(("label", "formula", "spins"), row, strict=True)) for row in rows]
        print_json({"points": points, "job_script": script})
        return
    print_table("Points", ("point", "atoms", "spins"), rows)
    if script:
        print(f"\nJob script\n{script}")


def _show_inputs(commands: dict[Path, str], scan: Scan, folder: Path, json: bool) -> None:
    if json:
        print_json({"inputs": [{"folder": key, "command": run} for key, run in commands.items()]})
    else:
        print_table("Inputs", ("folder", "run there"), commands.items())
    collect = f"newns scan {scan.path} --adopt {folder} --no-dft"
    if is_modes_folder(folder):
        collect = f"newns friction {folder}"
    tell(f"When they have run, collect them with: {collect}")


def _write(result: ScanResult, folder: Path, out: Outputs) -> list[Path]:
    def relative(path: Path | None) -> Path | str:
        inside = path is not None and path.is_relative_to(folder.absolute())
        return path.relative_to(folder.absolute()) if path and inside else path or ""

    points = {
        "point": [outcome.label for outcome in result.outcomes],
        "status": [outcome.status for outcome in result.outcomes],
        "archive": [relative(outcome.archive) for outcome in result.outcomes],
        "log": [relative(outcome.log) for outcome in result.outcomes],
    }
    written = write_tables(points, None, folder / POINTS_TABLE)
    if energies := result.adsorption_energies:
        columns = {"reference": list(energies), "adsorption_energy_eV": list(energies.values())}
        written += write_tables(columns, None, folder / "adsorption.csv", out.table)
    for view, finding in views_of(result):
        written = view.write(finding, folder, out) + written
    return list(dict.fromkeys(written))


def _record(result: ScanResult) -> dict[str, Any]:
    record = {
        "points": [asdict(outcome) for outcome in result.outcomes],
        "settings": None,
        "columns": None,
        "adsorption_energy_eV": result.adsorption_energies,
    }
    for view, finding in views_of(result):
        record |= view.record(finding)
    return record


def _show(result: ScanResult) -> None:
    counts = Counter(outcome.status for outcome in result.outcomes)
    print_fields({"points": ", ".join(f"{count} {status}" for status, count in counts.items())})
    for view, finding in views_of(result):
        view.show(finding)
    if energies := result.adsorption_energies:
        print_table("Adsorption energy", ("from", "E_ads (eV)"), energies.items())
