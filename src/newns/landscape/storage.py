"""Opening the HDF5 files of landscapes."""

import json

import h5py
import numpy as np

from newns.errors import InputError, require_positive
from newns.files import PathLike
from newns.landscape.formats import GRID_VERSION, LANDSCAPE_VERSION
from newns.landscape.grid.landscape import GridLandscape
from newns.landscape.grid.layouts import layout_of
from newns.landscape.grid.nodes import Nodes
from newns.landscape.landscape import Landscape
from newns.landscape.lone_curve import LoneCurve
from newns.landscape.path import checked_corners
from newns.landscape.points import source_of
from newns.model.hdf5 import member, read_array, read_atoms, reading
from newns.model.model import Model
from newns.model.storage import read_model

_MISFIT = "its points do not fit together. Make the landscape again."


def read_landscape(path: PathLike) -> Landscape:
    """Open a landscape that `Landscape.save` wrote."""
    with reading(path, "landscape", LANDSCAPE_VERSION) as file:
        coordinates = read_array(file, "coordinates")
        energies = read_array(file, "hybridization_energy")
        models = _read_models(file, len(coordinates))
        if energies.shape != coordinates.shape or len(models) < 2 or min(np.diff(coordinates)) <= 0:
            raise InputError(_MISFIT)
        return Landscape(
            coordinates,
            require_positive("the mass", read_array(file, "mass")),
            models,
            energies,
            checked_corners(read_array(file, "corners").tolist(), len(models)),
            str(file.attrs["coordinate_name"]),
            _read_lone(member(file, "lone"), coordinates) if "lone" in file else None,
            _read_doubts(file),
        )


def read_grid(path: PathLike) -> GridLandscape:
    """Open a landscape that `GridLandscape.save` wrote."""
    with reading(path, "grid", GRID_VERSION) as file:
        layout = layout_of(read_atoms(member(file, "atoms")), read_array(file, "adsorbate"))
        nodes = Nodes.of(layout, read_array(file, "points"))
        names = "dft_energy", "twinned", "friction"
        energies, twinned, friction = (read_array(file, name) for name in names)
        count, size = nodes.points.shape
        if (energies.shape, friction.shape) != ((count,), (len(twinned), size, size)):
            raise InputError(_MISFIT)
        models = _read_models(file, count) if "models" in file else ()
        return GridLandscape(nodes, energies, twinned, friction, models, _read_doubts(file))


def _read_models(file: h5py.File, count: int) -> tuple[Model, ...]:
    group = member(file, "models")
    models = tuple(read_model(member(group, str(point))) for point in range(count))
    if len(group) != count or len({(m.size, len(source_of(m).atoms)) for m in models}) > 1:
        raise InputError(_MISFIT)
    return models


def _read_lone(group: h5py.Group, coordinates: np.ndarray) -> LoneCurve:
    curve = LoneCurve(*(read_array(group, n) for n in ("positions", "rates", "legs", "turns")))
    curve(coordinates)  # a damaged curve fails here, where the file is named
    return curve


def _read_doubts(file: h5py.File) -> tuple[str, ...]:
    return tuple(map(str, json.loads(file.attrs.get("doubts", "[]"))))
