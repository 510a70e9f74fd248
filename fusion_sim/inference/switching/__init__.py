"""The filter of the `guarded` rule: X, and a hidden Markov chain for each sensor's state.

Read `states`, `model`, `evidence`, `prediction` and `filter` in that order. `posterior` is the integral within one
window, `nodes` says where it is evaluated, and `cap` sums over who is attacked.
`memory` steps the sensors' chains, and `residuals` does so beside a vector X.
"""
