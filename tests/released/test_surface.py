"""A program that was written against a release keeps working."""

import json

import pytest
from released_surface import RECORD, flags, json_keys, python_surface

import newns

RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))


def breaks(old, new):
    if old is None or new is None:
        return old is not None
    known = set(new["positional"] + new["keywords"])
    return (
        new["positional"][: len(old["positional"])] != old["positional"]
        or not set(new["required"]) <= set(old["required"])
        or not (new["takes_any"] or (set(old["keywords"]) <= known and not old["takes_any"]))
    )


def test_no_name_attribute_or_argument_has_gone():
    today = python_surface()
    assert [name for name in RELEASED["python"] if name not in today] == []
    assert [name for name, old in RELEASED["python"].items() if breaks(old, today[name])] == [
        "WideBandLandscape.friction_at"  # whose second argument takes a method too; see below
    ]


def test_a_wide_bands_friction_takes_its_temperature_as_it_did():
    friction = newns.erpenbeck_thoss(0.5).friction_at
    assert friction(2.0, 3000) == friction(2.0, temperature_K=3000) != friction(2.0)


def test_no_flag_has_gone():
    today = flags()
    gone = [
        (name, f) for name, old in RELEASED["flags"].items() for f in old if f not in today[name]
    ]
    assert gone == []


@pytest.mark.parametrize("line", RELEASED["json"])
def test_no_json_key_has_gone(line, tmp_path, monkeypatch, program):
    if line == "scan h_chain.toml":
        program("cp2k")
    monkeypatch.chdir(tmp_path)
    assert sorted(set(RELEASED["json"][line]) - set(json_keys(line))) == []
