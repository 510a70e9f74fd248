"""The report of a stored result."""

from pathlib import Path

from fusion_sim.results.stored import Stored


def write_report(result: Stored, folder: Path) -> None:
    """Write `report.html` and `figures/` into `folder`, from the stored files alone."""
    raise NotImplementedError
