import numpy as np
import pytest


@pytest.fixture
def cluster():
    """cluster(size, spins, seed) is a random complex H, (spins, size, size), and its overlap."""

    def make(size, spins=1, seed=0):
        rng = np.random.default_rng(seed)
        raw = rng.normal(size=(spins + 1, size, size, 2)) @ [1, 1j]
        hermitian = (raw + raw.conj().swapaxes(1, 2)) / 2
        return hermitian[1:], np.eye(size) + hermitian[0] * 0.25 / np.sqrt(size)

    return make
