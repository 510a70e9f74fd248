"""Rows of H and other matrices: inline, in short and from files."""

import numpy as np
import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.scenario.matrix_file import read_matrix

ROWS = [[1.5, 0.0], [-2.0, 1e-3], [1.5, 0.0]]
SCENARIO = """
duration = 500.0
[source]
names = ["a", "b"]
prior = { kind = "multivariate-normal", mean = [0.0, 0.0], cov = "cov.csv" }
dynamics = { kind = "linear", transition = 0.5, noise = [1, 2.0] }
[[sensors]]
name = "m"
gains = "h.csv"
noise = { kind = "normal", std = 1.0 }
[fusion]
window = 1.0
rules = ["naive", { kind = "naive", name = "misled", assumes = { "sensors.m.gains" = "wrong.csv" } }]
"""


@pytest.fixture
def scenario_file(tmp_path):
    np.savetxt(tmp_path / "h.csv", ROWS, delimiter=",")
    np.savetxt(tmp_path / "wrong.csv", 2 * np.array(ROWS))
    (tmp_path / "cov.csv").write_text("2,1\n1,2\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path / "s.toml"


@pytest.mark.parametrize(
    "saved",
    [
        b"1.5,0\n-2,0.001\n1.5,0",
        "\ufeffa;b;\r\n1,5;0;\r\n\u22122;1E-03;\r\n;;\r\n1,5;0;\r\n".encode(),
        "a\tb\r\n1.5\t0\r\n-2\t.001\r\n1.5\t0\r\n".encode("utf-16"),
        "sep=;\nZähler\nname;a;b\nSüd;1,5;0\nOst;-2;0,001\nWest;1,5;0\n".encode("cp1252"),
        b'"1,5","0"\r"-2","0,001"\r"1,5","0"\r',
        b"# a b\n   1.5e+00   0.0\n  -2.0e+00   1e-3\n   1.5e+00   0.0\n",
        b",,\n,1.5,0\n,-2,0.001\n,1.5,0\n",
        pd.DataFrame(ROWS).to_csv().encode(),
        pd.DataFrame(ROWS, columns=["a", "b"]).to_csv().encode(),
    ],
)
def test_a_matrix_is_read_as_people_save_it(saved, tmp_path):
    (tmp_path / "h.csv").write_bytes(saved)
    assert read_matrix(tmp_path / "h.csv", ["a", "b"]) == ROWS


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("", "no numbers"),
        ("a,b\n", "no numbers"),
        ("1,2\n3\n", "line 2 has 1 numbers"),
        ("1,,2\n3,4,5\n", "line 1: a cell is empty"),
        ("nan,nan\n3,4\n", "line 1: 'nan' is not a number"),
        ("#DIV/0!,2\n3,4\n", "line 1: '#DIV/0!' is not a number"),
        ("1,2\n3,x\n", "line 2: 'x' is not a number"),
        ("name,gain\nm1,about 1.5\nm2,2\n", "line 2: 'about 1.5' is not a number"),
        ("name,gain\nm1,\nm2,2\n", "but line 2 has 0"),
        ("1,234\t2.5\n", "thousands"),
        ("b,a\n1,2\n", "'b' is column 1, but number 2"),
        ("# b,a\n1,2\n", "'b' is column 1, but number 2"),
        (pd.DataFrame(ROWS).to_csv(index=False), "numbers of the columns"),
        ("PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_a_doubtful_matrix_is_refused(saved, message, tmp_path):
    (tmp_path / "h.csv").write_text(saved)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "h.csv", ["a", "b"])


def test_a_header_without_a_corner_can_start_with_the_first_rows_name(tmp_path):
    """So R's write.table saves a covariance."""
    (tmp_path / "h.csv").write_text('"x1" "x2"\n"x1" 2 1\n"x2" 1 2\n')
    assert read_matrix(tmp_path / "h.csv", ["x1", "x2"], square=True) == [[2, 1], [1, 2]]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "h.csv").open("wb") as file:
        file.truncate(limits.MATRIX_BYTES + 1)
    with pytest.raises(InputError, match="above the limit"):
        read_matrix(tmp_path / "h.csv")


