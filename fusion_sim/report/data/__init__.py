"""Stored results, reduced to what a figure shows."""
