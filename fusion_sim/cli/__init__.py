"""Thin commands over the Python API. Each imports its work only when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
import traceback
import warnings
from typing import Any

from fusion_sim.errors import InputError, ReportWarning, WorkerError
from fusion_sim.terminal import guarded_streams

OBJECTS_A_COLLECTION = 50_000
"""Importing, compiling and drawing make millions of objects. At Python's default of 700, it spends seconds on them."""


def main() -> None:
    """Exit with 0 on success, 2 for bad input, 130 after Ctrl-C, and 1 otherwise."""
    gc.set_threshold(OBJECTS_A_COLLECTION)
    reports_failed = []

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)
        if issubclass(category, ReportWarning):
            reports_failed.append(message)

    with guarded_streams(escape=True) as streams, warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("always", ReportWarning)
        status = _run_command()
        streams.output.flush()
        if streams.output.failure:
            print(f"error: standard output could not be written: {streams.output.failure}", file=sys.stderr)
    # Python would search all the libraries' objects for garbage before it ends, which takes a tenth of a short job.
    atexit.register(gc.freeze)
    sys.exit(status or int(bool(reports_failed or streams.output.failure)))


def _run_command() -> str | int | None:
    """Run the command that the arguments name, and give its exit status."""
    from fusion_sim.cli.app import app

    try:
        app(prog_name="fusion-sim")
    except SystemExit as stop:
        return stop.code
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, OSError | WorkerError) else 2
    except MemoryError:
        print("error: out of memory. Try a smaller scenario, fewer logs or fewer jobs.", file=sys.stderr)
        return 1
    except Exception:
        traceback.print_exc()  # Here, since it may quote the input, and the streams are still guarded.
        return 1
    return 0
