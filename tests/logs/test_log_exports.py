"""The exports of well-known tools, in their variants, give the readings that were put into them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs

TIMES = pd.date_range("2023-05-17 23:57:30", periods=6, freq="60s")
SERIES = {"a": [11.5, 12.25, 13.0, 12.75, 11.25, 10.5], "b": [11.75, 12.5, 13.25, 13.0, 11.5, -0.25]}
ROWS = list(zip(TIMES, *SERIES.values(), strict=True))
POINTS = [(time, name, value) for name in SERIES for time, value in zip(TIMES, SERIES[name], strict=True)]


def wide(row, head=""):
    """A line for each time. In `row`, `n` counts from 1, `s` is in seconds and `ms` is the epoch time."""
    fields = [
        {"t": t, "a": a, "b": b, "n": i + 1, "s": 60.0 * i, "ms": t.value // 10**6}
        for i, (t, a, b) in enumerate(ROWS)
    ]
    return head + "".join(row.format(**each) + "\n" for each in fields)


def long(row, head="", only="ab"):
    """A line for each reading. In `row`, `k` numbers the sensors from 0."""
    lines = [
        row.format(t=t, id=name, v=v, k="ab".index(name), ns=t.value) for t, name, v in POINTS if name in only
    ]
    return head + "".join(line + "\n" for line in lines)


@pytest.fixture
def read(tmp_path):
    def read(*contents, expected=None, **options):
        paths = [tmp_path / f"{name}.txt" for name in "pqr"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_logs(paths, LogLayout(**options), expected=expected)

    return read


def assert_readings(log, names="ab", start=TIMES[0].value):
    assert log.names == tuple(names)
    for sensor, values in enumerate(SERIES.values()):
        own = (log.sensor == sensor) & ~np.isnan(log.value)
        assert log.value[own].tolist() == values
        assert (log.time[own] - start).tolist() == [60 * 10**9 * i for i in range(len(TIMES))]


ISO = "{t:%Y-%m-%dT%H:%M:%SZ}"
RANGE = "2023-05-17T00:00:00Z,2023-05-19T00:00:00Z"
FLUX_NAMES = ",result,table,_start,_stop,_time,_value,_field,_measurement,"
ANNOTATIONS = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
    "#default,_result,,,,,,,,\n"
)
FLUX_ROW = f",,{{k}},{RANGE},{ISO},{{v}},temp,air,"
FLUX = long(FLUX_ROW + "{id}", f"{ANNOTATIONS}{FLUX_NAMES}unit_no\n")
HISTORY = "entity_id,state,last_changed\n"
HISTORY_ROW = "{id},{v},{t:%Y-%m-%dT%H:%M:%S}.000Z"
PANEL = '"Time","a","b"\n'
DATED = {
    "Flux": FLUX,
    "Flux, CRLF and a last blank line": (FLUX + "\n").replace("\n", "\r\n"),
    "Flux, through a spreadsheet": FLUX.replace(",", ";").replace(".", ","),
    "Flux, no annotations": long(FLUX_ROW.replace(",,", ",_result,", 1) + "{id}", FLUX_NAMES + "tag\n"),
    "Flux, tables with other columns": (
        long(FLUX_ROW + "{id}", f"{ANNOTATIONS}{FLUX_NAMES}probe\n", "a")
        + long(
            f",,1,{{id}},shed,air,temp,{{v}},{ISO}",
            "\n,result,table,probe,place,_measurement,_field,_value,_time\n",
            "b",
        ).replace(",,1,", ",_result,1,")
    ),
    "Flux, several tags": long(FLUX_ROW + "pi,room{k},{id}", FLUX_NAMES + "host,location,sensor_id\n"),
    "Flux, a field for each sensor": long(
        f",,{{k}},{RANGE},{ISO},{{v}},{{id}},air,pi", FLUX_NAMES + "host\n"
    ),
    "Flux, cells named like columns": long(
        f",,{{k}},{RANGE},{ISO},{{v}},value,sensor,{{id}}", FLUX_NAMES + "sensor\n"
    ),
    "Flux, a make as the sensor tag": long(FLUX_ROW + "dht22,{id}", FLUX_NAMES + "sensor,place\n"),
    "Flux, pivoted": wide(
        f",,0,{RANGE},{ISO},air,{{a}},{{b}}", ",result,table,_start,_stop,_time,_measurement,a,b\n"
    ),
    "Flux, pivoted with a tag": long(f",,{{k}},{ISO},{{id}},{{v}}", ",result,table,_time,node,temp\n"),
    "InfluxQL": long("air,{ns},{id},{v}", "name,time,probe,temp\n"),
    "a query's table": long("air,{id},{v},{t}", "name,host,temp,time\n"),
    "line protocol": long("air,site=old\\ mill,probe={id} temp={v} {ns}", "# DML\n"),
    "Home Assistant": long(HISTORY_ROW, HISTORY + "a,unavailable,2023-05-17T23:00:00.000Z\n"),
    "Home Assistant, with attributes": long(
        HISTORY_ROW + ",,", HISTORY.strip() + ",current_temperature,hvac_action\n"
    ),
    "Home Assistant, REST": json.dumps(
        [
            [
                {"entity_id": name, "state": str(v), "attributes": {"step": 1}, "last_changed": f"{t}+00:00"}
                for t, v in zip(TIMES, values, strict=True)
            ]
            for name, values in SERIES.items()
        ]
    ),
    "Grafana, units": wide("{t},{a} °C,{b} °C", "\ufeffsep=,\n" + PANEL),
    "Grafana, units with no space": wide("{t},{a}%,{b}%", PANEL),
    "Grafana, for Excel": wide("{t}\t{a} µg/m³\t{b} µg/m³", PANEL.replace(",", "\t")).encode("utf-16"),
    "Grafana, decimal commas": wide("{t};{a} kW;{b} kW", "sep=;\nTime;a;b\n").replace(".", ","),
    "Grafana, unformatted": wide("{ms},{a},{b}", PANEL),
    "Grafana, series as rows": long('"{id}";"{t:%Y-%m-%dT%H:%M:%S}+00:00";{v}', "sep=;\nSeries;Time;Value\n"),
    "Grafana, a table for each series": wide("{t},{a}", '"Time","a"\n') + wide("{t},{b}", '\n"Time","b"\n'),
    "times side by side": "Time,a,Time,b\n"
    + "".join(f"{t},{a},{u},{b}\n" for (t, a, _), (u, _, b) in zip(ROWS, ROWS[::-1], strict=True)),
    "JSON Lines, long": long('{{"value": {v}, "sensor": "{id}", "time": "{t}"}}'),
    "JSON Lines, wide": wide('{{"a": {a}, "b": "{b}", "ok": true, "ts": {ms}}}'),
    "JSON Lines, other names": long('{{"deviceId":"{id}","body":{{"temp":{v}}},"seen":"{t}"}}'),
    "JSON Lines, a key for each line": long('{{"time": "{t}", "{id}": {v}}}', "# started\n"),
    "JSON Lines, two clocks": wide('{{"uptime": {n}, "a": {a}, "b": {b}, "at": "{t}"}}'),
    "JSON Lines, date and time apart": wide(
        '{{"date": "{t:%Y-%m-%d}", "a": {a}, "b": {b}, "time": "{t:%H:%M:%S}"}}'
    ),
    "JSON Lines, gzip": gzip.compress(wide('{{"time": "{t}", "a": {a}, "b": {b}}}').encode()),
    "JSON, a list": json.dumps([{"time": str(t), "a": a, "b": b} for t, a, b in ROWS], indent=1),
    "JSON, a list in an object": json.dumps(
        {"id": 1, "rows": [{"t": str(t), "a": a, "b": b} for t, a, b in ROWS]}
    ),
    "dotted clock": wide("{t:%d/%m/%Y;%H.%M.%S};{a};{b}", "Date;Time;a;b\n"),
    "dotted clock and date": wide("{t:%d.%m.%Y;%H.%M.%S};{a};{b}", "Pvm;Kello;a;b\n"),
    "dotted clock before the date": wide("{t:%H.%M.%S,%Y-%m-%d},{a},{b}", "Time,Date,a,b\n"),
    "dotted clock in one cell": wide("{t:%d.%m.%Y %H.%M.%S},000;{a};{b}", "aika;a;b\n"),
    "dashed clock": wide("{t:%Y-%m-%d_%H-%M-%S},{a},{b}", "time,a,b\n"),
    "packed clock": wide("{t:%Y-%m-%d,%H%M%S},{a},{b}", "Date,Time,a,b\n"),
    "Tera Term": wide("[{t}.000] a={a} b={b}"),
}


@pytest.mark.parametrize("name", DATED)
def test_exports_need_no_options(read, name):
    log = read(DATED[name])
    assert_readings(log)
    assert_readings(read(DATED[name], expected=["a", "b"], **log.layout.model_dump()))


def test_flux_rows_are_all_accounted_for(read):
    log = read(DATED["Flux, tables with other columns"])
    assert log.rows == len(POINTS) + sum(log.skipped.values())


def test_series_are_named_by_as_many_tags_as_it_takes(read):
    text = long(FLUX_ROW + "x,{id}", FLUX_NAMES + "host,probe\n") + long(FLUX_ROW + "y,{id}", only="a")
    assert read(text).names == ("x a", "x b", "y a")
    assert read(text, sensor="probe,host").names == ("a x", "a y", "b x")


def test_a_flux_file_for_each_sensor(read):
    files = [long(FLUX_ROW + "pi,{id}", FLUX_NAMES + "host,probe\n", name) for name in "ab"]
    assert_readings(read(*files))
    assert_readings(read(*files, value="_value"), "pq")


@pytest.mark.parametrize(
    ("other", "where"),
    [
        (FLUX.replace("temp", "humidity"), {"_field": "temp"}),
        (FLUX.replace("_result", "max"), {"result": "_result"}),
    ],
    ids=["fields", "results"],
)
def test_flux_quantities_are_not_mixed(read, other, where):
    text = FLUX + "\n" + other.replace(":30Z,1", ":45Z,9")
    with pytest.raises(InputError, match="several kinds") as caught:
        read(text)
    assert caught.value.likeliest == {"where": where}
    assert_readings(read(text, where=where))


def test_a_failed_flux_query_is_not_taken_for_whole(read):
    with pytest.raises(InputError, match="out of memory"):
        read(FLUX + "\n#datatype,string,string\n,error,reference\n,out of memory,\n")


def test_a_history_may_start_with_states_that_are_no_numbers(read):
    doors = "".join(
        f"door,on,{time:%Y-%m-%dT%H:%M:%SZ}\n" for time in pd.date_range(TIMES[0], periods=1100, freq="s")
    )
    assert_readings(read(long(HISTORY_ROW, HISTORY + doors)))


def hobo(name, serial, zone="GMT+02:00", extra=False):
    title = (
        f'"Plot Title: {serial}"\n"#","Date Time, {zone}","Temp, °C (LGR S/N: {serial}, SEN S/N: {serial})",'
    )
    title += (
        f'"RH, % (LGR S/N: {serial})",' * extra
        + f'"Batt, V (LGR S/N: {serial})","End Of File (LGR S/N: {serial})"\n'
    )
    return wide("{n},{t:%m/%d/%y %I:%M:%S %p},{" + name + "}," + "5{n}.5," * extra + "3.{n},", title)


HOBO_NAMES = [f"Temp, °C (LGR S/N: {serial}, SEN S/N: {serial})" for serial in (71, 72)]


def test_hobo(read):
    assert_readings(read(hobo("a", 71), hobo("b", 72)), HOBO_NAMES)
    split = wide(
        "{n}\t{t:%Y-%m-%d\t%H:%M:%S}\t{a}\t{b}", "#\tDate\tTime, GMT-05:00\tTemp, °F #1\tTemp, °F #2\n"
    )
    assert_readings(read(split), ["Temp, °F #1", "Temp, °F #2"])
    assert len(read(split.replace("Temp, °F #2", "K-Type, °C")).names) == 2


@pytest.mark.parametrize(
    "head",
    [
        '"Anz.","Datum Zeit, GMT+01:00","T, °C (LGR S/N: 1)","T, °C (LGR S/N: 1)","Batterie, V (LGR S/N: 1)"',
        '"Line#","Date","Air (S-TMB 1:2-1), °C","Soil (S-TMB 1:3-1), °C","Battery (RX 1:1-B), V"',
        "#,Date-Time (EDT),Ch: 1 - Temperature (°C),Ch: 2 - Temperature (°C),Host Connect",
    ],
    ids=["German", "HOBOlink", "HOBOconnect"],
)
def test_hobo_headings(read, head):
    log = read(wide("{n},{t},{a},{b},3.{n}", head + "\n"))
    assert_readings(log, log.names[:2])


def test_hobo_quantities_are_not_mixed(read):
    files = (hobo("a", 71, extra=True), hobo("b", 72, extra=True))
    with pytest.raises(InputError, match=r"different quantities: temperature in 'Temp.*, % in 'RH") as caught:
        read(*files)
    assert caught.value.likeliest == {"value": "Temp"}
    assert_readings(read(*files, value="Temp"), "pq")
    assert_readings(read(*files, sensors=["Temp"]), HOBO_NAMES)


def test_hobo_loggers_in_different_zones_are_aligned(read):
    log = read(hobo("a", 71), hobo("b", 72, "GMT+01:00"))
    assert [log.time[log.sensor == i][0] for i in (0, 1)] == [
        TIMES[0].value - hours * 3600 * 10**9 for hours in (2, 1)
    ]
    # The logger keeps its offset, whatever the zone's is on that day.
    assert read(hobo("a", 71, "GMT+01:00"), timezone="Europe/Paris").time[0] == TIMES[0].value - 3600 * 10**9


def test_hobo_days_follow_each_other(read):
    text = hobo("a", 71).replace("05/17/23", "05/07/23").replace("05/18/23", "05/08/23")
    assert read(text).time[0] == pd.Timestamp("2023-05-07 23:57:30").value


def segment(rows, names="X_Value\ta\tb\tComment", x0=0, clock="09:00:00.25", units="V\tV"):
    keys = f"Channels\t2\t\t\nDate\t2023/05/17\t2023/05/17\t\nTime\t{clock}\t{clock}\t\nY_Unit_Label\t{units}\t\n"
    keys += f"X_Dimension\tTime\tTime\t\nX0\t{x0:E}\t{x0:E}\t\nDelta_X\t60.000000\t60.000000\t\n"
    return f"\t\n{keys}***End_of_Header***\t\t\t\n{names}\n" + "".join(rows)


LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
LVM += "Time\t09:00:00\n***End_of_Header***\t\n"
WITH_X = wide("{s:f}\t{a:.3f}\t{b:.3f}").splitlines(keepends=True)
NO_X = wide("\t{a}\t{b}").splitlines(keepends=True)
RESTARTED = [f"{60 * i}\t{a}\t{b}\n" for i, (_, a, b) in enumerate(ROWS[4:])]
LABVIEW = {
    "one X column": LVM + segment(WITH_X),
    "commas": (LVM + segment(WITH_X)).replace("\t", ","),
    "decimal commas": (LVM + segment(WITH_X)).replace(".", ","),
    "a comment": LVM + segment([WITH_X[0].replace("\n", "\t7\n"), *WITH_X[1:]]),
    "no X column": LVM + segment(NO_X),
    "an X column for each": LVM + segment(wide("{s}\t{a}\t{s}\t{b}"), "X_Value\ta\tX_Value\tb\tComment"),
    "segments": LVM + segment(WITH_X[:4]) + segment(WITH_X[4:], x0=240),
    "segments with no X": LVM + segment(NO_X[:4]) + segment(NO_X[4:], x0=240),
    "segments that start again": LVM + segment(WITH_X[:4]) + segment(RESTARTED, clock="09:04:00.25"),
    "a special block": LVM
    + "***Start_Special***\nPacket_Notes\n1\t2\t3\n***End_Special***\n"
    + segment(WITH_X),
}


@pytest.mark.parametrize("name", LABVIEW)
def test_labview(read, name):
    log = read(LABVIEW[name])
    assert_readings(log, start=0)
    assert not any("Short rows" in note for note in log.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LVM + segment(WITH_X).replace("Time\tTime", "Frequency\tFrequency"), "X is Frequency"),
        (LVM + segment(NO_X).replace("60.000000\t\n", "30.000000\t\n"), "nor one Delta_X"),
        (LVM + segment(WITH_X[:4]) + segment(WITH_X[4:], units="V\tmV"), "unit of 'b' changes"),
        (LVM + segment(WITH_X, units="V\tDeg C"), "different quantities"),
        (LVM + segment([]), "no readings"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_labview_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


STAMP = "{t:%H:%M:%S}.000 -> "
GREETING = "23:57:29.100 -> ⸮⸮Found devices: 2\n23:57:29.200 -> \n"
NUMBERED = ["column3", "column4"]
MONITOR = {
    "commas": (wide(STAMP + "{a},{b}"), NUMBERED),
    "spaces": (wide(STAMP + "{a} {b}", "23:57:29.000 -> Starting up...\n"), NUMBERED),
    "tabs, after a cut line": (wide(STAMP + "{a}\t{b}", "23:57:29.000 -> .75\n"), NUMBERED),
    "names": (wide(STAMP + "{n}000, {a}, {b}", GREETING + "23:57:29.300 -> millis, a, b\n"), "ab"),
    "a colon before the milliseconds": (wide("{t:%H:%M:%S}:000 -> {a};{b}"), NUMBERED),
    "one label": (wide(STAMP + "Temps: {a},{b}"), ["Temps 1", "Temps 2"]),
    "T for temperature": (wide(STAMP + "T: {a} U: {b}"), "TU"),
    "plotter": (wide(STAMP + "a:{a},b:{b}"), "ab"),
    "units": (wide(STAMP + "Probe 1: {a} C | Probe 2: {b} C"), ["Probe 1", "Probe 2"]),
    "units between spaces": (wide(STAMP + "In = {a} *C Out = {b}*C"), ["In", "Out"]),
    "units in words": (wide(STAMP + "A: {a} deg C B: {b} degrees Celsius"), "AB"),
    "labels between spaces": (wide(STAMP + "Probe 1: {a} Probe 2: {b}"), ["Probe 1", "Probe 2"]),
    "a line for each": (wide(STAMP + "a: {a}°C\n" + STAMP + "b: {b}°C\n" + STAMP + "----", GREETING), "ab"),
    "JSON": (wide(STAMP + '{{"a":{a},"b":{b}}}'), "ab"),
    "PlatformIO": (wide("{t:%H:%M:%S}.000 > a={a} b={b}"), "ab"),
}


@pytest.mark.parametrize("name", MONITOR)
def test_serial_monitor_past_midnight(read, name):
    text, names = MONITOR[name]
    start = (TIMES[0] - TIMES[0].normalize()).value
    assert_readings(read(text), names, start)
    assert_readings(read(text, expected=names), names, start)


def test_serial_monitor_without_stamps(read):
    assert_readings(read(wide("Time: {s}, a: {a}, b: {b}")), start=0)
    with pytest.raises(InputError, match="--time 0"):
        read(wide("t:{a} b:{b}"))
    assert_readings(read(wide("a:{a} b:{b}"), time=0, time_unit="min"), start=0)


def test_words_of_a_monitor_keep_their_positions(read):
    text = wide("10:0{n}:00.000 -> Probe 1: {a} C | Probe 2: {b} C")
    names = ["column5", "column10"]
    assert_readings(read(text, expected=names), names, start=36_060 * 10**9)


def test_damaged_json_lines_cost_no_others(read):
    text = DATED["JSON Lines, long"].replace("\n", '\n{"value": 1.\n[1]\n\n', 1)
    log = read(text)
    assert_readings(log)
    assert log.skipped == {"not being a JSON object": 2, "empty row": 1}
    assert any("line 2" in note for note in log.notes)


def test_json_times_keep_every_digit(read):
    assert read('{"t": 1700000000.123456789, "a": 1}\n').time.tolist() == [1700000000123456789]


def test_whole_readings_in_json_are_no_sensor_ids(read):
    text = "".join(f'{{"t": {t}, "room": {20 + (t > 4) + (t > 6)}, "cellar": 15}}\n' for t in range(20))
    assert read(text).names == ("room", "cellar")


def test_a_line_of_json_above_a_table_is_a_title(read):
    assert_readings(read(wide("{t},{a},{b}", '{"site": 1}\ntime,a,b\n')))


def test_json_beside_tables_is_not_read_from_a_folder(tmp_path):
    (tmp_path / "log.jsonl").write_text(DATED["JSON Lines, long"])
    assert_readings(read_logs(tmp_path))
    (tmp_path / "log.csv").write_text("t,c\n0,1\n")
    assert read_logs(tmp_path).names == ("c",)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Date,Time,a\n2023-05-17,9.05,1\n2023-05-17,18.30,2\n", ["09:05", "18:30"]),
        ("Date,Heure,a\n2023-05-17,9h05,1\n2023-05-17,18h30,2\n", ["09:05", "18:30"]),
        ("Date,Time,a\n2023-05-17,10.05.01,1\n2023-05-17,10.05.02,2\n", ["10:05:01", "10:05:02"]),
        ("Date,Time,a\n2023-05-17,9.05.00 PM,1\n", ["21:05"]),
    ],
)
def test_clocks_beside_a_date(read, text, times):
    for options in ({}, {"time": "Date,2"}):
        assert read(text, **options).time.tolist() == [pd.Timestamp(f"2023-05-17 {t}").value for t in times]


def test_readings_and_dates_are_not_taken_for_clocks(read):
    assert read("Date,a\n2023-05-17,18.30\n2023-05-18,19.05\n").value.tolist() == [18.3, 19.05]
    assert read("Time,a\n17.05.23,1\n18.05.23,2\n", date_order="dmy").dated
    assert read("Time,a\n18.00.00,1\n18.00.30,2\n").time.tolist() == [64_800 * 10**9, 64_830 * 10**9]
    with pytest.raises(InputError, match="not clearly a time of day"):
        read("Date,Time,a\n2023-05-17,18.25,1\n2023-05-17,18.75,2\n", time="Date,Time")


def test_a_comment_that_does_not_fit_is_no_header(read):
    assert_readings(read(wide("{t},{a},{b}", "# <time>, <a> <b>\n")), ["column2", "column3"])


def test_numbers_with_no_label_are_pointed_out(read):
    log = read(wide(STAMP + "a: {a} C 70.1 F, b: {b} C"))
    assert log.value[:2].tolist() == [11.5, 11.75]
    assert any("no label" in note for note in log.notes)


def damaged(content, generator):
    """The bytes with a stretch cut out, doubled or replaced, or with the end lost."""
    data = content if isinstance(content, bytes) else content.encode()
    start = generator.integers(len(data))
    end = start + generator.choice([1, 3, 40, len(data)])
    middle = [b"", data[start:end] * 2, b"\n", b'"', b",", b"\t", b":", b"\xff", b"[", b"-1e999"]
    return data[:start] + middle[generator.integers(len(middle))] + data[end:]


def test_a_damaged_export_is_read_or_refused(read):
    generator = np.random.default_rng(0)
    samples = [*DATED.values(), *LABVIEW.values(), *(text for text, _ in MONITOR.values()), hobo("a", 71)]
    refused = 0
    for content in samples:
        try:
            assert np.isfinite(read(damaged(content, generator)).value).any()
        except InputError:
            refused += 1
    assert 0 < refused < len(samples) / 2
