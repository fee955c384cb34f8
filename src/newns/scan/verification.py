"""Which finished points take a further step from their restart file, and what is said of them."""

from collections.abc import Callable, Sequence
from functools import cache

from newns.progress import tell
from newns.readers.reading import read
from newns.scan.engines.engine import Point
from newns.scan.execution import Runner
from newns.scan.store import SAME_ENERGY, Slot, Verdict
from newns.scan.trust import Sample, misfits

_WORTH_TELLING = 0.015  # eV, of a point that a restart has borne out
Lines = Sequence[Sequence[Point]]


def verify_points(
    points: Sequence[Point],
    lines: Lines,
    slot: Callable[[Point], Slot],
    which: str,
    runner: Runner | None,
) -> list[str]:
    """Restart "all" points, the "doubtful" ones or "none", and return what to warn of."""
    doubted = _doubted(lines, slot)
    chosen = {"all": points, "doubtful": list(doubted), "none": []}[which]
    waiting = {slot(point): point for point in chosen if _can_verify(slot(point))}
    if runner is not None and waiting:
        tell(f"Restarting, to verify: {'; '.join(point.label for point in waiting.values())}.")
        runner.verify(waiting)
        doubted = _doubted(lines, slot)
    notes = (_note(point, Verdict.of(slot(point)), doubted.get(point)) for point in points)
    return list(dict.fromkeys(filter(None, notes)))


def _can_verify(slot: Slot) -> bool:
    """An adopted run has no restart file of its own, and is left as it is."""
    is_own = slot.restart.is_file() and not slot.restart.is_symlink()
    return slot.finished and is_own and not slot.verdict.is_file()


def _doubted(lines: Lines, slot: Callable[[Point], Slot]) -> dict[Point, float]:
    """Return the points whose energy the forces contradict, with the difference in eV."""

    @cache
    def sample(point: Point) -> Sample | None:
        run = read(slot(point).archive) if slot(point).finished else None
        if run is None or run.total_energy is None or run.forces is None:
            return None
        return Sample(point.atoms, run.spins, run.total_energy, run.forces)

    doubted: dict[Point, float] = {}
    vouched: set[Point] = set()
    for line in lines:
        known = {point: each for point in line if (each := sample(point)) is not None}
        found = dict(zip(known, misfits(list(known.values())), strict=True)) if known else {}
        doubted |= {point: float(misfit) for point, misfit in found.items() if misfit}
        if len(found) == 2 and not any(found.values()):
            vouched |= set(found)
    # Of a pair that disagrees, the one that agrees with a third point is sound.
    return {point: misfit for point, misfit in doubted.items() if point not in vouched}


def _note(point: Point, verdict: Verdict | None, misfit: float | None) -> str | None:
    if verdict is not None and not verdict.settled:
        return (
            f"The point {point.label} is not converged: restarted from its own density, it does "
            "not keep its energy. Tighten the template's SCF tolerance, or change its mixing."
        )
    if verdict is not None and abs(verdict.correction) >= SAME_ENERGY:
        return (
            f"The point {point.label} had converged falsely. A restart changed its energy by "
            f"{verdict.correction:+.3f} eV, and the new result is used."
        )
    if misfit is None or (verdict is not None and abs(misfit) < _WORTH_TELLING):
        return None
    cause = "It may have converged falsely: restart it from its own density."
    if verdict is not None:
        cause = "A restart keeps it: the state changes there, or the smearing is too wide."
    return f"The energy of {point.label} is {misfit:+.3f} eV off what the forces give. {cause}"
