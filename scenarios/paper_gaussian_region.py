"""The paper's performance region for the Gaussian model, in which X is an unknown variance."""

import fusion_sim as fs

with fs.Study(__file__, __doc__) as study:
    changes = {"fusion.design_windows": 2000} if study.quick else {}
    table = fs.frontier("unknown_variance", changes, alpha=[0.05, 0.1, 1]).table("frontier")

    (ax,) = study.panels()
    top = 1.1 * table.q.max()
    for alpha, rows in table.groupby("alpha"):
        ax.errorbar(rows.beta, rows.q, 1.96 * rows.q_error, marker=".", label=f"α = {alpha:g}")
    secure = table[table.alpha == 1]
    ax.fill_between(secure.beta, secure.q, top, color="0.92", zorder=0, label="achievable at some α")
    ax.set(xlabel="Misidentification limit β", ylabel="Degradation factor q", ylim=(None, top))
    study.legend()

    ends = [
        f"at α = {alpha:g}, from {rows.q.iloc[0]:.3f} at β* = {rows.beta.iloc[0]:.3f} to {rows.q.iloc[-1]:.3f}"
        for alpha, rows in table.groupby("alpha")
    ]
    study.finish(
        table,
        f"As β rises to {table.beta.max():.2f}, the least q goes: {'; '.join(ends)}.",
        "The paper plots ζ = 4, where the attack-free cost is infinite and q does not exist. This uses ζ = 8. "
        "q can be below 1 because it counts only the windows whose hypothesis is rightly chosen.",
    )
