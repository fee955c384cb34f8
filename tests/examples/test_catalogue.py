import pytest
from crystals import random_crystal
from pack_example import pack

import newns
from newns.examples import catalogue
from newns.examples.packing import unpack, unpack_elements


def test_a_name_may_be_typed_as_its_file_is_and_an_unknown_one_lists_the_rest():
    assert newns.example("h_free.npz").path == "H_free"
    with pytest.raises(newns.InputError, match=r"H_eq.*layers/H_6_zm"):
        newns.example("../H_eq")


def test_a_packed_run_comes_back_to_its_rounding_also_as_a_difference(tmp_path):
    def elements_of(name):
        return unpack_elements(tmp_path / name, elements_of)

    first, second, k = random_crystal(0, spins=2), random_crystal(1, spins=2), [0.13, 0.38, 0]
    pack(first, tmp_path / "first", (30, 30), {}, elements_of)
    pack(second, tmp_path / "second", (30, 30), {"first": 2.0}, elements_of)
    again = unpack(tmp_path / "second", elements_of("second"))
    assert again.eigenvalues(k) == pytest.approx(second.eigenvalues(k), abs=1e-6)
    assert again.atoms == second.atoms


def test_writing_the_examples_again_keeps_an_edited_input(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "DATA", catalogue.DATA / "o_al111")
    catalogue.write_examples(tmp_path)
    (tmp_path / "examples" / "h_height.toml").write_text("mine")
    catalogue.write_examples(tmp_path)
    assert (tmp_path / "examples" / "h_height.toml").read_text() == "mine"
