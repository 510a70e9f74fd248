"""The coefficients of Π_l (a_l + b_l·t) up to t^K: every sum over subsets, at O(mK).

The coefficient of t^k is the sum, over the subsets S of size k, of Π_{l∉S} a_l · Π_{l∈S} b_l. With a = 1 it is
the elementary symmetric polynomial e_k(b).

The factors are multiplied in pairs, as a tree, so the number of NumPy calls grows only with log m. Each level
of the tree is an array of shape (power, polynomial, …). The leaves, `factors`, hold a and b as (2, m, …).
"""

import numpy as np

from fusion_sim.arrays import Floats


def _multiply_pairs(level: Floats, degree: int) -> Floats:
    """The next level up: polynomial j times polynomial j + pairs, without the powers above `degree`."""
    length, count = level.shape[:2]
    pairs = count // 2
    left = level[:, :pairs]
    right = level[:, pairs : 2 * pairs]

    # Convolve the coefficients. The first term is written straight into the result, which saves a pass.
    product_length = min(2 * length - 1, degree + 1)
    products = np.empty((product_length, count - pairs, *level.shape[2:]))
    np.multiply(left[0], right, out=products[:length, :pairs])
    products[length:] = 0.0
    for power in range(1, length):
        kept = min(length, product_length - power)
        products[power : power + kept, :pairs] += left[power] * right[:kept]

    # With an odd count, the last polynomial moves up unchanged.
    if count % 2:
        products[:length, -1] = level[:, -1]
    return products


def _gradient_below(level: Floats, gradient_above: Floats) -> Floats:
    """The chain rule through `_multiply_pairs`: the gradient with respect to the coefficients in `level`."""
    length, count = level.shape[:2]
    pairs = count // 2
    left = slice(0, pairs)
    right = slice(pairs, 2 * pairs)

    gradient = np.zeros(level.shape)
    for power in range(length):
        kept = min(length, len(gradient_above) - power)
        of_product = gradient_above[power : power + kept, :pairs]
        gradient[:kept, left] += of_product * level[power, right]
        gradient[:kept, right] += of_product * level[power, left]

    if count % 2:
        gradient[:, -1] = gradient_above[:length, -1]
    return gradient


def coefficients(factors: Floats, degree: int) -> Floats:
    """The coefficients of t⁰ … t^degree in the product of `factors`, as (power, …)."""
    level = factors
    while level.shape[1] > 1:
        level = _multiply_pairs(level, degree)

    result = np.zeros((degree + 1, *level.shape[2:]))
    result[: len(level)] = level[:, 0]
    return result


def memberships(factors: Floats, weights: Floats) -> Floats:
    """For each factor l, the part of F = Σ_k weights_k · coefficient_k from the subsets that hold l.

    F is linear in b_l, so that part is b_l · ∂F/∂b_l. One pass down the tree gives all m derivatives.
    `weights` is (power, …), and the result is (m, …).
    """
    degree = len(weights) - 1
    levels = [factors]
    while levels[-1].shape[1] > 1:
        levels.append(_multiply_pairs(levels[-1], degree))

    root = levels.pop()
    gradient = weights[: len(root), None]
    for level in reversed(levels):
        gradient = _gradient_below(level, gradient)
    return gradient[1] * factors[1]
