"""Readers for DFT programs, tables and exports."""
