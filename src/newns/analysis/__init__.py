"""Assumptions, decompositions and convergence."""
