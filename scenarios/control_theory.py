"""Do the classic attacks on a Kalman filter do what theory says? Four closed forms, beside their simulations.

The plant is `scalar_plant`: x′ = a·x + u + w and y = x + v, with a = 0.9 and Q = R = 1, under a χ² test at α = 0.01.
S is the innovation's steady variance, L the gain, and τ the threshold. The attacks are those of Guo, Shi, Johansson and
Shi (a flipped sign), Murguia and Ruths (no alarm), Mo and Sinopoli (replay), and Zhang, Cheng, Shi and Chen (jamming).
This reproduces the formulas, and not those papers' figures.
"""

import math

import numpy as np
import pandas as pd
from scipy import linalg, stats

import fusion_sim as fs

A, Q, R, ALPHA, GAIN = 0.9, 1.0, 1.0, 0.01, -0.5
S = linalg.solve_discrete_are(A, 1.0, Q, R).item() + R
L = 1 - R / S
TAU = stats.chi2.isf(ALPHA, 1)


def expected_reading(window):
    """The watched filter's prediction, and its innovation's standard deviation, from the residuals of two readings."""
    of_zero, of_one = window.try_out([[[0.0]], [[1.0]]]).residuals[:, 0]
    deviation = 1 / (of_one - of_zero)
    return -of_zero * deviation, deviation


class FlipTheSign(fs.Interceptor):
    """It runs an honest filter of its own, and makes the watched one see the negative of that one's innovation."""

    prediction = 0.0

    def intercept(self, window):
        innovation = window.values[0, 0] - self.prediction
        self.prediction = A * (self.prediction + L * innovation)
        return [[expected_reading(window)[0] - innovation]]


class StayUnderTheThreshold(fs.Interceptor):
    def intercept(self, window):
        prediction, deviation = expected_reading(window)
        return [[prediction + (1 - 1e-9) * math.sqrt(TAU) * deviation]]


def jammed_error(lost):
    """The mean of the Riccati recursion's cycle, where the steps flagged in `lost` bring no reading."""
    variances = [(1 - L) * (S - R)]
    for is_lost in np.tile(lost, 20):
        predicted = A**2 * variances[-1] + Q
        variances.append(predicted if is_lost else predicted * R / (predicted + R))
    return np.mean(variances[-len(lost) :])


def replay_alarms(watermark):
    """The statistic is χ² times 1 + 2U/S, with U = W/(1 − ((a + g)(1 − L))²)."""
    unexplained = watermark / (1 - ((A + GAIN) * (1 - L)) ** 2)
    return stats.chi2.sf(TAU / (1 + 2 * unexplained / S), 1)


def calm_state(watermark):
    return (1 - L) * (S - R) + (L**2 * S + watermark) / (1 - (A + GAIN) ** 2)


def cases(duration):
    """Each is its name, the changes to the scenario, and the theory's value of some metrics."""
    open_loop = {"control": None}
    yield "No attack", {**open_loop, "adversary": None}, {"mse": (1 - L) * (S - R), "alarm_rate": ALPHA}
    flipped = {"mse": (Q + 3 * L**2 * S) / (1 - A**2), "alarm_rate": ALPHA}
    yield "Flipped sign", {**open_loop, "adversary": FlipTheSign()}, flipped
    hidden = {"mse": L**2 * TAU * S / (1 - A) ** 2 + Q / (1 - A**2), "alarm_rate": 0.0}
    yield "Under the threshold", {**open_loop, "adversary": StayUnderTheThreshold()}, hidden
    for title, period in (("Jam 5 of 50 together", 50), ("Jam 5 of 50 apart", 10)):
        jammer = fs.Periodic(period=period, duty=0.1, effect=fs.Jam())
        yield (
            title,
            {**open_loop, "adversary": jammer},
            {"mse": jammed_error(np.arange(period) < period / 10)},
        )
    replay = fs.Attack(sensors=["y"], start=duration / 2, end=duration, effect=fs.Replay(lag=duration / 2))
    for watermark in (0.0, 1.0, 4.0):
        loop = {"control.watermark": watermark}
        yield f"Calm, W = {watermark:g}", {**loop, "adversary": None}, {"state_cost": calm_state(watermark)}
        replayed = {**loop, "adversary": fs.Schedule(attacks=[replay])}
        yield f"Replay, W = {watermark:g}", replayed, {"miss_rate": 1 - replay_alarms(watermark)}


QUANTITIES = {"mse": "error", "alarm_rate": "alarms", "miss_rate": "alarms", "state_cost": "E[x²]"}


def measured(duration):
    for title, changes, theory in cases(duration):
        metrics = fs.run("scalar_plant", {"duration": duration, **changes}).metrics.loc["innovation"]
        for metric, expected in theory.items():
            values = np.array([expected, *metrics.loc[metric, ["value", "low", "high"]]])
            if metric == "miss_rate":
                values = 1 - values[[0, 1, 3, 2]]
            yield title, QUANTITIES[metric], *values


def draw(study, table):
    for ax, (quantity, rows) in zip(
        study.panels(1, 3, 3.0), table.groupby("quantity", sort=False), strict=True
    ):
        scale = 100 if quantity == "alarms" else 1
        spread = scale * np.array([rows["simulated"] - rows["low"], rows["high"] - rows["simulated"]])
        ax.plot(scale * rows["theory"], rows["case"], "|", color="black", markersize=14, label="theory")
        style = {**study.style("innovation"), "linestyle": "", "label": "simulation, with its 95% interval"}
        ax.errorbar(scale * rows["simulated"], rows["case"], xerr=spread, **style)
        titles = {
            "error": "Mean squared error",
            "alarms": "Windows that alarm (%)",
            "E[x²]": "Mean square of X",
        }
        ax.set(xlabel=titles[quantity], xscale="log" if quantity == "error" else "linear")
        ax.margins(0.12)
        ax.invert_yaxis()
    study.legend()


if __name__ == "__main__":
    with fs.Study(__file__, __doc__) as study:
        duration = 3000.0 if study.quick else 60_000.0
        table = pd.DataFrame(
            measured(duration), columns=["case", "quantity", "theory", "simulated", "low", "high"]
        )
        draw(study, table)
        inside = table["theory"].between(table["low"], table["high"])
        study.finish(
            table,
            f"With S = {S:.4f}, L = {L:.4f} and τ = {TAU:.3f}, theory lies within the simulation's 95% interval for "
            f"{inside.sum()} of {len(table)} figures, from {duration:,.0f} steps each.",
            table.to_string(index=False, float_format="{:.4g}".format),
        )
