"""A sweep's differences, and which of its cells are paired."""

import numpy as np
import pandas as pd
import pytest
from networks import assert_rate, network, samples

import fusion_sim as fs
from fusion_sim.analysis.comparisons import Measured, difference
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.results.cells import cell_values
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.sweep import comparisons
from fusion_sim.workflows.sweep.grid import Grid
from fusion_sim.workflows.sweep.pairing import are_paired
from fusion_sim.workflows.sweep.scored import Scored

pytestmark = pytest.mark.usefixtures("warm_sweeps")

BASE = {"duration": 480.0, "fusion.rules": ["naive", "median"]}
CALM = {"duration": 480.0, "fusion.rules": ["naive"], "adversary": {"kind": "none"}}
EVERY = {"source.dynamics.every": 4.0}
HELD = {"sensors.noise": {"kind": "held", "held": 1.0, "jitter": 1.0}, "sensors.compromised": None}


def scored(changes):
    scenario = network({**CALM, **changes})
    return Scored.of(scenario, simulate(scenario), ["mse"])


def delay(kind, **keys):
    return {"sensors.channel.delay": {"kind": kind, **keys}}


@pytest.mark.parametrize(
    ("common", "altered", "paired"),
    [
        ({}, {"sensors.noise.std": 2.0, "sensors.gain": 2.0, "source.prior.var": 9.0}, True),
        ({}, {"sensors.channel.loss": 0.2, "sensors.phase": 0.5, **delay("exponential", mean=0.1)}, True),
        ({}, {"adversary": {"kind": "iid"}, "fusion.rules": ["median"]}, True),
        (EVERY, {"fusion.window": 4.0}, True),
        (delay("exponential", mean=0.1), delay("exponential", mean=0.2), True),
        (delay("exponential", mean=0.1), delay("uniform", high=0.2), False),
        (EVERY, {"fusion.window": 8.0}, False),  # It has fewer stretches.
        ({**EVERY, **HELD}, {"fusion.window": 4.0}, False),
        ({}, {"fusion.window": 4.0}, False),
        ({}, {"sensors.count": 5}, False),
        ({}, {"sensors.period": 0.5}, False),
        ({}, {"sensors.phase": 100.0}, False),
        ({}, {"sensors.s.name": "t"}, False),
        ({}, {"sensors.noise": {"kind": "uniform", "low": -1.0, "high": 1.0}}, False),
        ({}, {"seed": 1}, False),
        ({}, {"duration": 600.0}, False),
        ({}, {"replications": 2}, False),
    ],
)
def test_cells_are_paired_only_if_they_share_their_draws_and_batches(common, altered, paired):
    assert are_paired(scored(common).draws, scored({**common, **altered}).draws) == paired


def test_paired_cells_hold_the_same_noise():
    def noise(changes, gain=1.0):
        table = samples(network({**CALM, **EVERY}), changes)
        return table.value - gain * table.truth

    changed = noise({"sensors.noise.std": 2.0, "sensors.gain": 3.0, "fusion.window": 4.0}, gain=3.0)
    assert changed.to_numpy() == pytest.approx(2 * noise({}).to_numpy())


def test_the_paired_interval_is_narrower_and_covers_the_truth():
    truth = 1 / (1 / 3 + 8 / 1.1**2) - 1 / (1 / 3 + 8)
    covered = 0
    for seed in range(40):
        cells = [scored({"seed": seed, "sensors.noise.std": std}) for std in (1.1, 1.0)]
        one, other = (Measured.from_data(cell.measured["mse"]["naive"]) for cell in cells)
        paired = difference(one, other)
        unpaired = difference(one, other, paired=False)
        assert paired.high - paired.low < (unpaired.high - unpaired.low) / 4
        covered += paired.low <= truth <= paired.high
    assert covered >= 35


SEEDS = 80
KINDS = ("mse", "miss_rate", "recovery_time", "time_between_false_alarms")


@pytest.fixture(scope="module")
def twins():
    """Two cells that differ in few of their events. Each is a long run for the truth, then a short one a seed."""

    def cell(loss):
        changes = {"sensors.count": 2, "sensors.channel.loss": loss, "fusion.rules": ["discard"]}
        scenario = network({**changes, "duration": 1200.0})
        design = Design(scenario, scenario.rules)
        runs = [change(scenario, {"seed": seed + 1}) for seed in range(SEEDS)]
        runs.insert(0, change(scenario, {"duration": 100 * scenario.duration}))
        return [Scored.of(run, simulate(run, design=design), KINDS) for run in runs]

    return cell(0.0), cell(0.02)


@pytest.mark.parametrize("metric", KINDS)
@pytest.mark.parametrize("seeds_apart", [0, 1])
def test_an_interval_between_cells_covers_its_truth(twins, metric, seeds_apart):
    def gap(*cells):
        one, other = (Measured.from_data(cell.measured[metric]["discard"]) for cell in cells)
        return difference(one, other, are_paired(cells[0].draws, cells[1].draws))

    (long, *runs), (other_long, *others) = twins
    others = others[seeds_apart:] + others[:seeds_apart]
    assert are_paired(runs[0].draws, others[0].draws) == (seeds_apart == 0)
    truth = gap(long, other_long).difference
    assert_rate(np.mean([found.low <= truth <= found.high for found in map(gap, runs, others)]), 0.95, SEEDS)


