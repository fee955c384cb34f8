"""A scan's finished points, and whose density the next one starts from."""

from dataclasses import replace

import pytest

from newns.electronic.lattice import LatticeMatrix
from newns.readers.reading import read
from newns.scan.execution import Chain
from newns.scan.store import Slot


@pytest.mark.parametrize(
    ("splittings", "polarised", "source"),
    [((2, 2), True, "1"), ((2, 0.02), True, "0"), ((0, 0.02), True, None), ((0, 0), False, "1")],
)
def test_a_run_that_has_lost_its_spin_is_no_start(
    adsorbed, toy, tmp_path, splittings, polarised, source
):
    run = toy(adsorbed("H", "fcc"))
    (up,) = run.hamiltonian
    slots = [Slot(tmp_path / str(index)) for index in range(3)]
    for slot, splitting in zip(slots, splittings, strict=False):
        blocks = (up.block(cell) + splitting * run.overlap.block(cell) for cell in up.translations)
        down = LatticeMatrix.from_blocks(up.translations, blocks)
        replace(run, hamiltonian=(up, down)).save(slot.archive)
        slot.folder.mkdir()
        slot.restart.touch()
    starts = Chain(slots, [[[0, 0, z]] for z in (2, 2.2, 2.4)], polarised).restarts(slots[2])
    assert [path.parent.name for path in starts] == ([source] if source else [])


@pytest.mark.parametrize(
    ("place", "source"), [([0.5, 0, 4], "0"), ([0.5, 0, 2.1], "2"), ([2, 0, 3], None)]
)
def test_a_grids_next_row_starts_from_the_nearest_geometry_if_any_is_near(tmp_path, place, source):
    slots = [Slot(tmp_path / str(index)) for index in range(4)]
    for slot in slots[:3]:
        slot.folder.mkdir()
        slot.restart.touch()
        slot.archive.touch()
    positions = [[[0, 0, 0], atom] for atom in ([0, 0, 4], [0, 0, 3], [0, 0, 2], place)]
    starts = Chain(slots, positions).restarts(slots[3])
    assert [path.parent.name for path in starts] == ([source] if source else [])


def test_a_points_folder_reads_as_its_archive(adsorbed, toy, tmp_path):
    slot, run = Slot(tmp_path / "point"), toy(adsorbed("H", "fcc"))
    slot.folder.mkdir()
    (slot.folder / "lock").touch()
    run.save(slot.archive)
    assert read(slot.folder).fermi_energy == run.fermi_energy
