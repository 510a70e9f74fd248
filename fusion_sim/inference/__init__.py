"""Likelihoods, posteriors, sums over attack subsets, and the solver for the optimal rule.

Start at `estimator.py`, which is what the rules call. The axes of arrays have these names throughout:

    window   a window of the batch
    row      one of some chosen windows; an argument `rows` says which, and may repeat a window
    sensor   a sensor, which is clean or compromised, and is heard in a window if it sent a sample there
    sample   a reading's place in its window
    node     a value of X at which a function is evaluated
"""
