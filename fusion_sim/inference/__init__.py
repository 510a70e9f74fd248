"""Likelihoods, posteriors, sums over attack subsets, and the solver for the optimal rule."""
