"""Running points on Dask workers, each from its nearest finished neighbour."""

import queue
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from newns.electronic.bands import Bands
from newns.errors import InputError, held_warnings
from newns.parallel.cluster import MAX_WORKERS, Cluster, connect
from newns.progress import tell, track
from newns.readers.reading import read
from newns.scan.engines.engine import Engine, Point
from newns.scan.engines.guard import AbandonedError
from newns.scan.store import Slot, compute, verify
from newns.series.runs import exchange_splitting

if TYPE_CHECKING:
    from distributed import Client, Future

EngineFor = Callable[[Point], Engine]
_NEAR = 1.01  # Å; the density of an atom that was further away can make the SCF cycle diverge
_LASTING_SPIN = 0.3  # eV of exchange splitting; a mixer may lose a weaker one


class Chain:
    """Points in the order of the scan, any of which can restart from any other that is near.

    If they are `polarised`, none restarts from a run that has lost its spin: it would stay without
    one, even where a spin lowers the energy. `positions` are the atoms' in Å, (points, atoms, 3).
    """

    def __init__(self, slots: Sequence[Slot], positions: ArrayLike, polarised: bool = False):
        self.slots, self._positions = slots, np.asarray(positions)
        self._is_fit = cache(_has_spin) if polarised else lambda _: True
        self._place = {slot: index for index, slot in enumerate(slots)}
        self._finished = [index for index, slot in enumerate(slots) if slot.finished]
        self._waiting = set(range(len(slots))) - set(self._finished)
        self._running: set[int] = set()
        self._ready = deque(index + step for index in self._finished for step in (1, -1))

    def take_neighbour(self) -> Slot | None:
        """Return a waiting point beside a finished one."""
        while self._ready:
            if (index := self._ready.popleft()) in self._waiting:
                return self._take(index)
        return None

    def take_remote(self) -> Slot | None:
        """Return the waiting point farthest from the running ones, to grow a new stretch from."""
        if not self._waiting:
            return None
        waiting = np.array(sorted(self._waiting))
        if not self._running:
            return self._take(int(waiting[0]))
        distances = np.abs(waiting[:, None] - list(self._running)).min(axis=1)
        return self._take(int(waiting[distances.argmax()]))

    def _take(self, index: int) -> Slot:
        self._waiting.remove(index)
        self._running.add(index)
        return self.slots[index]

    def end(self, slot: Slot) -> None:
        """Record that a point has ended, well or not."""
        index = self._place[slot]
        self._running.remove(index)
        self._ready.extend((index + 1, index - 1))
        if slot.finished:
            self._finished.append(index)

    def restarts(self, slot: Slot) -> list[Path]:
        """Return the restart file of the nearest finished point that has one."""
        moves = self._positions[self._finished] - self._positions[self._place[slot]]
        distances = np.linalg.norm(moves, axis=-1).max(axis=-1)
        near = [self._finished[i] for i in np.argsort(distances)[:8] if distances[i] <= _NEAR]
        slots = (self.slots[i] for i in near if self.slots[i].restart.is_file())
        return [slot.restart for slot in islice(filter(self._is_fit, slots), 1)]


def _has_spin(slot: Slot) -> bool:
    run = read(slot.archive)
    if isinstance(run, Bands):
        splitting = (run.energies[0] - run.energies[-1])[run.energies[0] < run.fermi_energy]
    else:
        splitting = exchange_splitting(run)
    return bool(abs(splitting).max() > _LASTING_SPIN)


