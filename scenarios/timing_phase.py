"""Does it pay to straddle a window's edge? The phase of an attack against the windows.

Each burst lasts exactly one window. At phase 0 it fills one window; otherwise it splits its evidence over two.
"""

from fusion_sim import Study, sweep

WINDOW = 8
PERIOD = 12 * WINDOW

with Study(__file__, __doc__) as study:
    changes = {
        "duration": PERIOD * (40 if study.quick else 1500),
        "adversary": {"kind": "periodic", "period": PERIOD, "duty": WINDOW / PERIOD, "size": 1},
        "fusion.window": WINDOW,
        "fusion.false_alarm_interval": 100 * WINDOW,
        "fusion.rules": ["scalable", "sequential"],
        "fusion.design_windows": 1000 if study.quick else None,
    }
    phases = range(0, WINDOW, 4 if study.quick else 1)
    table = sweep("timing", {"adversary.phase": phases}, changes).table("sweep")

    missed, delay = study.panels(1, 2, height=2.8)
    study.curves(missed, table, "adversary.phase", "undetected_share")
    study.curves(delay, table, "adversary.phase", "detection_delay")
    missed.yaxis.set_major_formatter("{x:.0%}")
    for ax in (missed, delay):
        ax.set(xlabel="Start of the burst after a window's edge (s)", ylim=(0, None))
    study.legend()

    finding = [f"Bursts of {WINDOW} s against windows of {WINDOW} s (95% intervals)."]
    for rule, rows in table.set_index("adversary.phase").groupby("rule"):
        aligned, split = rows.loc[0], rows.loc[WINDOW // 2]
        finding.append(
            f"{rule} never detects {study.quote(split, 'undetected_share')} of the bursts that an edge cuts in "
            f"half, {study.compare(split, aligned, 'undetected_share')} the "
            f"{study.quote(aligned, 'undetected_share')} of those that fill one window. Those it detects take "
            f"{study.quote(split, 'detection_delay')} s and {study.quote(aligned, 'detection_delay')} s."
        )
    study.finish(table, *finding)
