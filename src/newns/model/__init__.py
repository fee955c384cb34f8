"""The Anderson–Newns model and its self-energies."""
