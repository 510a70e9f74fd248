"""A second, slow implementation of the posterior: it lists every subset and shares no code with the product."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import special


def student(squared_length, dimensions, df, squared_scale):
    """The log density of a spherical Student's t, at a point so far from its centre."""
    power = (df + dimensions) / 2
    peak = math.lgamma(power) - math.lgamma(df / 2) - dimensions / 2 * math.log(df * math.pi * squared_scale)
    return peak - power * np.log1p(squared_length / (df * squared_scale))


def logpdf(law, e):
    """The log density of a law given as scenario data."""
    kind, mean = law["kind"], law.get("mean", 0.0)
    if kind == "normal":
        return -0.5 * ((e - mean) / law["std"]) ** 2 - math.log(law["std"] * math.sqrt(2 * math.pi))
    if kind == "uniform":
        return np.where((law["low"] <= e) & (e <= law["high"]), -math.log(law["high"] - law["low"]), -np.inf)
    if kind == "laplace":
        return -np.abs(e - mean) / law["scale"] - math.log(2 * law["scale"])
    if kind == "student-t":
        return student((e - mean) ** 2, 1, law["df"], law["scale"] ** 2)
    if kind == "normal+uniform":
        distance, half = np.abs(e - (law["low"] + law["high"]) / 2), (law["high"] - law["low"]) / 2
        near, far = (special.log_ndtr((edge - distance) / law["std"]) for edge in (half, -half))
        return near + np.log1p(-np.exp(far - near)) - math.log(2 * half)
    return _blend(law, [logpdf(part, e) for part in law["laws"]])


def _blend(law, parts):
    weights = np.array(law.get("weights", [1.0] * len(parts)))
    weighted = [np.log(w) + part for w, part in zip(weights / weights.sum(), parts, strict=True)]
    return functools.reduce(np.logaddexp, weighted)


def window_loglik(law, e):
    """For residuals of shape (x, sample)."""
    n = e.shape[1]
    if n == 0:
        return np.zeros(len(e))
    if law["kind"] == "alternatives":
        return _blend(law, [window_loglik(part, e) for part in law["laws"]])
    if law["kind"] != "held":
        return logpdf(law, e).sum(axis=1)
    # The residuals' part along the direction of their mean, and the part across it.
    mean = e.mean(axis=1)
    total = student(n * mean**2, 1, law["held_df"], n * law["held"] ** 2 + law["jitter"] ** 2)
    if n > 1:
        total += student(n * e.var(axis=1), n - 1, law["jitter_df"], law["jitter"] ** 2)
    return total


def subset_priors(sensors, most, probability):
    """{subset: ε}, H₀ included."""
    exposed = [i for i, sensor in enumerate(sensors) if "compromised" in sensor]
    priors = {(): 1 - probability}
    for size in range(1, most + 1):
        odds = {
            s: math.prod(sensors[i].get("exposure", 1.0) for i in s)
            for s in itertools.combinations(exposed, size)
        }
        priors |= {s: probability / most * value / sum(odds.values()) for s, value in odds.items()}
    return priors


def _laws(sensors, subset):
    return [sensor["compromised" if i in subset else "noise"] for i, sensor in enumerate(sensors)]


def _gaussian_terms(prior, sensors, readings, subsets):
    """(log f, mean, variance) for each subset, in exact rational arithmetic up to the logarithms."""
    sums = [(len(y), sum(map(Fraction, y)), sum(Fraction(v) ** 2 for v in y)) for y in readings]
    terms = []
    for subset in subsets:
        a = 1 / Fraction(prior["std"]) ** 2
        b, c, constant = (
            a * Fraction(prior["mean"]),
            a * Fraction(prior["mean"]) ** 2,
            -math.log(prior["std"]),
        )
        for sensor, law, (n, first, second) in zip(sensors, _laws(sensors, subset), sums, strict=True):
            h, w = Fraction(sensor["gain"]), 1 / Fraction(law["std"]) ** 2
            shift = Fraction(law.get("mean", 0.0)) + Fraction(sensor.get("offset", 0.0))
            a, b = a + n * h * h * w, b + h * w * (first - n * shift)
            c += w * (second - 2 * shift * first + n * shift**2)
            constant -= n * math.log(law["std"] * math.sqrt(2 * math.pi))
        terms.append((constant - 0.5 * math.log(a) - float(c - b * b / a) / 2, float(b / a), float(1 / a)))
    return np.array(terms).T


