"""The paper's Case 1: the optimal trade-off against the detection-driven baseline, at α = 0.1."""

import numpy as np

import fusion_sim as fs

with fs.Study(__file__, __doc__) as study:
    changes = {"fusion.design_windows": 2000} if study.quick else {}
    curve = fs.frontier("case1", changes, alpha=0.1).table("frontier")
    # The rules lie within a fraction of a percent of each other, so placing them takes a long run.
    changes |= {"duration": 4e3 if study.quick else 6e5, "output.sensors": False}
    metrics = fs.run("case1", {**changes, "fusion.rules": ["discard", "scalable"]}).metrics

    (ax,) = study.panels()
    ax.errorbar(curve.beta, curve.q, 1.96 * curve.q_error, **study.style("optimal"))
    for rule in ("discard", "scalable"):
        beta, q = metrics.loc[rule, "misidentification_rate"], metrics.loc[rule, "q"]
        ax.errorbar(
            beta.value, q.value, [[q.value - q.low], [q.high - q.value]], **study.style(rule), capsize=3
        )
    ax.set(xlabel="Misidentification limit β", ylabel="Degradation factor q")
    study.legend()

    # The two are computed on separate draws, so this comparison is unpaired. q may lack a value or an upper bound.
    beta = metrics.value["discard", "misidentification_rate"]
    q = metrics.loc["discard", "q"]
    discard = {"q": q.value, "q_low": q.low, "q_high": q.high}
    least = np.interp(beta, curve.beta, curve.q)
    margin = 1.96 * np.interp(beta, curve.beta, curve.q_error)
    optimum = {"q": least, "q_low": least - margin, "q_high": least + margin}
    best = curve.iloc[0]
    study.finish(
        curve,
        f"The optimal q goes from {best.q:.4f} at β* = {best.beta:.4f} to {curve.q.iloc[-1]:.4f} at "
        f"β = {curve.beta.iloc[-1]:.2f}. The detection-driven rule, discard, has β = {beta:.4f} and "
        f"q = {study.quote(discard, 'q')}, which is {study.compare(discard, optimum, 'q')} the optimum at that β. "
        f"Its mean squared error over all windows is {metrics.value['discard', 'mse']:.4f}.",
    )
