"""Inference on a vector X, seen through y = H·X + normal noise.

Given who is attacked, all is in closed form: `estimator` has it for a batch, and `conditioning` for one window at a
time. `mixture` sums over who is attacked, on the sets that `search` finds. `least_squares` does without the prior.
"""
