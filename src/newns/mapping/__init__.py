"""From a calculation, a table or matrices to a model."""
