"""Compiled code is kept on disk, is never stale, and does without a place to be kept."""

import os
import subprocess
import sys

import pytest

STEP = """
from fusion_sim.compiled import inner

@inner
def step(x):
    return x + {}
"""
LOOP = """
import gc
import sys
from fusion_sim.compiled import compiled
from step import step

@compiled
def loop(x):
    return step(x) + 0 * step(0)

if "count" in sys.argv:
    loop(1)
    print(len(step.signatures), gc.isenabled())
if "full" in sys.argv:
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
if "press" in sys.argv:
    import signal
    from numba.core.codegen import JITCodeLibrary
    signal.signal(signal.SIGINT, signal.default_int_handler)
    engine = loop.targetctx.codegen()._engine
    def notified(module, code):
        signal.raise_signal(signal.SIGINT)
        JITCodeLibrary._object_compiled_hook(module, code)
    engine.set_object_cache(notified, JITCodeLibrary._object_getbuffer_hook)
    try:
        loop(1)
    except KeyboardInterrupt:
        print("interrupted", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        sys.exit()
print(loop(1), sum(loop.stats.cache_hits.values()))
"""


@pytest.fixture
def result_and_hits(tmp_path):
    def run(increment, *arguments, **environment):
        (tmp_path / "step.py").write_text(STEP.format(increment))
        inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", str(tmp_path / "loop.py"), *arguments]
        return subprocess.check_output(command, env=inherited | environment, text=True).split()

    (tmp_path / "loop.py").write_text(LOOP)
    return run


def test_a_loop_is_kept_until_a_step_in_another_file_changes(result_and_hits):
    assert result_and_hits(10) == ["11", "0"]
    assert result_and_hits(10) == ["11", "1"]
    assert result_and_hits(20) == ["21", "0"]


def test_a_step_is_compiled_once_for_a_constant_and_any_integer(result_and_hits):
    assert result_and_hits(10, "count") == ["1", "True", "11", "0"]


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:100], lambda code: code[:900] + b"\xff" * 64 + code[964:]],
    ids=["emptied", "cut", "overwritten"],
)
def test_damaged_code_is_compiled_again_and_replaced(result_and_hits, tmp_path, damage):
    result_and_hits(10)
    (file,) = (tmp_path / "__pycache__").glob("loop*")
    file.write_bytes(damage(file.read_bytes()))
    assert result_and_hits(10) == ["11", "0"]
    assert result_and_hits(10) == ["11", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of files")
def test_a_full_disk_only_costs_a_compilation(result_and_hits):
    assert result_and_hits(10, "full") == ["11", "0"]
    assert result_and_hits(10) == ["11", "0"]


def test_ctrl_c_is_not_lost_while_llvm_calls_back(result_and_hits):
    assert result_and_hits(10, "press") == ["interrupted", "True"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache lies elsewhere")
def test_a_read_only_install_uses_the_users_cache_or_none(result_and_hits, tmp_path):
    # A file in the place of a folder stops even root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "blocked").touch()
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "blocked")) == ["11", "0"]
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "cache")) == ["11", "0"]
    assert result_and_hits(10, XDG_CACHE_HOME=str(tmp_path / "cache")) == ["11", "1"]
