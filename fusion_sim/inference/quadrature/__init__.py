"""The integral over a scalar X."""
