"""The metrics. Each says how it is computed, named and explained."""
