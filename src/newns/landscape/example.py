"""The landscape that comes with the package."""

from importlib import resources

from newns.landscape.landscape import Landscape
from newns.landscape.storage import read_landscape


def example_landscape() -> Landscape:
    """Return H above the fcc site of Cu(111), along its height over the top layer, in Å.

    It has all five orbitals of H, from CP2K with PBE on a 2×2×3 slab and a 5×5 mesh. H is
    polarised from 2.5 Å out. Each point's bath is cut down to 400 states. `.project([0])` keeps
    the 1s orbital alone.
    """
    with resources.as_file(resources.files("newns").joinpath("data", "H_height.h5")) as path:
        return read_landscape(path)
