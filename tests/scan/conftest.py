import shutil
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

CHAIN = """\
structure = "H_chain.xyz"
adsorbate = [2]
[coordinate]
type = "shift"
origin = 1.2
values = [1.2, 1.5, 1.9]
[dft]
engine = "cp2k"
template = "chain.inp"
"""


class Folder:
    """A folder with the H chain, at a cutoff that makes each point take under a second."""

    def __init__(self, path):
        self.path, self.file = path, path / "scan.toml"
        self.results = path / "scan_results"
        for name in ("H_chain.xyz", "chain.inp", "H.xyz", "H2.xyz"):
            shutil.copy(EXAMPLES / name, path)
        self.file.write_text(CHAIN)
        self.change("CUTOFF 200", "CUTOFF 50", "chain.inp")
        self.change("7 1 1", "3 1 1", "chain.inp")

    def change(self, old, new, name="scan.toml"):
        text = (self.path / name).read_text()
        assert old in text
        (self.path / name).write_text(text.replace(old, new, 1))
        return self

    def add(self, lines):
        self.file.write_text(f"{self.file.read_text()}{lines}\n")
        return self


@pytest.fixture(scope="session")
def make_folder(tmp_path_factory):
    return lambda: Folder(tmp_path_factory.mktemp("a $scan; 'x'"))


@pytest.fixture
def folder(make_folder):
    return make_folder()


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES
