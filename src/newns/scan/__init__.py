"""DFT runs along a coordinate."""
