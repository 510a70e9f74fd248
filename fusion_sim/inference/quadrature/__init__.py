"""The integral over a scalar X.

An `Integrand` is a posterior before it is normalised. The lattice integrates most windows quickly, the panels
integrate any that it cannot vouch for, and `Nodes` holds the outcome of both.
"""
