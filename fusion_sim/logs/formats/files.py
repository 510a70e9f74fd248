"""Finding log files and opening each by what it holds."""

import gzip
import os
import zlib
from collections.abc import Collection, Iterable
from pathlib import Path

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.delimited import read_delimited
from fusion_sim.logs.formats.encoding import to_utf8
from fusion_sim.logs.formats.parquet import read_parquet
from fusion_sim.logs.formats.workbook import read_workbook
from fusion_sim.logs.names import listing, natural_order
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Table
from fusion_sim.scenario.layout import LogLayout

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".parquet", ".pq")


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _is_log(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return path.is_file() and name.endswith(_SUFFIXES) and not name.startswith(("readme", "license", "~$"))


def list_files(paths: Iterable[str | os.PathLike[str]], remarks: Remarks) -> list[Path]:
    """The files named and the logs in the folders named, each once, in an order that is not the caller's."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = [path]
        if path.is_dir():
            try:
                entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            found = [entry for entry in entries if _is_log(entry)]
            if not found:
                raise InputError(f"{path} holds no {listing(_SUFFIXES)} files; subfolders are not searched")
            if others := [entry.name for entry in entries if not _is_log(entry)]:
                remarks.note(f"Not read from {path}: {listing(others)}.")
        files.update((file.resolve(), file) for file in found)
    if not files:
        raise InputError("no log was given")
    return sorted(files.values(), key=lambda file: (natural_order(str(file)), file))


def open_table(path: Path, layout: LogLayout, known: Collection[str], remarks: Remarks) -> Table:
    """The table in a file. `known` holds folded names that help to find the header."""
    source = str(path)
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {source}: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:1000]):
        return read_parquet(data, source, layout.decimal)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, source, layout, known, remarks)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel workbook; save it as plain xlsx or CSV")
    return read_delimited(to_utf8(data, source, layout.encoding, remarks), source, layout, known, remarks)
