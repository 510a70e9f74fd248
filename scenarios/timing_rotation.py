"""Does moving from sensor to sensor help an attacker? Rotation speed against error and isolation.

Two sensors are under attack at all times, and the attack moves on to the next two after each stay.
"""

from fusion_sim import Study, sweep

STAYS = (1, 2, 4, 8, 16, 32, 64, 128, 256)

with Study(__file__, __doc__) as study:
    stays = STAYS[::4] if study.quick else STAYS
    changes = {
        "duration": 2048 if study.quick else 102_400,
        "adversary.duty": 1.0,
        "fusion.design_windows": 1000 if study.quick else None,
    }
    table = sweep("timing", {"adversary.period": stays}, changes).table("sweep")

    error, naming = study.panels(1, 2, height=2.9)
    study.curves(error, table, "adversary.period", "mse")
    study.curves(naming, table[table["rule"] != "oracle"], "adversary.period", "sensor_f1")
    naming.set(ylabel="Naming the attacked sensors (F1)")
    naming.yaxis.set_major_formatter("{x:.0%}")
    for ax in (error, naming):
        ax.set(xlabel="Stay on each pair (s); windows last 4 s", xscale="log", ylim=(0, None))
        ax.set_xticks(stays, map(str, stays))
        ax.minorticks_off()
    study.legend()

    finding = [
        f"Mean squared error when the attack moves every {stays[0]} s, and every {stays[-1]} s (95% intervals)."
    ]
    for rule, rows in table.groupby("rule", sort=False):
        fast, slow = rows.iloc[0], rows.iloc[-1]
        finding.append(
            f"{rule}: {study.quote(fast, 'mse')} when fast, {study.compare(fast, slow, 'mse')} "
            f"{study.quote(slow, 'mse')} when slow; a ratio of {fast['mse'] / slow['mse']:.2f}."
        )
    study.finish(table, *finding)
