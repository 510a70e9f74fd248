"""What each release offered is still there. Never rewrite a record; a new release gets one of its own."""

import json

import pytest
from record import RECORDS, commands, exported, last_samples, parameters

import fusion_sim as fs

RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in RECORDS.glob("*.json")}
OPTIONAL_KINDS = ("VAR_KEYWORD", "VAR_POSITIONAL")
NOW_REPEATABLE = {"calibrate": ["--reference"]}
"""Flags of which a release silently kept only the last. Given once, they mean what they meant."""


def each(part):
    """The release and the key of every entry in one part of the records."""
    return [(release, key) for release, record in RELEASES.items() for key in record[part]]


def by_position(listed):
    return [name for name, kind, _ in listed if kind == "POSITIONAL_OR_KEYWORD"]


@pytest.mark.parametrize(("release", "name"), each("signatures"))
def test_a_released_call_still_fits(release, name):
    before = RELEASES[release]["signatures"][name]
    now = parameters(exported(name))
    assert name.partition(".")[0] in fs.__all__
    assert [parameter for parameter in before if parameter not in now] == []
    assert by_position(now)[: len(by_position(before))] == by_position(before)
    added = [parameter for parameter in now if parameter not in before]
    assert [
        name for name, kind, default in added if default == "required" and kind not in OPTIONAL_KINDS
    ] == []


@pytest.mark.parametrize(("release", "command"), each("commands"))
def test_a_released_command_keeps_its_flags(release, command):
    before = RELEASES[release]["commands"][command]
    now = commands()[command]
    repeatable = {flag: {**before[flag], "repeatable": True} for flag in NOW_REPEATABLE.get(command, [])}
    assert {flag: now.get(flag) for flag in before} == before | repeatable
    assert [flag for flag in now if flag not in before and now[flag]["required"]] == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_bundled_names_remain(release):
    assert set(RELEASES[release]["bundled"]) <= set(fs.examples())


@pytest.mark.parametrize(
    ("release", "case"),
    [(release, case) for release, record in RELEASES.items() for case in range(len(record["samples"]))],
)
def test_a_seed_keeps_its_samples(release, case):
    record = RELEASES[release]
    before = record["samples"][case]
    now = last_samples(fs.load(record["base"], before["changes"]))
    for column, values in before["last"].items():
        expected = values if column == "sensor" else pytest.approx(values, abs=1e-9)
        assert now[column] == expected, column
