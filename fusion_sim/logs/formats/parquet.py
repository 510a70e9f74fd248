"""A Parquet file as a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fusion_sim.errors import InputError, missing_extra
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.table import PADDING, TEXT, Column, TextTable
from fusion_sim.logs.time.parsing import UNITS


def _column(array: Any, decimal: str) -> Column:
    """Typed cells as the shortest text that reads back the same, so that all formats share one parser."""
    import pyarrow as pa

    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_null(kind):
        return Column.blank(len(array))
    encoded = array.cast(kind).combine_chunks().dictionary_encode()
    distinct = encoded.dictionary
    if pa.types.is_duration(kind):
        texts = (distinct.cast(pa.int64()).to_numpy() / (UNITS["s"] // UNITS[kind.unit])).astype(TEXT)
    elif pa.types.is_floating(kind):
        texts = distinct.to_numpy().astype(TEXT)
    elif pa.types.is_timestamp(kind) and kind.tz:
        texts = np.strings.add(distinct.to_numpy().astype(str).astype(TEXT), "Z")
    else:
        texts = np.strings.strip(
            distinct.cast(pa.string()).to_numpy(zero_copy_only=False).astype(TEXT), PADDING
        )
    if decimal != "." and (
        pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_duration(kind)
    ):
        texts = np.strings.replace(texts, ".", decimal)
    codes = encoded.indices.fill_null(len(texts)).to_numpy().astype(np.int32)
    return Column(np.concatenate([texts, np.array([""] * bool(encoded.null_count), dtype=TEXT)]), codes)


@contextmanager
def _opened(data: bytes, source: str, **options: Any) -> Iterator[Any]:
    """The file, with Arrow's errors turned into messages that name it."""
    try:
        import pyarrow as pa
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("formats", f"Reading {source}") from None
    try:
        yield pyarrow.parquet.ParquetFile(pa.BufferReader(data), **options)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from None


def _pieces(metadata: Any) -> Iterator[tuple[Any, Any]]:
    """Each column's description, with each piece that is stored of it."""
    for group in range(metadata.num_row_groups):
        for column in range(metadata.num_columns):
            yield metadata.schema.column(column), metadata.row_group(group).column(column)


def measure_parquet(data: bytes, source: str, allowance: Allowance) -> None:
    """Count the sizes that the file declares."""
    size = 0
    cells = 0
    with _opened(data, source) as file:
        for column, piece in _pieces(file.metadata):
            size += max(piece.total_uncompressed_size, piece.num_values * column.length)
            cells += piece.num_values
    allowance.count_bytes(source, size)
    allowance.count_cells(source, cells)


def _read_within(data: bytes, source: str, allowance: Allowance) -> Any:
    """The Arrow table. A long text is stored once however often it recurs, so it is counted before it is spread."""
    measure_parquet(data, source, allowance)
    with _opened(data, source) as file:
        pieces = [piece for _, piece in _pieces(file.metadata)]
    texts = {piece.path_in_schema for piece in pieces if piece.physical_type == "BYTE_ARRAY"}
    # Arrow cannot read these encodings as dictionaries.
    texts -= {piece.path_in_schema for piece in pieces if "DELTA" in "".join(piece.encodings)}
    with _opened(data, source, read_dictionary=sorted(texts)) as file:
        stored = file.read()
        spread = sum(_spread_size(chunk) for column in stored.columns for chunk in column.chunks)
    allowance.count_bytes(source, max(spread, sum(piece.total_uncompressed_size for piece in pieces)))
    return stored


def _spread_size(chunk: Any) -> int:
    """The bytes of text in a dictionary array, once every row has its own."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(chunk.type) or chunk.type.value_type not in (
        pa.string(),
        pa.large_string(),
    ):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def read_parquet(data: bytes, source: str, decimal: str | None, allowance: Allowance) -> TextTable:
    """The file's columns, with an index that pandas saved in front."""
    stored = _read_within(data, source, allowance)
    import pyarrow as pa

    try:
        index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
        fields = [
            (field, array)
            for field, array in zip(stored.schema, stored.columns, strict=True)
            if not (field.name.startswith("__index_level_") and pa.types.is_integer(field.type))
        ]
        fields.sort(key=lambda pair: pair[0].name not in index)
        columns = [_column(array, decimal or ".") for _, array in fields]
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from None
    if not stored.num_rows or not fields:
        raise InputError(f"{source}: found no rows")
    zone = next((field.type.tz for field, _ in fields if pa.types.is_timestamp(field.type)), None)
    names = [field.name.strip() for field, _ in fields]
    return TextTable(
        source,
        names,
        columns,
        np.arange(1, stored.num_rows + 1),
        stored.num_rows,
        timezone=zone,
        format="Parquet",
    )
