"""Opening our own HDF5 files."""

import h5py

from newns.errors import InputError
from newns.files import PathLike, existing
from newns.landscape.landscape import Landscape
from newns.landscape.storage import read_landscape
from newns.model.model import Model
from newns.model.storage import load_model, stored_content


def is_stored(path: PathLike) -> bool:
    """Whether this is an HDF5 file, or is named as one."""
    found = existing(path)
    return found.is_file() and (found.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(found))


def load(path: PathLike) -> Model | Landscape:
    """Open a model or a landscape that `save` wrote, in this release or an earlier one."""
    if not is_stored(path):
        raise InputError(
            f"{path} is not a saved model or landscape. Open a DFT run with newns.read."
        )
    return read_landscape(path) if stored_content(path) == "landscape" else load_model(path)
