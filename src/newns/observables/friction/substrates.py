"""From displaced runs of any kind to their golden rules."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from newns.electronic.adsorbate import Selection
from newns.errors import InputError
from newns.model.model import Model
from newns.observables.friction.crystal.substrate import Crystal
from newns.observables.friction.motion import Motion
from newns.observables.friction.substrate import Substrate
from newns.series.displacement import Displacements, Masses
from newns.series.runs import Joined, aligned_runs, require_series, slab_of


def substrate_of(
    runs: Sequence[Any],
    adsorbate: Selection | None = None,
    masses: Masses | None = None,
    symmetry: bool = True,
    modes: ArrayLike | None = None,
) -> Substrate:
    """Check displaced runs, and prepare their golden rules. Meshes are refined for the `modes`."""
    require_series(runs)
    if any(isinstance(run, Model) for run in runs):
        raise InputError("the golden rule needs the Kohn–Sham states. Give DFT runs, not models.")
    runs = aligned_runs(runs)
    slabs = [slab for run in runs if (slab := slab_of(run))]
    if not slabs:
        raise InputError(
            "the golden rule needs the change of H(R) between the runs, which plane-wave "
            "projections do not hold. Run the geometries in an atomic basis (SIESTA, CP2K)."
        )
    moves = Displacements.between([slab.atoms for slab in slabs], masses)
    moves = moves if modes is None else moves.along(modes)
    kind = Crystal if isinstance(runs[0], Joined) else Substrate
    return kind(runs, Motion.of(slabs, moves, adsorbate, bool(symmetry)))
