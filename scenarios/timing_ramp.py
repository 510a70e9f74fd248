"""How slow must a ramp be to pass? An injection a = H·c on a power grid whose angles drift.

Only three meters see the angle at bus 8. If all three lie in concert, no residual shows it, however large the lie. But
the angle cannot jump, so a rule that predicts it can see a lie that grows faster than it drifts.
"""

import numpy as np

from fusion_sim import Collude, Periodic, Study, load, sweep

DRIFT = 0.001  # Radians: the standard deviation of each angle's step, once a second.
BURST = 30
PERIOD = 120
RULES = [{"kind": kind, "false_alarm_interval": 300.0} for kind in ("guarded", "chi2")]

grid = load("ieee14")
target = np.array(grid.source.names) == "bus8"
meters = [name for name, row in zip(grid.network.names, grid.network.gain, strict=True) if row[target].any()]


def ramp(steepness):
    """`steepness` is the growth a second, in steps of the drift."""
    effect = Collude(rate=(steepness * DRIFT * target).tolist())
    return Periodic(period=PERIOD, duty=BURST / PERIOD, phase=PERIOD - BURST, sensors=meters, effect=effect)


def draw(study, table):
    missed, error = study.panels(1, 2, height=3.0)
    study.curves(missed, table, "steepness", "undetected_share")
    # From the slowest ramp. The sudden end of a steeper one raises alarms that would count as false.
    chance = table.loc[table["cell"] == 0, "undetected_share_by_chance"].mean()
    missed.axhline(chance, color="0.4", linestyle=":", label="by chance")
    study.curves(error, table, "steepness", "mse_attacked")
    error.set(yscale="log", ylabel="Error under attack (rad²)")
    for ax in (missed, error):
        ax.set(xscale="log", xlabel="Growth a second, in steps of the drift")
    study.legend()


def findings(study, table):
    guarded = table[table["rule"] == "guarded"]
    chi2 = table[table["rule"] == "chi2"].iloc[-1]
    yield (
        f"{', '.join(meters)} ramp the angle at bus 8 for {BURST} s. Against the steepest ramp, chi2 leaves "
        f"{study.quote(chi2, 'undetected_share')} undetected, "
        f"and chance {study.quote(chi2, 'undetected_share_by_chance')}."
    )
    for _, row in guarded.iterrows():
        yield (
            f"At {row['steepness']:.1f} steps a second, "
            f"guarded leaves {study.quote(row, 'undetected_share')} undetected, "
            f"with an error of {study.quote(row, 'mse_attacked')} rad²."
        )
    waits = table.groupby("rule", sort=False)["time_between_false_alarms"].median().dropna()
    yield (
        "Measured seconds between false alarms: "
        + ", ".join(f"{rule} {wait:.0f}" for rule, wait in waits.items())
        + "."
    )


with Study(__file__, __doc__) as study:
    steepnesses = (0.3, 30.0) if study.quick else (0.1, 0.3, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0)
    identity = np.eye(len(target))
    changes = {
        "source.dynamics": {
            "kind": "linear",
            "transition": identity.tolist(),
            "noise": (DRIFT**2 * identity).tolist(),
        },
        "duration": float(PERIOD * (8 if study.quick else 60)),
        "fusion.rules": RULES,
        "fusion.design_windows": 1500 if study.quick else 20_000,
    }
    result = sweep(grid, {"adversary": [ramp(steepness) for steepness in steepnesses]}, changes)
    table = result.table("sweep")
    table["steepness"] = np.array(steepnesses)[table["cell"]]
    draw(study, table)
    study.finish(table, *findings(study, table))
