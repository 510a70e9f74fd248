"""Thin commands over the Python API. Each imports its work only when it runs, so that `--help` is quick."""

import sys

from fusion_sim.errors import InputError


def main() -> None:
    """Exit with 0 on success, 2 for bad input, and 1 otherwise."""
    from fusion_sim.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # A legacy console cannot show α or β.
    try:
        app(prog_name="fusion-sim")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
