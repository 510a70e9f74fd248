"""Runs the tutorial's commands, which print the output that it shows, and copies its pictures to images/."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parent
PICTURES = {
    "tutorial-errors.png": "outputs/boiler/figures/errors.png",
    "tutorial-timing.png": "outputs/boiler-sweep/figures/undetected_share.png",
    "tutorial-audit.png": "outputs/boiler-audit/figures/error_against_stay.png",
}


def run_tutorial(folder: Path) -> None:
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"^```toml file=(\S+)\n(.*?)^```", page, re.M | re.S):
        (folder / name).write_text(text, encoding="utf-8")
    for arguments in re.findall(r"^fusion-sim (.*)", page.replace("\\\n", " "), re.M):
        subprocess.run([sys.executable, "-m", "fusion_sim", *shlex.split(arguments)], cwd=folder, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run_tutorial(Path(folder))
        for name, figure in PICTURES.items():
            shutil.copyfile(Path(folder) / figure, DOCS / "images" / name)
