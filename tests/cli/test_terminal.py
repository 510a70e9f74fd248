"""Output that nobody reads ends no job, and users' text never commands the terminal."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fusion_sim as fs
from fusion_sim.cli import display
from fusion_sim.terminal import guarded_streams
from fusion_sim.text import printable, printable_line

RUN = ["run", "case1", "--set", "duration=20", "--set", "fusion.rules=naive", "--no-report", "--out", "out"]
RED = "\x1b[31m"
posix = pytest.mark.skipif(os.name != "posix", reason="needs a shell, or file names of any bytes")


def test_control_characters_are_spelled_out():
    assert printable("α\x1b\r\x07\x9b\u202e\udce9\tb\nc") == "α\\x1b\\r\\x07\\x9b\\u202e\\xe9\tb\nc"
    assert printable_line("a\nb") == "a\\nb"
    assert str(fs.InputError(f"no {RED}")) == "no \\x1b[31m"


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "case1", "--set", 'name="\\u001b[31m"'],
        ["check", f"{RED}.toml"],
        ["check", "case1", "--set", f"{RED}=1"],
        ["check", "case1", f"--{RED}"],
        ["report", RED],
        pytest.param([*RUN[:-1], RED], marks=posix),
    ],
)
def test_no_command_passes_an_escape_on(cli, arguments):
    _, out, err = cli(*arguments)
    assert "\x1b" not in out + err
    assert "[31m" in out + err


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_on_a_terminal_only_our_own_sequences_get_through(monkeypatch):
    screen = Terminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setattr(sys, "stderr", screen)
    with guarded_streams(escape=True):
        with display.progress_bar() as progress:
            progress(RED, 0.5)
            print(RED, file=sys.stderr)
        display.print_table([RED], [[RED]])
    assert RED not in screen.getvalue()
    assert screen.getvalue().count("\\x1b[31m") >= 4
    assert "\x1b[?25l" in screen.getvalue()  # The bar hides the cursor.


@posix
def test_file_names_of_any_bytes_are_spelled_out(cli):
    Path("logs").mkdir()
    rows = "".join(f"{time},{time % 7}.5,{time % 7}.{time % 9}\n" for time in range(20))
    try:
        Path(f"logs/r\udce9{RED}.doc").touch()
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    Path("logs/\udcff.csv").write_text(f"time,s1,s2\n{rows}20,1,2,3\n")
    arguments = ["--set", "fusion.rules=naive", "--no-report", "--out", "out"]
    status, out, _ = cli("replay", "case1", "logs", *arguments)
    assert status == 0
    assert "r\\xe9\\x1b[31m.doc" in out
    assert "\\xff.csv, line 22" in " ".join(fs.Result("out").summary["notes"])


class Failing(io.StringIO):
    def __init__(self, code):
        super().__init__()
        self.code = code

    def write(self, text):
        raise OSError(self.code, os.strerror(self.code))


@pytest.mark.parametrize(
    ("stream", "code", "status"),
    [
        ("stderr", errno.EPIPE, 0),
        ("stderr", errno.EIO, 0),
        ("stdout", errno.EPIPE, 0),
        ("stdout", errno.ENOSPC, 1),
    ],
)
def test_a_stream_that_fails_costs_no_result(cli, monkeypatch, stream, code, status):
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, Failing(code))
        assert cli(*RUN)[0] == status
    assert len(fs.Result("out").windows)


@posix
def test_a_process_with_a_dead_pipe_and_a_closed_stream_ends_well(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = ["sh", "-c", 'exec "$@" 2>&-', "sh", sys.executable, "-m", "fusion_sim", *RUN]
    environment = {**os.environ, "PYTHONPATH": str(Path(fs.__file__).parents[1])}
    with os.fdopen(writer) as pipe:
        subprocess.run(command, stdout=pipe, cwd=tmp_path, env=environment, check=True)
    assert len(fs.Result(tmp_path / "out").windows)


def test_lack_of_memory_is_a_message(cli, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("fusion_sim.workflows.run.run", exhaust)
    status, _, err = cli(*RUN)
    assert status == 1
    assert err.startswith("error: out of memory")


@pytest.mark.parametrize("arguments", [["run"], ["report"], ["replay", "case1"], ["calibrate", "log.csv"]])
def test_a_missing_argument_is_bad_input(cli, arguments):
    status, _, err = cli(*arguments)
    assert status == 2
    assert "Missing" in err
