"""The paper's Table 1: q̂ of the scalable pipeline and the optimal q, published and computed."""

import pandas as pd

import fusion_sim as fs

# From Sihag and Tajer, arXiv:1812.10569, Table 1. The paper gives neither n nor ε; here n = 1 and ε₁ = ε₂.
PUBLISHED = pd.DataFrame(
    [
        (0.20, 0.5700, 0.20, 0.5261, 1.480, 0.0215, 0.5134, 1.126),
        (0.25, 0.4384, 0.20, 0.6580, 1.456, 0.0216, 0.6484, 1.046),
        (0.30, 0.4467, 0.15, 0.6359, 1.434, 0.0482, 0.5946, 1.060),
        (0.30, 0.4467, 0.30, 0.4124, 1.491, 0.0762, 0.4198, 1.151),
        (0.35, 0.4021, 0.25, 0.4832, 1.434, 0.0528, 0.4812, 1.136),
        (0.15, 0.6890, 0.35, 0.4124, 1.440, 0.0476, 0.4760, 1.140),
    ],
    columns=["nu1_0", "nu1_1", "nu2_0", "nu2_1", "q_hat_published", "alpha", "beta", "q_published"],
)


def scalable(row: pd.Series, changes: dict) -> dict:
    """q̂ at the row's ν. A ν above ρ cannot be met, so that gate is left open, and the row says so."""
    changes = {
        **changes,
        "fusion.alpha": row.alpha,
        "fusion.rules": ["scalable"],
    }
    probe = {**changes, "duration": 10.0, "sensors.keep": {"compromised": 0.0}}
    rho = [gate["rho"] for gate in fs.run("table1", probe).summary["design"]["scalable"]["gate"]]
    beyond = []
    for number, limit in enumerate(rho, start=1):
        keep = {"clean": row[f"nu{number}_0"], "compromised": row[f"nu{number}_1"]}
        if keep["compromised"] > limit:
            beyond.append(f"ν{number}¹ = {keep.pop('compromised'):g} > ρ = {limit:.3f}")
        changes[f"sensors.s{number}.keep"] = keep
    metrics = fs.run("table1", changes).metrics.loc["scalable"]
    q = metrics.loc["q"]
    return {
        "q_hat": q.value,
        "q_hat_low": q.low,
        "q_hat_high": q.high,
        "mse_scalable": metrics.value["mse"],
        "open_gate": "; ".join(beyond),
    }


with fs.Study(__file__, __doc__) as study:
    changes = {"duration": 2e3, "fusion.design_windows": 2000} if study.quick else {"duration": 1e5}
    changes["output.sensors"] = False
    rows = []
    for _, row in PUBLISHED.iterrows():
        optimal = fs.solve(fs.load("table1", changes), row.alpha, row.beta).figures
        rows.append({**row, "q": optimal["q"], "q_error": optimal["q_error"], **scalable(row, changes)})
    table = pd.DataFrame(rows, index=range(1, 7))

    (ax,) = study.panels()
    spreads = {
        "q": 1.96 * table.q_error,
        "q_hat": [table.q_hat - table.q_hat_low, table.q_hat_high - table.q_hat],
    }
    for column, rule, symbol in (("q", "optimal", "q"), ("q_hat", "scalable", "q̂")):
        style = {**study.style(rule), "linestyle": ""}
        ax.errorbar(table.index, table[column], spreads[column], **{**style, "label": f"{symbol}, computed"})
        ax.plot(table[f"{column}_published"], **{**style, "label": f"{symbol}, published"}, fillstyle="none")
    ax.set(xlabel="Row of Table 1", ylabel="Degradation factor")
    study.legend()

    ratio = table.q / table.q_published
    shown = ["alpha", "beta", "q_published", "q", "q_hat_published", "q_hat"]
    order = "the same" if table.q.rank().equals(table.q_published.rank()) else "a different"
    study.finish(
        table,
        f"The computed q is {ratio.min():.2f} to {ratio.max():.2f} times the published one, with the rows in "
        f"{order} order. Nothing is tuned toward the published values. q̂ is above q in "
        f"{(table.q_hat_low > table.q).sum()} of the 6 rows, beyond its interval.",
        table[[*shown, "mse_scalable", "open_gate"]].round(4).to_string(),
    )
