"""A fit leaves out what would mislead it, or warns of it by name, and says nothing of healthy logs."""

import re

import numpy as np
import pandas as pd
import pytest

from fusion_sim import InputError, calibrate, replay
from fusion_sim.calibration.reference import read_reference, sort_files
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs

ORDINARY = ("X moves within", "Residuals persist", "There is too little", "Two sensors")
QUICK = {"fusion.rules": ["guarded", "bayes", "sequential"], "fusion.design_windows": 400}


def complaints(found):
    return [warning for warning in found.warnings if not warning.startswith(ORDINARY)]


def names(found):
    return "".join(sensor.name for sensor in found.sensors)


@pytest.mark.parametrize("seed", range(6))
def test_healthy_logs_draw_no_complaint(probes, fit, seed):
    rng = np.random.default_rng(seed)
    frame, _ = probes(noise=rng.choice([0.01, 0.1, 0.5]), seed=seed, names="abcde"[: rng.integers(2, 6)])
    frame = frame * rng.normal(1, 0.03, frame.shape[1]) + rng.normal(0, 0.3, frame.shape[1])
    quantum = rng.choice([1e-4, 0.0625, 0.5])
    frame = ((frame / quantum).round() * quantum).mask(rng.random(frame.shape) < rng.choice([0, 0.3]))
    assert not complaints(fit(frame))


def test_sensors_that_rest_on_a_floor_together_are_not_stuck(probes, screened):
    frame, x = probes()
    daylight = (frame - 18).mul(x > 18, axis=0).clip(lower=0).round(2)
    assert not screened(daylight).roster.warnings


@pytest.mark.parametrize(
    ("stuck", "rows", "decimals"),
    [("c", slice(500, None), 3), ("a", slice(100, 249), 1), ("abcd", slice(10, 99), 3)],
)
def test_stuck_stretches_are_left_out(probes, fit, stuck, rows, decimals):
    frame = probes()[0].round(decimals)
    for name in stuck:
        frame.loc[rows, name] = frame.loc[rows.start, name]
    found = fit(frame)
    (warning,) = complaints(found)
    assert re.findall(r"(\w) \(", warning) == list(stuck)
    assert "stuck" in warning
    assert [sensor.gain for sensor in found.sensors] == [1.0] * 4
    assert max(sensor.held for sensor in found.sensors) < 0.05


@pytest.mark.parametrize("copy", [lambda b: b, lambda b: b + 0.25, lambda b: (1.8 * b + 32).round(2)])
def test_a_copy_is_left_out_unless_it_is_asked_for(probes, screened, copy):
    frame = probes()[0].round(2)
    frame["e"] = copy(frame["b"])
    assert screened(frame).log.names == tuple("abcd")
    insisted = screened(frame, sensors=list("abcde")).roster
    assert insisted.names == list("abcde")
    assert "as a copy of b: e." in insisted.warnings[0]


