import numpy as np
import pandas as pd
import pytest

from fusion_sim.calibration import draft
from fusion_sim.calibration.fit import fit_log
from fusion_sim.calibration.screening import screen
from fusion_sim.logs.reader import layout_with, read_logs
from fusion_sim.scenario.editing import from_data


@pytest.fixture
def save(tmp_path):
    def write(frame, name="log.csv"):
        frame.to_csv(tmp_path / name, index_label="time")
        return tmp_path / name

    return write


@pytest.fixture
def probes():
    """Makes a log of four healthy sensors, read every second, and its X: a cycle of 400 s and a slow wander."""

    def make(seconds=800, noise=0.1, swing=3.0, seed=0, names="abcd"):
        rng = np.random.default_rng(seed)
        cycle = np.sin(2 * np.pi * np.arange(seconds) / 400)
        x = 18 + swing * (cycle + rng.normal(0, 0.01, seconds).cumsum())
        return pd.DataFrame({name: x + rng.normal(0, noise, seconds) for name in names}), x

    return make


@pytest.fixture
def fit(screened):
    """Screens and fits a frame, without the checks of alarm rates, which take most of a calibration's time."""

    def fitted(frame, window=4, **layout):
        log, roster = screened(frame, window, **layout)
        return fit_log(log, roster, window, None, robust=True)

    return fitted


@pytest.fixture
def fitted(fit, save):
    """The scenario of such a fit."""

    def scenario(frame, window=4.0):
        return from_data(
            draft.scenario_data(fit(frame, window), read_logs(save(frame)), window, "fitted"), "fitted"
        )

    return scenario


@pytest.fixture
def screened(save):
    return lambda frame, window=4, **layout: screen(
        read_logs(save(frame), layout_with(None, layout)), window, needed=2
    )
