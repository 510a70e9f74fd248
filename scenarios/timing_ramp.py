"""How slow must a ramp be to pass? An injection a = H·c on a power grid whose angles drift.

Only three meters see the angle at bus 8. If all three lie in concert, no residual shows it, however large the lie. But
the angle cannot jump, so a rule that predicts it can see a lie that grows faster than it drifts.

Each ramp has a replication to itself, so that no lie that a rule has followed reaches into the next.
Its growth is in standard deviations of the drift's step, a second. One that does not grow shows what chance
alone gives.
"""

import numpy as np

from fusion_sim import Collude, Periodic, Study, load, sweep

DRIFT = 0.001  # Radians: the standard deviation of each angle's step, once a second.
BURST = 30
START = 30
DURATION = 120
INTERVAL = 300.0
RULES = [{"kind": kind, "false_alarm_interval": INTERVAL} for kind in ("guarded", "chi2")]
MISSED = "undetected_share"

grid = load("ieee14")
target = np.array(grid.source.names) == "bus8"
meters = [name for name, row in zip(grid.network.names, grid.network.gain, strict=True) if row[target].any()]


def ramp(steepness):
    """`steepness` is the growth a second, in steps of the drift."""
    effect = Collude(rate=(steepness * DRIFT * target).tolist())
    return Periodic(period=DURATION, duty=BURST / DURATION, phase=START, sensors=meters, effect=effect)


def draw(study, ramps, still):
    missed, during, outside = study.panels(1, 3, height=2.8)
    study.curves(missed, ramps, "steepness", MISSED)
    for rule, share in still[MISSED].items():
        missed.axhline(
            share, color=study.style(rule)["color"], linestyle=":", label=f"{rule}, by chance alone"
        )
    missed.set(ylabel="Ramps never detected", ylim=(-0.02, 1.02))
    missed.yaxis.set_major_formatter("{x:.0%}")

    outside.sharey(during)
    study.curves(during, ramps, "steepness", "mse_attacked")
    study.curves(outside, ramps, "steepness", "mse_clean")
    during.set(yscale="log", ylabel="Error during the ramp (rad²)")
    outside.set(ylabel="Error before and after it (rad²)")
    for ax in (missed, during, outside):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    study.figure.supxlabel("Growth a second, in standard deviations of the drift's step", size="medium")
    study.legend()


def answer(ramps, still):
    guarded = ramps[ramps["rule"] == "guarded"].set_index("steepness")
    chi2 = ramps[ramps["rule"] == "chi2"].set_index("steepness")
    caught = guarded.index[guarded[MISSED] < 0.5].min()
    passed = guarded.index[guarded.index < caught].max()
    steepest = guarded.index.max()
    worst = guarded["mse_clean"].idxmax()
    outside = guarded.loc[worst, "mse_clean"]
    return (
        f"guarded misses {guarded.loc[passed, MISSED]:.0%} of the ramps with a growth of {passed:g}, and "
        f"{guarded.loc[caught, MISSED]:.0%} at {caught:g}; chance alone leaves {still.loc['guarded', MISSED]:.0%}. "
        f"chi2 misses {chi2.loc[steepest, MISSED]:.0%} even at {steepest:g}. Outside the ramp, when no meter lies, the "
        f"error of guarded is greatest at a growth of {worst:g}: {outside / still.loc['guarded', 'mse_clean']:.0f} "
        f"times its error with no ramp at all, and {outside / chi2.loc[worst, 'mse_clean']:.2g} times that of chi2."
    )


def details(study, ramps, still):
    yield (
        f"The meters {', '.join(meters)} ramp the angle at bus 8 for {BURST} s, from {START} s into a run of "
        f"{DURATION} s. Both rules are designed for a false alarm every {INTERVAL:g} s. Intervals are 95%."
    )
    for rule, row in still.iterrows():
        yield (
            f"With no lie, {rule} has a false alarm every {study.quote(row, 'time_between_false_alarms')} s, "
            f"so chance alone leaves {study.quote(row, MISSED)} undetected."
        )
    for _, row in ramps[ramps["rule"] == "guarded"].iterrows():
        yield (
            f"At a growth of {row['steepness']:g}, guarded leaves {study.quote(row, MISSED)} undetected. Its error is "
            f"{study.quote(row, 'mse_attacked')} rad² during the ramp, and {study.quote(row, 'mse_clean')} outside it, "
            f"where it is in alarm for {row['calm_alarm_share']:.0%} of the time."
        )


with Study(__file__, __doc__) as study:
    steepnesses = (0.0, 0.3, 30.0) if study.quick else (0.0, 0.1, 0.3, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0)
    identity = np.eye(len(target))
    changes = {
        "source.dynamics": {
            "kind": "linear",
            "transition": identity.tolist(),
            "noise": (DRIFT**2 * identity).tolist(),
        },
        "duration": DURATION,
        "replications": 8 if study.quick else 60,
        "fusion.rules": RULES,
        "fusion.design_windows": 1500 if study.quick else 20_000,
    }
    result = sweep(grid, {"adversary": [ramp(steepness) for steepness in steepnesses]}, changes)
    table = result.table("sweep")
    table["steepness"] = np.array(steepnesses)[table["cell"]]
    ramps = table[table["steepness"] > 0]
    still = table[table["steepness"] == 0].set_index("rule")

    draw(study, ramps, still)
    study.finish(table, answer(ramps, still), *details(study, ramps, still))