def _numerical_terms(prior, sensors, readings, subsets):
    """The same by Gauss-Legendre cells, on a grid that zooms in on every subset's mass."""

    def heights(x):
        parts = {
            (i, key): window_loglik(sensor[key], y - sensor.get("offset", 0.0) - sensor["gain"] * x[:, None])
            for i, (sensor, y) in enumerate(zip(sensors, readings, strict=True))
            for key in ("noise", "compromised")
            if key in sensor
        }
        each = [
            sum(parts[i, "compromised" if i in s else "noise"] for i in range(len(sensors))) for s in subsets
        ]
        return np.array(each) + logpdf(prior, x)

    uniform = prior["kind"] == "uniform"
    anchors = [prior["low"], prior["high"]] if uniform else [prior["mean"]]
    breaks = []
    for sensor, y in zip(sensors, readings, strict=True):
        if len(y) and sensor["gain"]:
            y = y - sensor.get("offset", 0.0)
            anchors += [value / sensor["gain"] for value in ([np.median(y), y.min(), y.max()])]
            for law in (sensor["noise"], sensor.get("compromised", {})):
                breaks += [
                    (v - law.get(key, 0.0)) / sensor["gain"]
                    for v in np.sort(y)[:: 1 + len(y) // 9]
                    for key in ("low", "high")
                ]
                breaks += [
                    (v - law.get(key, 0.0)) / sensor["gain"]
                    for v in (y.min(), y.max())
                    for key in ("low", "high")
                ]
    span = np.ptp(anchors) + (0 if uniform else 12 * prior["std"])
    steps = span * np.geomspace(1e-13, 1, 45)
    beside = np.add.outer(breaks, span * np.outer([-1, 1], np.geomspace(1e-12, 1e-4, 3)).ravel()).ravel()
    edges = np.concatenate(
        [breaks, beside, *(anchor + sign * steps for anchor in anchors for sign in (-1, 1)), anchors]
    )
    edges = np.unique(np.clip(edges, prior["low"], prior["high"]) if uniform else edges)
    points, weights = np.polynomial.legendre.leggauss(4)

    def cells(low, high):
        x = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * points
        with np.errstate(divide="ignore"):
            return x, heights(x.ravel()).reshape(-1, *x.shape) + np.log((high - low)[:, None] / 2 * weights)

    heard = [any(len(readings[i]) for i in subset) for subset in subsets]
    low, high = edges[:-1], edges[1:]
    x, mass = cells(low, high)
    for _ in range(45):
        cell = np.logaddexp.reduce(mass, axis=2)
        total = np.maximum(np.logaddexp.reduce(cell, axis=1, keepdims=True), -1e300)
        share = np.exp(cell - total)
        matters = (total[:, 0] > total[heard].max(initial=-1e300) - 25) | (np.arange(len(total)) == 0)
        share = share[matters].max(axis=0)
        # Split heavy cells, and cells much wider than a heavy neighbour, where a peak may be hiding.
        width, split = high - low, share > 0.02
        split[1:] |= (share[:-1] > 1e-6) & (width[1:] > 3 * width[:-1])
        split[:-1] |= (share[1:] > 1e-6) & (width[:-1] > 3 * width[1:])
        if not split.any():
            break
        middle = (low + high)[split] / 2
        new_low, new_high = np.append(low[split], middle), np.append(middle, high[split])
        new_x, new_mass = cells(new_low, new_high)
        order = np.argsort(np.append(low[~split], new_low), kind="stable")
        low, high = np.append(low[~split], new_low)[order], np.append(high[~split], new_high)[order]
        x, mass = np.vstack([x[~split], new_x])[order], np.hstack([mass[:, ~split], new_mass])[:, order]
    x, mass = x.ravel(), mass.reshape(len(subsets), -1)
    weight = np.exp(mass - np.maximum(mass.max(axis=1, keepdims=True), -1e300)) + 1e-300
    weight /= weight.sum(axis=1, keepdims=True)
    centre = x[mass.argmax(axis=1)]
    mean = centre + (weight * (x - centre[:, None])).sum(axis=1)
    return special.logsumexp(mass, axis=1), mean, (weight * (x - mean[:, None]) ** 2).sum(axis=1)


def posterior(prior, sensors, readings, most, probability):
    """The mean, variance, attack probabilities and detection statistic of one window."""
    priors = subset_priors(sensors, most, probability)
    subsets = list(priors)
    laws = [prior, *(sensor[key] for sensor in sensors for key in ("noise", "compromised") if key in sensor)]
    terms = _gaussian_terms if all(law["kind"] == "normal" for law in laws) else _numerical_terms
    evidence, means, variances = terms(prior, sensors, readings, subsets)
    joint = evidence + np.log(list(priors.values()))
    if np.isneginf(joint).all():
        return None
    weight = special.softmax(joint)
    centre = means[weight.argmax()]
    mean = centre + weight @ (means - centre)
    heard = [any(len(readings[i]) for i in subset) for subset in subsets]
    attack = special.logsumexp(joint[heard]) - math.log(probability) if any(heard) else -math.inf
    return {
        "mean": mean,
        "variance": weight @ (variances + (means - mean) ** 2),
        "probabilities": [
            sum(w for w, s in zip(weight, subsets, strict=True) if i in s) for i in range(len(sensors))
        ],
        "statistic": attack - evidence[0],
        "magnitude": abs(joint.max()),
    }
