"""What users' programs can rely on: names, arguments, attributes, flags and JSON keys.

At a release, run this file to record them all in released/surface.json.
"""

import dataclasses
import inspect
import json
import os
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import typer
from typer.testing import CliRunner

import newns
from newns.cli import COMMANDS, app

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "released" / "surface.json"
FILES = {
    "run.npz": "src/newns/data/programs/siesta_sz.npz",
    "down.npz": "src/newns/data/o_al111/zm.npz",
    "up.npz": "src/newns/data/o_al111/zp.npz",
    "landscape.h5": "tests/formats/landscape-1.h5",
    **{name: f"examples/{name}" for name in ("h_chain.toml", "H_chain.xyz", "chain.inp", "H.xyz")},
}
LINES = [
    "inspect run.npz",
    "convert run.npz -o copy.npz",
    "build run.npz -o model.h5",
    "show run.npz",
    "energy run.npz --orbitals 0 --temperature 300 --broadening 0.3",
    "friction down.npz up.npz --kmesh 4",
    "dynamics run.npz --points 3",
    "analyze run.npz --kmesh 4",
    "converge run.npz --kmeshes 3,4",
    "converge down.npz up.npz --kmeshes 3,4",
    "report run.npz --kmesh 4",
    "export run.npz --bath 12 -o finite.h5",
    "scan h_chain.toml --check",
    "scan h_chain.toml",
    "scan --init new.toml",
    "demo",
    "trajectories example --method langevin --level 1 --count 2 --duration 5",
]


def arguments(function):
    """Return those that may be given by position, in order, the keywords and the required ones."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keywords": [p.name for p in named if p.kind == p.KEYWORD_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
        "takes_any": any(p.kind == p.VAR_KEYWORD for p in parameters),
    }


def _classes_in(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("newns"):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _classes_in(part)


def python_surface():
    """Return each function's arguments, and the members of the classes that they return."""
    found, classes = {}, []
    for name in newns.__all__:
        item = getattr(newns, name)
        found[name] = arguments(item) if inspect.isfunction(item) else None
        returned = item.__annotations__.get("return") if inspect.isfunction(item) else item
        classes += _classes_in(returned)
    for cls in dict.fromkeys(classes):
        if dataclasses.is_dataclass(cls):
            found |= {f"{cls.__name__}.{field.name}": None for field in dataclasses.fields(cls)}
            for name in dir(cls):
                if not name.startswith("_"):
                    member = getattr(cls, name)
                    found[f"{cls.__name__}.{name}"] = (
                        arguments(member) if callable(member) else None
                    )
    return found


def flags():
    group = typer.main.get_command(app)
    commands = {name: group.get_command(None, name).params for name in COMMANDS}
    return {
        name: sorted(flag for p in params for flag in p.opts + p.secondary_opts if flag[0] == "-")
        for name, params in commands.items()
    }


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}/")


def json_keys(line):
    """Run a command in the current folder, and return the paths of its JSON keys."""
    for name, source in FILES.items():
        shutil.copyfile(ROOT / source, name)
    result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, f"{line}: {result.stderr}"
    return sorted(set(_keys(json.loads(result.stdout))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        keys = {line: json_keys(line) for line in LINES}
    parts = {"python": python_surface(), "flags": flags(), "json": keys}
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(
            f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in rows.items()
        )
        + "\n}"
        for part, rows in parts.items()
    )
    RECORD.write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")
    print(f"Recorded newns from {newns.__file__}", file=sys.stderr)
