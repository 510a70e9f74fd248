"""The paper's Case 1: the optimal trade-off against the detection-driven baseline, at α = 0.1."""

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

    beta, q, best = (
        metrics.value["discard", "misidentification_rate"],
        metrics.loc["discard", "q"],
        curve.iloc[0],
    )
    side = "above" if q.low > best.q else "below" if q.high < best.q else "not clearly apart from"
    study.finish(
        curve,
        f"The optimal q goes from {best.q:.4f} at β* = {best.beta:.4f} to {curve.q.iloc[-1]:.4f} at "
        f"β = {curve.beta.iloc[-1]:.2f}. The detection-driven rule, discard, has β = {beta:.4f} and "
        f"q = {q.value:.4f} ({q.low:.4f} to {q.high:.4f}), which is {side} the optimum at β*. Its mean squared "
        f"error over all windows is {metrics.value['discard', 'mse']:.4f}.",
    )
