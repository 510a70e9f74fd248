"""The paper's Case 3: the isolation error against the samples a sensor, with the Chernoff slope."""

import numpy as np
import pandas as pd

import fusion_sim as fs

ERROR = "misidentification_rate"

with fs.Study(__file__, __doc__) as study:
    sizes, windows = ([1, 5, 10], 2000) if study.quick else ([1, 5, 10, 20, 30, 40], 120_000)
    vary = {"fusion.isolation": ["optimal", "ratio"]}
    rows = []
    for n in sizes:
        changes = {"fusion.rules": ["scalable"], "fusion.window": float(n), "duration": float(n * windows)}
        rows.append(fs.sweep("case3", vary, changes, jobs=1).table("sweep").assign(n=n))
    table = pd.concat(rows, ignore_index=True)
    exponent = fs.chernoff_exponent("case3")

    (ax,) = study.panels()
    slopes = []
    for method, part in table[table[ERROR] > 0].groupby("fusion.isolation"):
        spread = [part[ERROR] - part[f"{ERROR}_low"], part[f"{ERROR}_high"] - part[ERROR]]
        name = "optimal isolation (Theorem 6)" if method == "optimal" else "likelihood ratios (Theorem 7)"
        ax.errorbar(part.n, part[ERROR], spread, marker="o", capsize=2, label=name)
        # At finite n the error falls as exp(−C·n)/√n. The weights are those of the counts.
        tail = part.tail(4)
        weights = np.sqrt(tail[ERROR] * windows)
        fit, cov = np.polyfit(tail.n, -np.log(tail[ERROR] * np.sqrt(tail.n)), 1, w=weights, cov="unscaled")
        slopes.append(f"{fit[0]:.4f} ± {1.96 * cov[0, 0] ** 0.5:.4f} for {name}")
    n = np.array([sizes[0], sizes[-1]])
    ax.plot(n, 0.5 * np.exp(-exponent * n), "--", color="0.4", label=f"Chernoff bound, slope {exponent:.4f}")
    ax.set(xlabel="Samples from each sensor, n", ylabel="Isolation error", yscale="log")
    study.legend()
    study.finish(
        table[["n", "fusion.isolation", ERROR, f"{ERROR}_low", f"{ERROR}_high"]],
        f"The Chernoff exponent is {exponent:.5f}. Fitting exp(−C·n)/√n to the largest n gives C = "
        f"{' and '.join(slopes)}. The exponent is the limit as n grows.",
    )