@pytest.mark.parametrize(
    "count",
    [lambda row: 500 + row, lambda row: row % 256, lambda row: 1.7e9 + row / 8, lambda row: row + row // 3],
)
def test_a_counter_is_left_out_although_x_trends(probes, screened, count):
    frame, _ = probes(seconds=100)
    found = screened(frame.assign(n=count(frame.index.to_numpy()))).roster
    assert found.names == list("abcd")
    assert "row counter or a clock: n." in found.warnings[0]


@pytest.mark.parametrize(
    ("sensors", "value", "listed"),
    [("ab", -127.0, True), ("abcd", -40.0, True), ("c", 51.3, True), ("d", 0.0, False)],
)
def test_sentinels_are_left_out_and_remembered(probes, screened, sensors, value, listed):
    frame, _ = probes()
    hit = frame.index % 50 < 10
    frame.loc[hit, list(sensors)] = value
    log, roster = screened(frame)
    assert np.isnan(log.value).sum() == hit.sum() * len(sensors)
    assert log.layout.missing == ((f"{value:g}",) if listed else None)
    assert re.findall(r"(\w) \(160 readings", roster.warnings[0]) == list(sensors)


def test_a_level_that_all_sensors_visit_is_no_sentinel(probes, screened):
    frame, _ = probes()
    frame.loc[400:500] = [40.0, 40.1, 40.0, 39.9]
    log, roster = screened(frame)
    assert not roster.warnings
    assert not np.isnan(log.value).any()


def test_a_quantity_that_moves_the_other_way_is_left_out(probes, fit):
    frame, _ = probes(names="habc")
    frame["h"] = 110 - 3 * frame["h"]
    found = fit(frame)
    assert names(found) == "abc"
    assert re.search(r"negative gain \(.*\): h\.", found.warnings[0])
    assert fit(frame, sensors=list("habc")).sensors[0].gain == pytest.approx(-3, abs=0.02)


@pytest.mark.parametrize(
    ("gain", "offset", "odd", "count"),
    [(1.8, 32, "bc", 4), (1.8, 32, "a", 3), (1, 273.15, "bc", 4), (3.6, 0, "b", 2), (0.02, 2.5, "b", 2)],
)
def test_x_is_on_one_real_scale(probes, fit, gain, offset, odd, count):
    frame, x = probes(seconds=400, names="abcd"[:count])
    frame[list(odd)] = gain * frame[list(odd)] + offset
    found = fit(frame)
    assert found.source.mean == pytest.approx(x.mean(), abs=0.02)
    assert found.source.std == pytest.approx(x.std(), rel=0.01)
    (warning,) = complaints(found)
    assert f"and {', '.join(odd)} ≈" in warning


@pytest.mark.parametrize(("seconds", "kept"), [(200, False), (-70, False), (12, True)])
def test_a_wrong_clock_is_measured(probes, screened, seconds, kept):
    frame, _ = probes()
    late = frame.pop("a")
    late.index -= seconds
    found = screened(frame.join(late, how="outer").sort_index()).roster
    assert ("a" in found.names) == kept
    assert float(re.search(r": a\. .* when (\S+) s are added", found.warnings[0])[1]) == pytest.approx(
        seconds, abs=1
    )


def test_sensors_that_report_on_change_are_pointed_to_hold(probes, fit):
    frame = (probes(noise=0.01)[0] * 2).round() / 2
    changes = frame.where(frame != frame.shift())
    assert "only when their reading changes: a, b, c, d." in fit(changes, window=20).warnings[0]
    assert not complaints(fit(changes, window=20, hold=200.0))


def test_sensors_that_take_turns_are_told_a_window_that_works(probes, fit):
    frame, _ = probes(names="abc")
    frame = frame.where(frame.index.to_numpy()[:, None] % 12 == [0, 4, 8])
    with pytest.raises(InputError, match="take turns, so give a longer --window, of 12 s"):
        fit(frame)
    assert names(fit(frame, window=12)) == "abc"


def test_rounded_sensors_raise_no_alarm_when_x_comes_to_rest(probes, fitted, save):
    """X rests at each place in a quantum in turn, so that some sensors are flat and others flicker."""
    _, moving = probes(seconds=1000)
    x = np.append(moving, np.repeat(18 + np.arange(10) / 100, 100))
    noise = np.random.default_rng(1).normal(0, 0.01, (len(x), 3))
    frame = pd.DataFrame(x[:, None] + [0, 0.04, -0.03] + noise, columns=list("abc")).round(1)
    windows = replay(fitted(frame[:1000], 20.0), save(frame[1000:]), QUICK).windows
    assert windows["alarm"].mean() <= 0.05


@pytest.mark.parametrize(("lowest", "period"), [(0, 360), (-180, 360), (-np.pi, 2 * np.pi)])
def test_angles_are_refused(probes, fit, lowest, period):
    frame = (probes()[0] - 18) * period / 60 % period + lowest
    with pytest.raises(InputError, match="a, b, c, d wrap around"):
        fit(frame)


def test_a_switched_signal_is_no_angle(probes, screened):
    frame, x = probes()
    switched = frame.sub(x, axis=0).add(np.where(x > 18, 350, 1), axis=0)
    assert not screened(switched).roster.warnings


def test_angles_that_first_wrap_in_a_replay_are_refused_and_the_advice_works(probes, fitted, save):
    frame, x = probes(seconds=400)
    turn = np.where(frame.index < 200, 0, 195)
    bearing = np.radians(10 * x + turn)
    degrees = (10 * frame).add(turn, axis=0) % 360
    with pytest.raises(InputError, match="sine and the cosine"):
        replay(fitted(degrees[:200]), save(degrees))

    parts = []
    for part in (np.sin(np.radians(degrees)), np.cos(np.radians(degrees))):
        parts.append(replay(fitted(part[:200]), save(part), {"fusion.rules": ["naive"]}).windows["estimate"])
    error = np.angle(np.exp(1j * (np.arctan2(*parts) - bearing.reshape(-1, 4).mean(axis=1))))
    assert np.degrees(abs(error)).max() < 2


@pytest.mark.parametrize("options", [{}, {"value": "x"}])
def test_a_reference_can_be_in_several_files(probes, save, tmp_path, options):
    frame, x = probes(seconds=300)
    log = save(frame)
    days = [save(pd.DataFrame({"x": x})[start : start + 100], f"ref{start}.csv") for start in (0, 100, 200)]
    repeated = ([log], days)
    pattern = (log, tmp_path / "ref*.csv")
    expanded_by_a_shell = ([log, *days[1:]], days[0])
    for logs, reference in (repeated, pattern, expanded_by_a_shell):
        files = sort_files(logs, reference, options, LogLayout())
        assert files.logs == [log]
        assert read_reference(files.reference, options, 0.0, read_logs(log)).value == pytest.approx(x)


def test_a_sensor_that_is_named_like_the_reference_stays_a_sensor(probes, save):
    frame, _ = probes(seconds=100)
    files = [save(frame[[name]].set_axis(["x"], axis=1), f"s{n}.csv") for n, name in enumerate("abc")]
    logs = [save(frame, "other.csv"), *files[1:]]
    assert sort_files(logs, files[0], {}, LogLayout()).logs == logs
    with pytest.raises(InputError, match="overlap in time"):
        read_reference(files, {"value": "x"}, 0.0, read_logs(logs[0]))


@pytest.mark.parametrize("gains", [(1, 1, 1, 1), (1, 1, 0.8, 1.3)])
def test_the_visits_of_an_x_that_mostly_rests_are_no_outliers(probes, fit, gains):
    frame, _ = probes(seconds=400, swing=0.0)
    found = fit(frame + np.outer(np.where(frame.index < 300, 0, 5), gains))
    assert not complaints(found)
    assert [sensor.gain for sensor in found.sensors] == pytest.approx(gains, abs=0.01)


def test_a_sensor_that_replaces_another_has_no_wrong_clock(probes, screened):
    frame, _ = probes(seconds=1600, noise=0.3)
    frame.loc[800:, ["a", "b"]] = np.nan
    frame.loc[:819, "d"] = np.nan
    frame["c"] += np.random.default_rng(5).normal(0, 3, len(frame))
    assert not screened(frame).roster.warnings


def test_a_slow_response_is_not_called_a_wrong_clock(screened):
    room = (
        pd.Series(np.repeat([22.0, 20.3, 21.2, 22.5], [1, 899, 400, 300]))
        .ewm(halflife=100, adjust=False)
        .mean()
    )
    noise = np.random.default_rng(0).normal(0, 0.01, (1600, 5))
    frame = (
        pd.DataFrame({**dict.fromkeys("abcd", room), "boxed": room.ewm(halflife=300, adjust=False).mean()})
        + noise
    )
    (warning,) = screened(frame).roster.warnings
    assert "slow response" in warning
    assert "boxed" in warning
    assert "added to its times" not in warning


def test_a_temperature_and_a_humidity_at_like_levels_are_not_fitted_as_one(fit):
    columns = np.random.default_rng(0).normal([24, 25], 0.5, (400, 2))
    frame = pd.DataFrame(columns, columns=["board.temperature", "board.humidity"])
    with pytest.raises(InputError, match=r"named for another quantity: board\.humidity"):
        fit(frame)
    assert len(fit(frame, sensors=list(frame)).sensors) == 2


@pytest.mark.parametrize("warm", [2, 3])
def test_a_plateau_on_which_some_lines_bend_is_kept_and_blames_no_sensor(fit, fitted, save, warm):
    x = pd.Series(np.repeat([5.0, 15.0, 25.0, 40.0], [260, 260, 320, 460])).ewm(alpha=0.15).mean().to_numpy()
    shelf = 0.4 * np.maximum(x - 25, 0)[:, None] / 15 * (np.arange(6) < warm)
    noise = np.random.default_rng(0).normal(0, 0.025, (1300, 6))
    frame = pd.DataFrame(x[:, None] + shelf + noise, columns=list("abcdef"))
    assert max(sensor.outliers for sensor in fit(frame[:940], 3).sensors) < 0.06  # The steps take 4%.
    changes = {"fusion.rules": ["guarded"], "fusion.design_windows": 2000}
    assert replay(fitted(frame[:940], 3.0), save(frame[940:]), changes).table("faults").empty


def test_a_sensor_that_is_far_off_at_the_end_of_the_range_is_still_left_out(probes, fit):
    frame, x = probes()
    frame.loc[x > np.quantile(x, 0.9), "a"] += 5.0
    assert fit(frame).sensors[0].outliers > 0.08


def test_a_window_far_below_the_period_is_named_as_the_cause(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(80, 9, (300, 1)) + rng.normal(0, 2, (300, 3)), index=600 * np.arange(300))
    frame.set_axis(list("abc"), axis=1).to_csv(tmp_path / "log.csv", index_label="time")
    found = calibrate(tmp_path / "log.csv", 20)
    assert "30 times shorter than the sensors' period" in found.warnings[0]
    assert "A window of 600 s" in found.warnings[0]
    assert found.alarm_rate <= 0.05
