"""Thresholds are set by a stretch that was left out of the fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fusion_sim import calibrate, replay
from fusion_sim.calibration.widening import UNWIDENED, least_widening

ALPHA = 0.05


def normal_rate(scale):
    """The alarms of a two-sided test at α, on errors that are `scale` times those it was designed for."""
    return 2 * stats.norm.sf(stats.norm.isf(ALPHA / 2) / scale)


@pytest.mark.parametrize("scale", [1.2, 1.45, 2.0, 4.5])
@pytest.mark.parametrize(("wrong", "right"), [("mean", "jitter"), ("jitter", "mean")])
def test_only_the_scale_that_is_too_narrow_is_widened_and_by_no_more_than_half_a_step(scale, wrong, right):
    found = least_widening(lambda widening: normal_rate(scale / getattr(widening, wrong)), ALPHA)
    assert scale <= getattr(found, wrong) < scale * 1.5**0.5
    assert getattr(found, right) == 1


@pytest.mark.parametrize("events", [0.2, 0.9])
def test_alarms_that_no_widening_removes_are_not_chased(events):
    assert least_widening(lambda widening: events, ALPHA) == UNWIDENED


def test_errors_that_grow_late_in_the_log_raise_the_thresholds_of_every_rule(save):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(20, 3, 600), 2)
    error = rng.normal(size=(1200, 4)) * np.where(np.arange(1200) < 400, 1.0, 1.8)[:, None]
    log = save(pd.DataFrame(x[:, None] + error, columns=list("abcd")))
    changes = {"fusion.rules": ["bayes", "sequential"], "fusion.design_windows": 1000}
    found = calibrate(log, 2, until=600)
    later = replay(found.scenario, log, changes, start=600).windows.groupby("rule")["alarm"].mean()
    assert found.held_out_rate > 3 * ALPHA
    assert later.max() <= 2 * ALPHA
    assert any("is no test" in line for line in found.summary)


def test_a_log_whose_first_part_cannot_be_fitted_has_no_held_out_rate(probes, save):
    frame = probes(seconds=120, swing=30.0)[0].round()
    frame.loc[:85] = frame.min().min() - 1
    found = calibrate(save(frame), 2)
    assert np.isnan(found.held_out_rate)
    assert any("No stretch could be left out" in line for line in found.summary)
