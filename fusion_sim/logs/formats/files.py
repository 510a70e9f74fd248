"""Finding log files and opening each by what it holds."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.delimited import read_delimited
from fusion_sim.logs.formats.encoding import to_utf8
from fusion_sim.logs.formats.flux import read_flux
from fusion_sim.logs.formats.grafana import read_grafana
from fusion_sim.logs.formats.history import read_history
from fusion_sim.logs.formats.json_lines import read_json
from fusion_sim.logs.formats.labview import read_labview
from fusion_sim.logs.formats.line_protocol import read_line_protocol
from fusion_sim.logs.formats.parquet import measure_parquet, read_parquet
from fusion_sim.logs.formats.serial_monitor import read_serial_monitor
from fusion_sim.logs.formats.side_by_side import unfolded
from fusion_sim.logs.formats.text_file import NO_GAP, Gap, TextFile
from fusion_sim.logs.formats.workbook import measure_workbook, read_workbook
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import listing, natural_order
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TextTable
from fusion_sim.text import encodable

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".parquet", ".pq")
_RARER_SUFFIXES = (".lvm", ".jsonl", ".ndjson", ".json", ".lp")
"""These are a folder's logs only if it has no others, since JSON beside tables is usually about them."""
_TEXT_READERS = (
    read_labview,
    read_flux,
    read_history,
    read_json,
    read_line_protocol,
    read_serial_monitor,
    read_grafana,
)
"""Each gives None for text that is not in its format."""
_SHOWN_LINES = 5
_SHOWN_BYTES = 120
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OTHER_PACKINGS = {
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "bzip2": re.compile(rb"BZh[1-9]1AY&SY"),
    "Zstandard": re.compile(rb"\x28\xb5\x2f\xfd"),
    "7-Zip": re.compile(rb"7z\xbc\xaf\x27\x1c"),
}
"""How the compressed files start that are not read."""
_BLOCK = 1 << 22


def stem(path: Path) -> str:
    return encodable(Path(path.name.removesuffix(".gz")).stem)


def _is_log(path: Path, suffixes: tuple[str, ...]) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return path.is_file() and name.endswith(suffixes) and not name.startswith(("readme", "license", "~$"))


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
            found = [entry for entry in entries if _is_log(entry, _SUFFIXES)]
            found = found or [entry for entry in entries if _is_log(entry, _RARER_SUFFIXES)]
            if not found:
                suffixes = ", ".join(_SUFFIXES + _RARER_SUFFIXES)
                raise InputError(f"{path} holds no {suffixes} files; subfolders are not searched")
            others = [entry.name for entry in sorted(set(entries) - set(found))]
            if others:
                remarks.note(f"Not read from {path}: {listing(others)}.")
        files.update((file.resolve(), file) for file in found)
    if not files:
        raise InputError("no log was given")
    return sorted(files.values(), key=lambda file: (natural_order(str(file)), file))


def _refuse_other_packings(start: bytes, path: Path) -> None:
    for name, signature in _OTHER_PACKINGS.items():
        if signature.match(start):
            raise InputError(f"{path} is compressed with {name}, and only gzip is read; unpack it first")


def _blocks(path: Path, allowance: Allowance) -> Iterator[bytes]:
    """A file's content, decompressed, for as long as it stays within the allowance."""
    size = 0
    try:
        with path.open("rb") as file:
            start = file.peek()
            _refuse_other_packings(start, path)
            stream = gzip.GzipFile(fileobj=file) if start.startswith(_GZIP) else file
            for block in iter(lambda: stream.read(_BLOCK), b""):
                size += len(block)
                allowance.count_bytes(str(path), size)
                yield block
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _content(blocks: Iterable[bytes]) -> bytes:
    content = io.BytesIO()
    content.writelines(blocks)
    return content.getvalue()


def _is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET) and (data.endswith(_PARQUET) or b"\0" in data[:1000])


def measure(path: Path, allowance: Allowance) -> None:
    """Count a file without parsing it, so that logs that are too large together are refused at once."""
    if not path.is_file():
        return  # A pipe can be read only once, and is counted then.
    source = str(path)
    blocks = _blocks(path, allowance)
    first = next(blocks, b"")
    if _is_parquet(first):
        measure_parquet(_content(chain([first], blocks)), source, allowance)
    elif first.startswith(_ZIP):
        measure_workbook(_content(chain([first], blocks)), source, allowance)
    else:
        # Each cell ends in a delimiter or a line end. Parsing corrects this estimate.
        delimiter = max(b"\t;|,", key=first.count)
        cells = 0
        for block in chain([first], blocks):
            cells += block.count(delimiter) + block.count(b"\n")
            allowance.count_cells(source, cells)


def load(path: Path, allowance: Allowance) -> bytes:
    """A file's content, decompressed."""
    return _content(_blocks(path, allowance))


def first_lines(data: bytes, source: str) -> list[str]:
    """How a text file starts, for a message."""
    if _is_parquet(data) or data.startswith((_ZIP, _OLD_EXCEL)):
        return []
    try:
        text = to_utf8(data[: 1 << 16], source, None, Remarks())
    except InputError:
        return []
    lines = [line.rstrip(b"\n") for line in islice(io.BytesIO(text), _SHOWN_LINES)]
    cut = [line[:_SHOWN_BYTES].decode(errors="ignore") + "…" * (len(line) > _SHOWN_BYTES) for line in lines]
    return [f"{source} starts:", *(f"  {line}" for line in cut)] if cut else []


def open_table(
    data: bytes,
    source: str,
    layout: LogLayout,
    known: Collection[str],
    remarks: Remarks,
    allowance: Allowance,
    gap: Gap = NO_GAP,
) -> TextTable:
    """The table in a file's content. `known` holds folded names that help to find the header."""
    if _is_parquet(data):
        return read_parquet(data, source, layout.decimal, allowance)
    if data.startswith(_ZIP):
        table = read_workbook(data, source, layout, known, remarks, allowance)
    elif data.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is an old or encrypted Excel workbook; save it as plain xlsx or CSV")
    else:
        text = to_utf8(data, source, layout.encoding, remarks)
        table = _read_text(TextFile(text, source, layout, known, remarks, allowance, gap))
    return unfolded(table, layout, remarks, allowance)


def _read_text(file: TextFile) -> TextTable:
    # --header asks for one plain table.
    for reader in _TEXT_READERS if file.layout.header is None else ():
        table = reader(file)
        if table is not None:
            return table
    return read_delimited(file)
