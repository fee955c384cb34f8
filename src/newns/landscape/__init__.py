"""Models along a nuclear coordinate."""
