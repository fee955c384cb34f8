"""`newns trajectories`: nonadiabatic nuclear motion on a landscape."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from newns.cli.choices import with_groups
from newns.cli.options import Orbitals, Temperature, argument, flag
from newns.cli.outputs import Outputs
from newns.cli.trajectory_results import print_ensemble, print_levels, print_relaxation
from newns.errors import InputError, spelled, warn
from newns.exports.tables import write_table
from newns.landscape.contracts import Potential
from newns.landscape.example import example_landscape
from newns.loading import load
from newns.model.model import Model
from newns.parallel.cluster import read_cluster
from newns.progress import tell
from newns.report.figure import save_figure

if TYPE_CHECKING:
    from newns.nuclei.ensemble.workers import Workers

ANALYTIC = ("erpenbeck-thoss", "no-au111")


@with_groups()
def command(
    source: Annotated[
        str,
        argument(
            "LANDSCAPE", f"A saved landscape, a scan's folder, example, {' or '.join(ANALYTIC)}."
        ),
    ],
    method: Annotated[
        str, flag("--method NAME", "born-oppenheimer, langevin, ehrenfest or iesh.")
    ] = "iesh",
    start: Annotated[
        str | None,
        flag(
            "--start NAME",
            f"vibration (default), thermal, beam or wigner (default of {ANALYTIC[0]}).",
        ),
    ] = None,
    level: Annotated[
        int | None, flag("--level V", "The vibration's quantum number. Default: 1; 0 in a beam.")
    ] = None,
    energy: Annotated[
        float | None,
        flag("--energy EV", "A beam's kinetic energy, or a vibration's energy, in eV."),
    ] = None,
    position: Annotated[
        float | None,
        flag("--position R", "Where a beam starts, or a point of the well to start in, in Å."),
    ] = None,
    site: Annotated[
        tuple[float, float] | None,
        flag("--site X Y", "Where a beam starts (default: at random), or near which well."),
    ] = None,
    angle: Annotated[
        float | None, flag("--angle DEG", "A beam's angle from the normal. Default: 0.")
    ] = None,
    azimuth: Annotated[
        float | None, flag("--azimuth DEG", "A beam's angle from the x axis. Default: 0.")
    ] = None,
    along: Annotated[
        str | None,
        flag("--along NAME", "The coordinate that vibrates. Default: bond, or else height."),
    ] = None,
    temperature: Temperature = 300.0,
    count: Annotated[int, flag("--count N", "How many trajectories.")] = 100,
    duration: Annotated[
        float | None, flag("--duration FS", "How long each may run, in fs. Default: 200.")
    ] = None,
    step: Annotated[
        float | None, flag("--step FS", "The time step in fs. Chosen if omitted.")
    ] = None,
    bath: Annotated[
        int | None, flag("--bath N", "Bath states. Default: 100; 200 for several orbitals.")
    ] = None,
    decoherence: Annotated[bool, flag("--decoherence", "Correct IESH for decoherence.")] = False,
    orbitals: Orbitals = None,
    mass: Annotated[float | None, flag("--mass AMU", "Another mass, for an isotope.")] = None,
    gamma: Annotated[float | None, flag("--gamma EV", "An analytic model's level width.")] = None,
    seed: Annotated[int, flag("--seed N", "The same seed gives the same result.")] = 0,
    workers: Annotated[
        int | None, flag("--workers N", "How many processes or jobs. Default: 1.")
    ] = None,
    cluster: Annotated[
        Path | None, flag("--cluster FILE", "Run where the [run] table of this scan file says.")
    ] = None,
    output: Annotated[
        Path | None, flag("--output -o FOLDER", "Keep the results here; the same command resumes.")
    ] = None,
    levels: Annotated[
        bool, flag("--levels", "Give the quantum vibrational levels, and run nothing.")
    ] = False,
    master_equation: Annotated[
        bool, flag("--master-equation", "Relax the quantum levels, and run no trajectory.")
    ] = False,
    *,
    out: Outputs,
) -> None:
    """Run an ensemble of trajectories on a landscape, or relax its quantum vibration.

    Prints the energy loss, the probability of each outcome and a vibration's lifetime, with their
    statistical errors. For a beam it adds the sticking probability, and the energy, angle and
    vibrational level of what comes back. A trajectory that leaves the scanned range ends there.

    \b
    Example:
      newns trajectories example --method langevin --level 2 --duration 2000 --figure decay.png
      newns trajectories landscape.h5 --start beam --energy 1 --count 1000 --workers 8 -o beam
      newns trajectories H_grid.h5 --method langevin --start beam --energy 0.5 --angle 45
      newns trajectories example --master-equation --level 2
    """
    from newns.nuclei.levels import vibrational_levels
    from newns.nuclei.relaxation import vibrational_relaxation
    from newns.report.trajectories import ensemble_figure, levels_figure, relaxation_figure

    def present(result: Any, show: Callable[[Any], None], draw: Callable[[Any], Any]) -> None:
        about, also = {"input": source, **result.summary()}, {"columns": result.table()}
        out.present(about, partial(show, result), result.table, partial(draw, result), also)

    out.check([Path(source)])
    system = _system(source, orbitals, gamma=gamma, mass=mass, bath=bath)
    well: dict[str, Any] = {"position": position, "site": site, "along": along, "mass": mass}
    classical = {"angle": angle, "azimuth": azimuth, "decoherence": decoherence or None}
    if master_equation:
        _refuse(
            "--master-equation", **classical, start=start, energy=energy, step=step,
            levels=levels or None, output=output,
        )  # fmt: skip
        relaxed = vibrational_relaxation(
            system, 1 if level is None else level, temperature_K=temperature, duration=duration,
            **well,
        )  # fmt: skip
        present(relaxed, print_relaxation, relaxation_figure)
        return
    if levels:
        _refuse("--levels", **classical, output=output)
        present(vibrational_levels(system, **well), print_levels, levels_figure)
        return
    from newns.nuclei.ensemble.run import DEFAULT_DURATION, run_trajectories

    ensemble = run_trajectories(
        system, method, start=start, level=level, energy=energy, angle=angle, azimuth=azimuth,
        temperature_K=temperature, count=count, step=step, bath=bath, decoherence=decoherence,
        duration=DEFAULT_DURATION if duration is None else duration, seed=seed,
        workers=_workers(workers, cluster), folder=output, **well,
    )  # fmt: skip
    present(ensemble, print_ensemble, ensemble_figure)
    if output is not None:
        write_table(output / "results.json", ensemble.table(), ensemble.summary())
        write_table(output / "means.csv", ensemble.table())
        write_table(output / "trajectories.csv", ensemble.trajectories)
        save_figure(ensemble_figure(ensemble), output / "results.png")
        tell(f"Wrote results.json, results.png, means.csv and trajectories.csv in {output}")


def _refuse(job: str, **flags: object) -> None:
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"{job} runs no trajectory, and has no use for --{name}. Omit it.")


def _system(source: str, orbitals: str | None, **given: Any) -> Potential:
    from newns.nuclei.analytic import erpenbeck_thoss
    from newns.nuclei.analytic_grid import nitric_oxide_on_gold

    name = spelled(source)
    if (orbitals if name in ANALYTIC else given["gamma"]) is not None:
        raise InputError("--gamma is for analytic models, and --orbitals for others. Omit it here.")
    if name not in ANALYTIC:
        return _landscape(source, orbitals)
    given = {key: value for key, value in given.items() if value is not None}
    if name == ANALYTIC[0]:
        return erpenbeck_thoss(**given)
    return nitric_oxide_on_gold(**{key: given[key] for key in given if key != "mass"})


def _landscape(source: str, orbitals: str | None) -> Potential:
    path = Path(source).expanduser()
    found = example_landscape() if source.lower() == "example" and not path.exists() else load(path)
    if isinstance(found, Model):
        raise InputError(f"{path} holds one geometry's model. Give a landscape, from `newns scan`.")
    warn(*found.warnings)
    return found if orbitals is None else found.project(orbitals)


def _workers(count: int | None, cluster: Path | None) -> "Workers":
    if cluster is None:
        return 1 if count is None else count
    # A trajectory uses one core, whatever the scan's DFT runs asked for.
    settings = read_cluster(cluster)
    return replace(
        settings, workers=settings.workers if count is None else count, threads=1, ranks=1
    )