def lean():
    """A metric whose class the workers need not import."""

    class Lean(fs.Metric):
        name = "lean"

        def measure(self, outcome):
            return -outcome.error

    return Lean()


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    vary = {"sensors.count": [4, 5], "sensors.noise.std": [1.0, 1.1], "sensors.compromised.std": [5.0, 5.5]}
    together = [["sensors.noise.std", "sensors.compromised.std"]]
    out = tmp_path_factory.mktemp("swept")
    return fs.sweep(network(BASE), vary, together=together, metrics=[lean()], jobs=1, out=out, report=False)


def test_the_table_has_every_ordered_pair_and_says_which_are_paired(swept):
    rows = swept.comparisons.query("metric == 'mse'")
    assert list(rows) == [
        "cell",
        "other_cell",
        "rule",
        "other",
        "metric",
        "difference",
        "low",
        "high",
        "paired",
    ]
    assert len(rows) == 4 * 2 + 12 * 2
    assert (rows.paired == (rows.cell // 2 == rows.other_cell // 2)).all()
    assert "4 of 6 are not paired" in swept.summary["notes"][0]
    errors = swept.table("sweep").set_index(["cell", "rule"]).mse
    for row in rows.itertuples():
        assert row.difference == pytest.approx(errors[row.cell, row.rule] - errors[row.other_cell, row.other])


def test_within_a_cell_the_differences_are_those_of_its_run(swept):
    alone = fs.run(network(BASE), metrics=[lean()])
    for metric in ("mse", "lean"):
        expected = alone.compare(metric, "median", "naive")
        assert swept.compare(metric, "median", "naive", cell=0) == pytest.approx(expected)
    assert (swept.table("sweep").lean < 0).all()
    assert not list(swept.folder.glob(".cells/*"))


def test_a_study_compares_paired_once_it_is_given_the_result(swept):
    rows = swept.table("sweep").query("rule == 'naive'").set_index("cell", drop=False)
    assert fs.Study.compare(rows.loc[1], rows.loc[0], "mse") == "not clearly apart from"
    assert fs.Study.compare(rows.loc[1], rows.loc[0], "mse", swept) == "above"
    assert fs.Study.compare(rows.loc[1], rows.loc[0], lean(), swept) == "below"
    assert fs.Study.quote(rows.loc[0], "lean").startswith("−")
    with pytest.raises(fs.InputError, match="another sweep"):
        fs.Study.compare({**rows.loc[1], "mse": 9.0}, rows.loc[0], "mse", swept)


def test_what_cannot_be_compared_is_named(swept):
    for arguments, message in [
        (("mse", "naive", "median"), "give a cell from 0 to 3"),
        (("mse", "naive", None, 0), "nothing to compare"),
        (("mse", "nave", "median", 0), "did you mean 'naive'"),
        (("miss_rate", "naive", "median", 0), "naive in cell 0 has no value"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            swept.compare(*arguments)
    with pytest.warns(UserWarning, match="compared unpaired"):
        swept.compare("mse", "naive", "median", cell=0, other_cell=1)


def test_a_large_sweep_compares_neighbours_on_the_main_metrics(tmp_path):
    metrics = comparisons.compared_metrics([METRICS["mse"], METRICS["q"], lean()], 10_000)
    assert metrics == ("mse", "lean")
    cells = dict.fromkeys(range(60), scored({}))
    comparisons.write_comparisons(tmp_path / "table.csv", cells, [3, 4, 5], ["mse"])
    table = pd.read_csv(tmp_path / "table.csv")
    steps = np.subtract(
        np.unravel_index(table.cell, (3, 4, 5)), np.unravel_index(table.other_cell, (3, 4, 5))
    )
    assert (np.abs(steps).sum(axis=0) == 1).all()
    assert len(table) == 2 * (2 * 20 + 3 * 15 + 4 * 12)


def test_keys_that_move_together_take_the_place_of_their_first():
    vary = {"fusion.window": [2.0, 2.0, 4.0], "seed": [0, 1], "fusion.hop": [1.0, 2.0, 2.0]}
    grid = Grid(network(BASE), vary, {}, ["fusion.hop", "fusion.window"])
    values = [tuple(cell.values.values()) for cell in grid.cells]
    assert values == [(2, 0, 1), (2, 1, 1), (2, 0, 2), (2, 1, 2), (4, 0, 2), (4, 1, 2)]
    assert cell_values(grid.labels, grid.together) == [cell.values for cell in grid.cells]


@pytest.mark.parametrize(
    ("vary", "together", "message"),
    [
        ({"seed": [1, 2], "duration": [9.0]}, [["seed", "duration"]], "seed has 2, duration has 1"),
        ({"seed": [1, 2]}, [["seed", "sed"]], "'sed' is not varied"),
        ({"seed": [1, 2]}, [["seed"]], "two keys or more"),
        ({"seed": [1, 2]}, [["seed", "seed"]], "named twice"),
        ({"seed": [1, 2]}, "seed", "expected lists"),
        ({"seed": [1, 1], "duration": [9.0, 9.0]}, ["seed", "duration"], "listed twice"),
        ({"sensors.gain": [1, 2], "sensors.s.gain": [3, 4]}, ["sensors.gain", "sensors.s.gain"], "override"),
    ],
)
def test_keys_that_cannot_move_together_are_refused(vary, together, message):
    with pytest.raises(fs.InputError, match=message):
        Grid(network(BASE), vary, {}, together)
