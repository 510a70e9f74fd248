"""Readings that are written with their unit, as in 950 mV."""
