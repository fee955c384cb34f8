"""What a user asks of `build`."""

from dataclasses import dataclass
from typing import Any

from newns.electronic.adsorbate import Selection
from newns.mapping.mesh import MeshLike
from newns.model.choice import OrbitalChoice


@dataclass(frozen=True)
class Request:
    """The keywords of `build`. A route returns all orbitals; `build` then keeps the chosen ones."""

    adsorbate: Selection | None
    scheme: str | None
    lateral: bool
    kmesh: MeshLike | None
    broadening: float
    symmetry: bool
    orbitals: OrbitalChoice
    reference: Any = None

    def options(self) -> dict[str, Any]:
        """Return the keywords of `Problem.of`."""
        return {name: value for name, value in vars(self).items() if name != "broadening"}
