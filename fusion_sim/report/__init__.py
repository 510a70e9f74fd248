"""Figures and pages."""

import os
import sys
from contextlib import suppress


def _survive_a_foreign_backend() -> None:
    """Import matplotlib even if `MPLBACKEND` names a backend that this Python lacks.

    A notebook passes its backend on to every command that it starts, and matplotlib refuses to load with an
    unknown one. Our figures need none. A backend that is valid here stays in force for the user's own.
    """
    backend = os.environ.get("MPLBACKEND")
    if not backend or "matplotlib" in sys.modules:
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


_survive_a_foreign_backend()
