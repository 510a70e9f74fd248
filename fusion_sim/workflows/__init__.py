"""Whole jobs, from input to result folder: run, replay, sweep, frontier."""
