"""A grid of runs: its cells, their workers, and the tables that they fill."""
