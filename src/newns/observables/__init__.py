"""Energies, electron dynamics and friction."""
