"""How much grace is best against an attacker who delays packets?

Grace lets stragglers in, but the estimate is older when it comes. So each estimate is scored against X over the
second in which it is the newest one, and not against X in its own window, where more grace could never hurt.

The attacker holds back the packets of four of six sensors, by the delay within its reach that does most harm at each
grace. The delays and the best grace are chosen on one seed, and measured on another.
"""

import itertools

import pandas as pd
from scipy import stats

from fusion_sim import Delay, Periodic, Study, run

RULES = ["naive", "kalman"]
"""Nobody lies, so these are the best rules without memory and with it."""
TIME_CONSTANTS = (1000.0, 50.0)
GRACES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12)
DELAYS = (0, 2, 4, 16)
REACH = 4
ATTACKERS = {"no attacker": 0, f"delays up to {REACH} s": REACH, "any delay": DELAYS[-1]}
"""The longest delay of each. The last is beyond every grace, so it is as good as jamming."""
OUTWAIT = REACH + 2
"""A grace that lets in most of the packets that are held for `REACH`."""
WARM_UP = 50
CASE = ["time_constant", "rule", "attacker"]


def simulate(time_constant, grace, delay, seed, duration):
    held = Periodic(period=duration, duty=1.0, sensors=["s1", "s2", "s3", "s4"], effect=Delay(seconds=delay))
    changes = {
        "seed": seed,
        "duration": duration,
        "source.dynamics": {"kind": "gauss-markov", "time_constant": time_constant},
        "sensors.jitter": 1.0,
        "sensors.channel.delay": {"kind": "exponential", "mean": 1.0},
        "adversary": held,
        "fusion.window": 1.0,
        "fusion.grace": grace,
        "fusion.rules": RULES,
        "output.sensors": False,
    }
    return run("timing", changes).windows


def error_in_use(windows, grace):
    """Each rule's squared error in each second, of the newest estimate that has been decided by then."""
    estimates = windows.pivot(index="window", columns="rule", values="estimate")
    truth = windows.groupby("window")["truth"].first()
    in_use = estimates.shift(1 + grace)
    return in_use.sub(truth, axis=0).pow(2).iloc[WARM_UP:]


def measure(graces, delays, seed, duration, batches=20):
    """The mean error in each batch of seconds: a column for each batch, and a row for each run and rule."""
    errors = {}
    for time_constant, grace, delay in itertools.product(TIME_CONSTANTS, graces, delays):
        error = error_in_use(simulate(time_constant, grace, delay, seed, duration), grace)
        errors[time_constant, grace, delay] = (
            error.groupby(pd.cut(error.index, batches, labels=False)).mean().T
        )
    return pd.concat(errors, names=["time_constant", "grace", "delay"])


def best_delays(search):
    """For each case and grace, the attacker's most harmful `delay`, and whether the grace is the `best` reply."""
    errors = search.mean(axis=1).rename("searched").reset_index()
    allowed = [errors[errors["delay"] <= reach].assign(attacker=name) for name, reach in ATTACKERS.items()]
    options = pd.concat(allowed, ignore_index=True)
    chosen = options.loc[options.groupby([*CASE, "grace"], sort=False)["searched"].idxmax()]
    return chosen.assign(best=chosen["searched"] == chosen.groupby(CASE)["searched"].transform("min"))


def with_interval(batches, name):
    """The mean of each row and its 95% interval, as the columns of a sweep's table."""
    mean = batches.mean(axis=1)
    half = stats.t.ppf(0.975, batches.shape[1] - 1) * batches.sem(axis=1)
    return pd.DataFrame({name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half})


def confirm(chosen, fresh):
    """The fresh `error` of each choice, and its paired `excess` over that of the case's best grace."""
    table = chosen.join(fresh, on=fresh.index.names).set_index([*CASE, "grace"])
    batches = table[fresh.columns]
    at_best = batches[table["best"]].droplevel("grace").reindex(batches.index.droplevel("grace"))
    excess = batches - at_best.to_numpy()
    parts = [table[["delay", "best"]], with_interval(batches, "error"), with_interval(excess, "excess")]
    return pd.concat(parts, axis=1).reset_index()


def draw(study, table):
    panels = study.panels(2, 2, height=5.0, sharex=True)
    for ax, (time_constant, rule) in zip(panels, itertools.product(TIME_CONSTANTS, RULES), strict=True):
        case = table[(table["time_constant"] == time_constant) & (table["rule"] == rule)]
        for attacker, rows in case.groupby("attacker", sort=False):
            (line,) = ax.plot("grace", "error", data=rows, marker=".", label=attacker)
            ax.fill_between(
                "grace", "error_low", "error_high", data=rows, color=line.get_color(), alpha=0.15, lw=0
            )
        ring = {"s": 70, "facecolors": "none", "edgecolors": "black", "zorder": 3, "label": "best grace"}
        ax.scatter("grace", "error", data=case[case["best"]], **ring)
        ax.set(title=f"{rule}, with a time constant of {time_constant:g} s", ylim=(0, None))
    study.figure.supxlabel("Grace (s)", size="medium")
    study.figure.supylabel("Mean squared error of the estimate in use", size="medium")
    study.legend()


def quote(row, name):
    return f"{row[name]:.3f} ({row[f'{name}_low']:.3f} to {row[f'{name}_high']:.3f})"


def verdict(time_constant, rule, rows):
    """The finding on one rule and one speed of X."""
    best = rows[rows["best"]].set_index("attacker")
    calm, limited, unlimited = (best.loc[attacker] for attacker in ATTACKERS)
    against_limited = rows[rows["attacker"] == limited.name].set_index("grace")
    outwaits = limited["grace"] >= REACH
    other_side = against_limited[(against_limited.index >= REACH) != outwaits]
    other = other_side["error"].idxmin()
    return (
        f"{rule}, when X has a time constant of {time_constant:g} s: the best grace is {calm['grace']} s with no "
        f"attacker, and {unlimited['grace']} s against any delay. Against delays up to {REACH} s it is "
        f"{limited['grace']} s, which {'outwaits' if outwaits else 'gives up on'} the held packets. The error is then "
        f"{quote(limited, 'error')}; a grace of {other} s adds {quote(against_limited.loc[other], 'excess')}."
    )


def answer(table):
    best = table[table["best"] & (table["attacker"] == f"delays up to {REACH} s")]
    cases = []
    for time_constant, rows in best.groupby("time_constant", sort=False):
        graces = " and ".join(f"{row.grace} s for {row.rule}" for row in rows.itertuples())
        cases.append(f"{graces} when X has a time constant of {time_constant:g} s")
    return (
        f"Against delays of up to {REACH} s, the best grace found is {', and '.join(cases)}. "
        "A neighbouring grace can be about as good."
    )


with Study(__file__, __doc__) as study:
    graces = (0, 2, OUTWAIT, 12) if study.quick else GRACES
    delays = ATTACKERS.values() if study.quick else DELAYS
    duration = 2000.0 if study.quick else 30_000.0

    chosen = best_delays(measure(graces, delays, seed=0, duration=duration))
    table = confirm(chosen, measure(graces, delays, seed=1, duration=duration))

    draw(study, table)
    study.finish(
        table,
        answer(table),
        "The mean squared error of the estimate in use, against the present X, when packets take 1 s on average and "
        "four of six sensors are delayed further. It is from a fresh seed (95% intervals; differences are paired).",
        *(verdict(*case, rows) for case, rows in table.groupby(["time_constant", "rule"], sort=False)),
    )
