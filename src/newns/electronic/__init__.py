"""What a DFT run gives: orbitals, H(R), S(R) and their symmetry."""
