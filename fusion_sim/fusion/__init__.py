"""Windowing and the fusion center: samples in, decisions out."""
