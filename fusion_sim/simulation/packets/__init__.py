"""The packet engine: the SimPy model that defines a run."""
