import numpy as np
import pytest
from networks import NORMAL, network, schedule

import fusion_sim as fs

SMALL = """\
duration = 10
[source]
prior = { kind = "normal", var = 3 }
[[sensors]]
name = "größe"
noise = { kind = "normal", std = 1 }
[fusion]
window = 2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "mine.toml"
    path.write_bytes(SMALL.replace("\n", newline).encode(encoding))
    scenario = fs.load(path)
    assert (scenario.name, scenario.network.names, scenario.window_count) == ("mine", ("größe",), 5)


def test_the_required_keys_are_enough_to_run(tmp_path):
    (tmp_path / "mine.toml").write_text(SMALL, encoding="utf-8")
    result = fs.run(tmp_path / "mine.toml")
    assert result.windows.groupby("window").estimate.nunique().max() > 1
    assert result.windows.alarm.sum() == 0
    assert fs.run(result.folder / "scenario.toml").windows.equals(result.windows)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fusion.windw": 3}, "fusion: unknown key 'windw'; did you mean 'window'"),
        ({"sensors.0.noise.kind": "norml"}, "sensors.0.noise: unknown kind 'norml'; did you mean 'normal'"),
        ({"sensors.s.noise": {**NORMAL, "var": 1}}, "not both"),
        ({"sensors.period": -1}, "sensors.0.period: should be greater"),
        ({"duration": float("inf")}, "duration: should be a finite"),
        ({"sensors.gain": float("nan")}, "sensors.0.gain: should be a finite"),
        ({"fusion.alpha": "0.05"}, "fusion.alpha: should be a valid number"),
        ({"fusion.window": True}, "fusion.window: should be a valid number"),
        ({"fusion.window": None}, "fusion.window: is required"),
        ({"sensors.channel.loss": 5}, "loss: should be less than or equal to 1"),
        ({"fusion.rules": ["scalabel"]}, "did you mean 'scalable'"),
        ({"fusion.rules": ["naive", "naive"]}, "listed twice"),
        ({"fusion.max_attacked": 5}, "K = 5, but only 4"),
        ({"fusion.hop": 3.0}, "hop"),
        ({"adversary": schedule((1.0, 2.0, "s9"))}, "adversary: there is no sensor 's9'"),
        ({"adversary": schedule((1.0, 2.0, "s1")), "sensors.compromised": None}, "'s1' cannot be attacked"),
        ({"adversary": schedule((2.0, 1.0, "s1"))}, "adversary.attacks.0: `end` must come after"),
        ({"adversary": {"kind": "reactive", "watch": "bayes"}}, "not in fusion.rules"),
        (
            {"sensors": [{"name": "s", "count": 2, "noise": NORMAL}, {"name": "s2", "noise": NORMAL}]},
            "'s2' is used twice",
        ),
        ({"sensors.name": "=1+1"}, "formula"),
        ({"sensors.name": "a;b"}, "separates names"),
        ({"sensors.t.gain": 2}, "neither a sensor entry"),
        ({"sensors.3.gain": 2}, "no entry 3"),
        ({"duration": 1.0}, "shorter than one window"),
        ({"format": 2}, "reads format = 1"),
        ({"sensors.count": 10**9}, "100000"),
        ({"sensors.period": 1e-6}, "2,000,000 samples a window"),
        ({"duration": 1e9, "sensors.count": 1000}, r"1e\+11 samples"),
        ({"sensors.count": 10_000, "fusion.max_attacked": 2000}, "subsets of one size"),
    ],
)
def test_bad_input_names_the_key(changes, message):
    with pytest.raises(fs.InputError, match=message):
        network(changes)


def test_errors_name_the_file(tmp_path):
    path = tmp_path / "mine.toml"
    for text, message in (
        (SMALL + "alfa = 0.1", "did you mean 'alpha'"),
        (SMALL + "alpha = ", "not valid TOML"),
    ):
        path.write_text(text, encoding="utf-8")
        with pytest.raises(fs.InputError, match=f"mine.toml: .*{message}"):
            fs.load(path)
    with pytest.raises(fs.InputError, match="did you mean 'switching'"):
        fs.load("swiching")


def test_changes_reach_entries_by_name_position_or_all():
    changes = {
        "sensors.s2.gain": np.float64(7),
        "sensors.0.offset": 1,
        "sensors.noise.std": 2,
        "adversary.period": 9,
        "adversary.kind": "periodic",
    }
    scenario = fs.load("case2", changes)
    assert [(s.gain, s.offset, s.noise.sigma) for s in scenario.sensors] == [(1, 1, 2), (7, 0, 2)]
    assert scenario.adversary == fs.Periodic(period=9)


def test_odd_names_survive_the_files():
    names = ["<b>x</b>", 'a,"b"', "1", "NA", "$a_1"]
    sensors = [{"name": name, "noise": NORMAL, "compromised": {**NORMAL, "std": 5}} for name in names]
    result = fs.run(network({"sensors": sensors, "output.sensors": True, "duration": 200.0}))
    assert set(result.windows.attacked) == {"", *names}
    assert result.sensors.sensor[:5].tolist() == names
    assert fs.load(result.folder / "scenario.toml").network.names == tuple(names)


def test_a_python_object_is_not_silently_lost_from_the_saved_scenario():
    result = fs.run(
        network(
            {
                "fusion.cost": lambda x, u: (x - u) ** 4,
                "fusion.rules": ["median"],
                "duration": 20.0,
                "fusion.design_windows": 100,
            }
        )
    )
    with pytest.raises(fs.InputError, match="was a Python object"):
        fs.load(result.folder / "scenario.toml")
