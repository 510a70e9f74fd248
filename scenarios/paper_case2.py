"""The paper's Case 2: q against β for three false-alarm limits, when either sensor can be attacked."""

import fusion_sim as fs

with fs.Study(__file__, __doc__) as study:
    changes = {"fusion.rules": ["scalable"], "fusion.design_windows": 2000 if study.quick else None}
    result = fs.frontier("case2", changes, alpha=[0.05, 0.1, 0.2])
    table, scalable = result.table("frontier"), result.table("rules").set_index("alpha")

    (ax,) = study.panels()
    lines = []
    for alpha, rows in table.groupby("alpha"):
        curve = ax.errorbar(
            rows.beta, rows.q, 1.96 * rows.q_error, marker=".", label=f"optimal, α = {alpha:g}"
        )
        point = scalable.loc[alpha]
        spread = [[point.q - point.q_low], [point.q_high - point.q]]
        ax.errorbar(
            point.beta, point.q, spread, fmt="s", color=curve[0].get_color(), label=f"scalable, α = {alpha:g}"
        )
        lines.append(
            f"At α = {alpha:g}, β* is {rows.beta.iloc[0]:.4f} and q goes from {rows.q.iloc[0]:.3f} to "
            f"{rows.q.iloc[-1]:.3f}; scalable has β = {point.beta:.3f}, q = {point.q:.2f} and a mean squared "
            f"error of {point.mse:.3f}."
        )
    ax.set(xlabel="Misidentification limit β", ylabel="Degradation factor q")
    study.legend()
    study.finish(table, " ".join(lines))
