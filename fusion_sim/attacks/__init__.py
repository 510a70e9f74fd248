"""Adversaries, which choose when and where to attack, and effects, which say how."""
