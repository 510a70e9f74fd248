import numpy as np
import pandas as pd
import pytest
from networks import LOSSY, network

import fusion_sim as fs


def test_feeding_samples_as_they_arrive_gives_the_runs_decisions():
    changes = {
        "fusion.rules": ["scalable", "sequential", "median"],
        "sensors.channel": LOSSY,
        "fusion.grace": 0.5,
    }
    scenario = network({**changes, "duration": 100.0, "output.samples": True})
    result, center, frames = fs.run(scenario), fs.FusionCenter(scenario), []
    for sample in result.table("samples").dropna().sort_values("arrival").itertuples():
        frames.append(center.advance(sample.arrival))
        center.add(sample.time, sample.sensor, sample.value)
    made = pd.concat([frame for frame in [*frames, center.flush()] if len(frame)], ignore_index=True)
    for column in ("window", "rule", "samples", "isolated", "end"):
        assert made[column].tolist() == result.windows[column].tolist()
    assert made.estimate.to_numpy() == pytest.approx(result.windows.estimate, abs=1e-5)
    assert center.late == result.summary["samples"]["late"] > 0


def test_epoch_times_fall_in_the_right_windows():
    center = fs.FusionCenter(
        network({"fusion.window": 0.3, "sensors.period": 0.1, "fusion.rules": ["naive"]}), start=1.7e9
    )
    center.add(1.7e9 + np.arange(300) / 10, "s1", 0.0)
    assert center.flush().samples.tolist() == [3] * 100


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ((0, "s9", 1), "no sensor 's9'"),
        ((np.nan, "s1", 1), "finite"),
        ((0, "s1", np.inf), "reading"),
        ((-1, "s1", 1), "before the start"),
    ],
)
def test_bad_samples_are_refused(sample, message):
    with pytest.raises(fs.InputError, match=message):
        fs.FusionCenter(network({"fusion.rules": ["naive"]})).add(*sample)
