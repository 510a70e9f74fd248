"""Draws images/track.png, the picture of ranges.md."""

import shutil
import tempfile
from pathlib import Path

import fusion_sim as fs

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fs.run("uwb", out=folder)
        shutil.copyfile(
            Path(folder, "figures", "track.png"), Path(__file__).with_name("images") / "track.png"
        )
