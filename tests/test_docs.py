"""The README's Python and every task page's examples run as printed."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import newns

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs" / "tasks").glob("*.md")), ids=lambda p: p.stem
)
def test_a_task_pages_examples_run(page, shared, tmp_path):
    for archive in (shared / "data" / "cu111").glob("*.npz"):
        shutil.copyfile(archive, tmp_path / archive.name)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks, names = BLOCK.findall(page.read_text()), {"__name__": "__docs__"}
    assert blocks
    with contextlib.chdir(tmp_path):
        for language, code in blocks:
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            else:
                subprocess.run(["bash", "-ec", code], check=True, env={**os.environ, "PATH": path})


def test_the_readmes_python_runs(shared, tmp_path):
    (code,) = (
        code for kind, code in BLOCK.findall((ROOT / "README.md").read_text()) if kind == "python"
    )
    for name in re.findall(r"\w+\.npz", code):
        shutil.copyfile(shared / "data" / "cu111" / name, tmp_path / name)
    with contextlib.chdir(tmp_path):
        exec(code, {})


@pytest.mark.parametrize("name", newns.__all__)
def test_a_public_name_has_a_docstring_and_a_place_in_the_docs(name):
    assert getattr(newns, name).__doc__
    assert f"::: newns.{name}\n" in (ROOT / "docs" / "api.md").read_text()
