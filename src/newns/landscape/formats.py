"""Writing the HDF5 files of landscapes. docs/tasks/landscape.md and grid.md give the layouts."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from newns.model.hdf5 import write_object
from newns.model.model import Model

LANDSCAPE_VERSION, GRID_VERSION = 1, 1


def write_points(
    file: h5py.File, arrays: Mapping[str, Any], models: Sequence[Model], doubts: Sequence[str]
) -> None:
    """Write what both kinds hold."""
    file.attrs["doubts"] = json.dumps(list(doubts))
    for name, values in arrays.items():
        file.create_dataset(name, data=values, fletcher32=bool(np.ndim(values) and np.size(values)))
    for point, model in enumerate(models):
        write_object(file.create_group(f"models/{point}"), model)
