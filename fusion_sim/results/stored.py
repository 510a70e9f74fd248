"""Reading a result folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion_sim.errors import InputError
from fusion_sim.results.summary import read_summary

if TYPE_CHECKING:
    import pandas as pd

_TEXT = ("rule", "sensor", "sensors", "isolated", "gated", "time", "start_time", "end_time")


class Stored:
    """A complete result folder. Tables are read when they are asked for."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = read_summary(self.folder)
        self._where = self.folder.resolve()
        self._identity = self._identify()

    def _identify(self) -> bytes | None:
        path = self._where / "summary.json"
        return path.read_bytes() if path.exists() else None

    def _path(self, name: str) -> Path:
        if self._identify() != self._identity:
            raise InputError(f"{self.folder} has been replaced or removed since it was opened")
        path = self._where / f"{name}.csv"
        if not path.is_file():
            raise InputError(f"{self.folder} has no {path.name}")
        return path

    def has(self, name: str) -> bool:
        """Whether the folder holds the table `name`, such as "episodes"."""
        return (self._where / f"{name}.csv").is_file()

    def chunks(
        self, name: str, columns: Sequence[str] | None = None, rows: int = 200_000
    ) -> Iterator["pd.DataFrame"]:
        """A table in pieces, for one too large to hold. Names stay text, and an empty set is ""."""
        import pandas as pd

        path = self._path(name)
        # From 3.1 on, pandas reads numbers exactly by default, and the option is deprecated.
        exact = (
            {"float_precision": "round_trip"}
            if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
            else {}
        )
        try:
            header = pd.read_csv(path, nrows=0).columns
            text = {c for c in header if c in _TEXT or (c == "attacked" and name == "windows")}
            text -= {"isolated"} if name == "episodes" else {"time"} if name == "samples" else set()
            with pd.read_csv(
                path,
                usecols=columns,
                dtype=dict.fromkeys(text, str),
                keep_default_na=False,
                na_values={column: [""] for column in header if column not in text},
                chunksize=rows,
                **exact,
            ) as reader:
                yield from reader
        except ValueError as error:
            raise InputError(f"{path}: cannot be read: {error}") from None

    def table(self, name: str) -> "pd.DataFrame":
        """A whole table."""
        import pandas as pd

        return pd.concat(self.chunks(name), ignore_index=True)
