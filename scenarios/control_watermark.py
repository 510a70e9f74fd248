"""What does a watermark cost in calm, and how soon does it expose a replay?

On `scalar_plant`, a secret signal of variance W is added to the input. Old readings do not answer to it, and so
surprise the filter. Without one, only the jump at the replay's start can give it away. Both tests are set to the same
false alarms, and both follow the same filter, so the plant does the same under either.
"""

import fusion_sim as fs

INTERVAL = 1000.0
BURST = 200.0
PERIOD = 500.0
RULES = [
    {"kind": "innovation", "name": name, "test": test, "gate": False, "false_alarm_interval": INTERVAL}
    for name, test in (("χ² test", "chi2"), ("CUSUM", "cusum"))
]
WATERMARK = "control.watermark"
DELAY = "time_undetected"


def draw(study, calm, attacked):
    cost, delay = study.panels(1, 2)
    for metric, title, marker in (("state_cost", "X", "s"), ("control_effort", "the input u", "^")):
        study.curves(cost, calm, WATERMARK, metric, color="#444444", marker=marker, label=title)
    cost.set(xlabel="Variance W of the watermark", ylabel="Mean square, with no attack", ylim=0)
    study.curves(delay, attacked, "extra_cost", DELAY)
    delay.set(
        xlabel="Added to the mean square of X, with no attack", ylabel="Replay unseen for (s)", yscale="log"
    )
    delay.xaxis.set_major_formatter("{x:.0%}")
    study.legend()


def findings(study, attacked):
    rows = attacked.set_index([WATERMARK, "rule"])
    chi2, cusum = (rule["name"] for rule in RULES)
    yield (
        f"With no watermark, a replay of {BURST:g} s goes unseen for {rows.loc[(0, cusum), DELAY]:.0f} s on average "
        f"under the CUSUM. W = 1 adds {rows.loc[(1, cusum), 'extra_cost']:.0%} to the mean square of X in calm, and "
        f"cuts that to {study.quote(rows.loc[1, cusum], DELAY)} s. The χ² test then takes "
        f"{study.quote(rows.loc[1, chi2], DELAY)} s."
    )
    shown = [WATERMARK, "rule", "extra_cost", DELAY, "undetected_share", "calm_interval"]
    yield attacked[shown].to_string(index=False, float_format="{:.3g}".format)


with fs.Study(__file__, __doc__) as study:
    watermarks = {WATERMARK: [0.0, 1.0, 4.0] if study.quick else [0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0]}
    changes = {
        "duration": PERIOD * (20 if study.quick else 300),
        "fusion.rules": RULES,
        "output.sensors": False,
    }
    replay = fs.Periodic(
        period=PERIOD, duty=BURST / PERIOD, phase=PERIOD - BURST, effect=fs.Replay(lag=BURST)
    )
    calm = fs.sweep("scalar_plant", watermarks, {**changes, "adversary": None}).table("sweep")
    attacked = fs.sweep("scalar_plant", watermarks, {**changes, "adversary": replay}).table("sweep")

    costs = calm.groupby(WATERMARK)["state_cost"].max()
    attacked["extra_cost"] = attacked[WATERMARK].map(costs / costs[0] - 1)
    attacked["calm_interval"] = calm["time_between_false_alarms"]
    draw(study, calm, attacked)
    study.finish(attacked, *findings(study, attacked))