def test_files_lie_beside_the_scenario_and_the_stored_one_needs_none(scenario_file):
    scenario = fs.load(scenario_file)
    assert scenario.network.names == ("m1", "m2", "m3")
    assert scenario.network.gain.tolist() == ROWS
    assert [group.tolist() for group in scenario.network.alike] == [[0, 2], [1]]
    assert scenario.source.prior.cov == ((2, 1), (1, 2))
    assert scenario.source.dynamics.transition == ((0.5, 0), (0, 0.5))
    assert scenario.source.dynamics.noise == ((1, 0), (0, 2))
    result = fs.run(scenario)
    for file in scenario_file.parent.glob("*.csv"):
        file.unlink()
    pd.testing.assert_frame_equal(fs.run(result.folder / "scenario.toml").windows, result.windows)
    with pytest.raises(InputError, match=r"source.prior.cov: .*cov.csv: no such file"):
        fs.load(scenario_file)


def test_a_rule_can_assume_another_row_for_one_member(scenario_file):
    rule = fs.Naive(assumes={"sensors.m3.gain": [7.0, 8.0]})
    assert fs.load(scenario_file).assumed_by(rule).network.gain.tolist() == [*ROWS[:2], [7.0, 8.0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.m.count": 3}, "in place of `gain` and `count`"),
        ({"sensors.m.gains": [1.0, 2.0]}, "a list of rows"),
        ({"sensors.m.gains": [[1.0, 2.0], [1.0]]}, "row 2 has 1 numbers, but needs 2"),
        ({"sensors.m.gains": []}, "a list of rows"),
        ({"source.names": ["a"]}, "has 1 names"),
        ({"source.names": ["a", "a"]}, "twice"),
        ({"source.names": ["a", "=b"]}, "formula"),
        ({"source.prior.cov": [1.0, 2.0, 3.0]}, "3 numbers for its diagonal"),
        ({"source.prior.cov": True}, "cannot hold True"),
        ({"source.dynamics.noise": [1.0]}, "1 numbers for its diagonal"),
        ({"source.prior.mean": [0.0] * 301}, "at most 300"),
        ({"output.track": ["a", "c"]}, "no component 'c'"),
        ({"output.components": ["a", 1]}, "given twice"),
    ],
)
def test_bad_keys_are_refused(scenario_file, changes, message):
    with pytest.raises(InputError, match=message):
        fs.load(scenario_file, changes)


def test_many_components_allow_a_thousand_sensors():
    data = {
        "source": {"prior": fs.MultivariateNormal(mean=[0.0] * 17, cov=1.0)},
        "sensors": [fs.Sensor(name="m", gains=np.ones((1000, 17)), noise=fs.Normal(std=1.0))],
        "fusion": {"window": 1.0},
    }
    with pytest.raises(InputError, match="above the limit of 1,000"):
        fs.load(fs.load(data), {"sensors.m.gains": np.ones((1001, 17))})


def test_a_sweep_can_vary_the_file(scenario_file, warm_sweeps):
    files = [str(scenario_file.with_name(name)) for name in ("h.csv", "wrong.csv")]
    swept = fs.sweep(scenario_file, {"sensors.m.gains": files}, changes={"fusion.rules": ["naive"]}, jobs=1)
    table = pd.read_csv(swept.folder / "sweep.csv")
    alone = fs.run(scenario_file, {"sensors.m.gains": files[1]})
    assert table["mse"].iloc[1] == pytest.approx(alone.metrics.value["naive", "mse"])
    assert table["mse"].iloc[1] < table["mse"].iloc[0]


def test_a_run_of_carriage_returns_counts_against_the_limit_on_rows(tmp_path):
    (tmp_path / "h.csv").write_bytes(b"1" + b"\r" * 3_000_000 + b"2")
    with pytest.raises(InputError, match="rows"):
        read_matrix(tmp_path / "h.csv")


@pytest.mark.parametrize(
    "saved",
    [
        "a,1.5\nb,-2",
        "Gains, 2 of them\nname;gain\na;1,5\nb;-2",
        'a\t"1.5"\nb\t"-2"',
        'a "1,5"\nb "-2,0"',
    ],
)
def test_a_single_column_can_have_names(saved, tmp_path):
    (tmp_path / "h.csv").write_text(saved)
    assert read_matrix(tmp_path / "h.csv") == [[1.5], [-2.0]]