class Runner:
    """Runs points on workers, which start with the first task and end with the `stack`."""

    def __init__(
        self, engine_for: EngineFor, cluster: Cluster, root: Path, stack: ExitStack
    ) -> None:
        self._engine_for, self._cluster, self._root = engine_for, cluster, root
        self._stack = stack
        self._client: Client | None = None

    def _connected(self, points: Sequence[Point]) -> "Client":
        """Return the client. Before the first task, the set-up is checked on these points."""
        if self._client is None:
            jobs = [(self._engine_for(point), point) for point in one_of_each_kind(points)]
            if self._cluster.kind == "local":
                check(jobs, self._root)
            connection = connect(self._cluster, len(points), self._root)
            self._client = self._stack.enter_context(connection)
            if self._cluster.kind != "local":  # the program may be installed only on the workers
                tell("Waiting for a worker.")
                _result(self._client.submit(_Task(check, (jobs, self._root)).run, pure=False))
        return self._client

    def compute(
        self, points: Mapping[Slot, Point], wanted: AbstractSet[Slot]
    ) -> Iterator[tuple[Slot, str | None]]:
        """Run the `wanted` ones of these points. Yield each as it ends, and why if it failed."""
        groups = defaultdict(list)
        for slot, point in points.items():
            if slot in wanted or slot.finished:
                engine = self._engine_for(point)
                groups[point.system, engine.family(point), engine.spins(point)].append(slot)
        chains = [
            Chain(slots, [points[slot].atoms.positions for slot in slots], spins == 2)
            for (*_, spins), slots in groups.items()
        ]
        client = self._connected([points[slot] for slot in wanted])
        done = len(points) - len(wanted)
        tell(f"{done} of {len(points)} points are done; running {len(wanted)}.")
        running: dict[Future[str | None], tuple[Chain, Slot]] = {}
        ended: queue.SimpleQueue[Future[str | None]] = queue.SimpleQueue()
        while True:
            # No more is submitted than can start, so that each point gets the latest restart file.
            while len(running) < self._capacity(client) and (taken := _next(chains)):
                chain, slot = taken
                future = self._submit(client, compute, points[slot], slot, chain.restarts(slot))
                future.add_done_callback(ended.put)
                running[future] = taken
            if not running:
                return
            with suppress(queue.Empty):
                future = ended.get(timeout=5)
                chain, slot = running.pop(future)
                try:
                    failure = _result(future)
                except InputError as error:
                    failure = str(error)
                chain.end(slot)
                yield slot, None if slot.finished else failure or "it was interrupted."

    def verify(self, points: Mapping[Slot, Point]) -> None:
        """Restart each of these finished points from its own density."""
        client = self._connected(list(points.values()))
        futures = [self._submit(client, verify, point, slot) for slot, point in points.items()]
        for future in track(futures, len(futures), "Verifying"):
            _result(future)

    def _capacity(self, client: "Client") -> int:
        if self._cluster.kind != "scheduler":
            return self._cluster.size()
        return min(sum(client.nthreads().values()) or 1, self._cluster.workers or MAX_WORKERS)

    def _submit(
        self, client: "Client", work: Callable[..., Any], point: Point, *more: Any
    ) -> "Future[Any]":
        task = _Task(work, (self._engine_for(point), point, *more, self._cluster.threads))
        return client.submit(task.run_while_wanted, pure=False)


def one_of_each_kind(points: Sequence[Point]) -> list[Point]:
    """Return a point for each set of atoms and spins; the others differ only in positions."""
    kinds = {(p.atoms.numbers.tobytes(), p.polarised, p.isolated, p.averaged): p for p in points}
    return list(kinds.values())


def check(jobs: Sequence[tuple[Engine, Point]], root: Path) -> None:
    """Refuse a set-up that cannot run these points."""
    if not root.is_dir():
        raise InputError(f"a worker cannot see {root}. Put the scan on a shared file system.")
    for engine, point in jobs:
        with TemporaryDirectory(prefix=".check-", dir=root) as scratch:
            engine.check(point, Path(scratch))


def _next(chains: list[Chain]) -> tuple[Chain, Slot] | None:
    for take in (Chain.take_neighbour, Chain.take_remote):
        for chain in chains:
            if (slot := take(chain)) is not None:
                return chain, slot
    return None


def _result(future: "Future[Any]") -> Any:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:  # a worker that keeps dying, a full disk, a lost scheduler
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"the worker failed with {type(error).__name__}: {reason}") from None


@dataclass(frozen=True)
class _Task:
    """Keeps Dask from searching the arguments for other tasks."""

    work: Callable[..., Any]
    arguments: tuple[Any, ...]

    def run(self, *more: Any) -> Any:
        with held_warnings():
            return self.work(*self.arguments, *more)

    def run_while_wanted(self) -> Any:
        from distributed import Reschedule

        try:
            return self.run(_abandonment())
        except AbandonedError:  # if it is only this worker that ends, another takes the task
            raise Reschedule from None


def _abandonment() -> Callable[[], bool]:
    """Return a test of whether this worker's task has lost its client, or the worker closes."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def abandoned() -> bool:
        task = worker.state.tasks.get(key)
        closing = worker.status.name not in ("running", "paused", "closing_gracefully")
        return closing or task is None or task.state == "cancelled"

    return abandoned
