import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from crystals import random_crystal
from numpy.testing import assert_allclose

import newns

FORMATS = Path(__file__).parents[1] / "formats"
K = [0.1, 0.27, 0]


@pytest.mark.parametrize("version", [1, 2])
def test_saved_and_released_archives_hold_the_calculation(version, tmp_path):
    calc = random_crystal(0, spins=2, imaginary=version == 2)
    calc.save(tmp_path / "run.npz")
    assert np.load(tmp_path / "run.npz")["format_version"] == version
    for path in (tmp_path / "run.npz", FORMATS / f"archive-{version}.npz"):
        loaded = newns.read(path)
        assert_allclose(loaded.matrices_at(K)[0], calc.matrices_at(K)[0], atol=1e-14)
        assert_allclose(loaded.atoms.positions, calc.atoms.positions)
        assert loaded.kmesh == (3, 4, 1)


def test_a_sparse_row_past_the_basis_does_not_land_in_the_next_cell(tmp_path):
    arrays = dict(np.load(FORMATS / "archive-2.npz"))
    arrays["translations"] = np.r_[arrays["translations"], [[7, 0, 0], [8, 0, 0]]]
    stray = [len(arrays["translations"]) - 2, len(arrays["orbital_l"]), 0]
    arrays["overlap_index"] = np.r_[arrays["overlap_index"], [stray]]
    arrays["overlap_value"] = np.r_[arrays["overlap_value"], 0.1]
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(newns.InputError, match="damaged"):
        newns.read(tmp_path / "run.npz")


@pytest.fixture
def arrays():
    return dict(np.load(FORMATS / "archive-1.npz"))


def test_an_archive_as_users_write_it(arrays, tmp_path):
    cells = arrays["translations"]
    for key in ("hamiltonian", "overlap"):
        mirrors = arrays[key][..., 1:, :, :].swapaxes(-1, -2)
        arrays[key] = np.asfortranarray(np.concatenate([mirrors, arrays[key]], -3), ">f8")
    arrays["translations"] = np.r_[-cells[1:], cells].astype(float)
    arrays["symbols"] = np.char.upper(arrays["symbols"]).astype("S")
    np.savez(tmp_path / "run.npz", **arrays)
    expected = newns.read(FORMATS / "archive-1.npz").matrices_at(K)[0]
    assert_allclose(newns.read(tmp_path / "run.npz").matrices_at(K)[0], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("format_version", lambda _: 99, "Upgrade"),
        ("hamiltonian", lambda h: h * np.nan, "NaN"),
        ("hamiltonian", lambda h: h[..., :-1], "shape"),
        ("hamiltonian", np.triu, "not Hermitian"),
        ("hamiltonian", lambda h: np.r_[h, h], "non-collinear"),
        ("overlap", None, "no array 'overlap'"),
        ("fermi_energy", None, "--fermi-energy"),
        ("fermi_energy", lambda _: np.inf, "finite"),
        ("positions", lambda p: p[1:], "symbols"),
        ("symbols", lambda s: s.astype(object), "pickle"),
        ("symbols", lambda _: ["Cu", "Cu", "C", "Qq"], "not an element"),
        ("orbital_atom", lambda a: a + 1, "from 0"),
        ("orbital_m", lambda m: m + 1, "impossible"),
        ("translations", lambda t: t * 0, "repeats"),
        ("kmesh", lambda _: [0, 1, 1], "at least 1"),
    ],
)
def test_a_bad_archive_is_refused_by_name(arrays, tmp_path, key, change, cause):
    value = arrays.pop(key)
    np.savez(tmp_path / "bad.npz", **arrays, **({key: change(value)} if change else {}))
    with pytest.raises(newns.InputError, match=rf"bad\.npz.*{cause}"):
        newns.read(tmp_path / "bad.npz")


def test_a_header_that_claims_terabytes_is_refused_unread(arrays, tmp_path):
    del arrays["overlap"]
    np.savez(tmp_path / "huge.npz", **arrays)
    with (
        zipfile.ZipFile(tmp_path / "huge.npz", "a") as file,
        file.open("overlap.npy", "w") as member,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (4, 10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(newns.InputError, match="limit"):
        newns.read(tmp_path / "huge.npz")


def test_damaged_bytes_give_our_error_or_the_same_matrices(tmp_path):
    whole, rng = (FORMATS / "archive-1.npz").read_bytes(), np.random.default_rng(0)
    expected = newns.read(FORMATS / "archive-1.npz").matrices_at(K)[0]
    for place in rng.integers(len(whole), size=150):
        damaged = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        (tmp_path / "run.npz").write_bytes(damaged if place % 5 else whole[:place])
        try:
            found = newns.read(tmp_path / "run.npz").matrices_at(K)[0]
        except newns.InputError:
            continue
        assert np.array_equal(found, expected)


def test_forces_are_stored_if_known_and_checked(tmp_path):
    forces = np.arange(12.0).reshape(4, 3)
    replace(random_crystal(0), forces=forces).save(tmp_path / "run.npz")
    assert newns.read(tmp_path / "run.npz").forces.tolist() == forces.tolist()
    assert newns.read(FORMATS / "archive-1.npz").forces is None
    with pytest.raises(newns.InputError, match=r"forces must be \(4, 3\)"):
        replace(random_crystal(0), forces=forces[1:])
