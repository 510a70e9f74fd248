"""A Parquet file as a table."""

from typing import Any

import numpy as np

from fusion_sim.errors import InputError, missing_extra
from fusion_sim.logs.table import PADDING, TEXT, Column, Table
from fusion_sim.logs.time.parsing import UNITS


def _column(array: Any, decimal: str) -> Column:
    """Typed cells as the shortest text that reads back the same, so that all formats share one parser."""
    import pyarrow as pa

    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_null(kind):
        return Column(np.array([""], dtype=TEXT), np.zeros(len(array), dtype=np.int32))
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


def read_parquet(data: bytes, source: str, decimal: str | None) -> Table:
    """The file's columns, with an index that pandas saved in front."""
    try:
        import pyarrow as pa
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("formats", f"Reading {source}") from None
    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read()
        index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
        fields = [
            (field, array)
            for field, array in zip(stored.schema, stored.columns, strict=True)
            if not (field.name.startswith("__index_level_") and pa.types.is_integer(field.type))
        ]
        fields.sort(key=lambda pair: pair[0].name not in index)
        columns = [_column(array, decimal or ".") for _, array in fields]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from None
    if not stored.num_rows or not fields:
        raise InputError(f"{source}: found no rows")
    zone = next((field.type.tz for field, _ in fields if pa.types.is_timestamp(field.type)), None)
    names = [field.name.strip() for field, _ in fields]
    return Table(source, names, columns, np.arange(1, stored.num_rows + 1), stored.num_rows, timezone=zone)
