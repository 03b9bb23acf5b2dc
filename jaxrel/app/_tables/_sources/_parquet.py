"""The Parquet format, through pyarrow."""

import io
from typing import Any

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELLS

_MAX_UNPACKED = 2**31


def parquet_columns(content: bytes) -> list[tuple[str, list[Any]]]:
    """The name and the values of each column. The index that pandas saves without a name is left out."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "this is a Parquet file, which needs pyarrow: run `pip install pyarrow`, or save the table as CSV"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        if facts.num_rows * facts.num_columns > MAX_CELLS or unpacked > _MAX_UNPACKED:
            raise InputError(f"more than the limit of {MAX_CELLS:,} cells or {_MAX_UNPACKED // 2**30} GB")
        table, found = file.read(use_threads=False), []
        for name, column in zip(table.column_names, table.columns, strict=True):
            kind = column.type
            if getattr(kind, "unit", None) == "ns":  # Python's own times end at microseconds
                coarse = pa.timestamp("us", kind.tz) if pa.types.is_timestamp(kind) else pa.duration("us")
                column = column.cast(pa.time64("us") if pa.types.is_time(kind) else coarse, safe=False)
            elif pa.types.is_float32(kind):  # so that 0.1 stays 0.1
                column = column.cast(pa.string()).cast(pa.float64())
            elif pa.types.is_binary(kind):  # as old writers mark text
                found.append((name, [(cell and cell.decode(errors="replace")) or None for cell in column.to_pylist()]))
                continue
            if not name.startswith("__index_level_"):
                found.append((name, column.to_pylist()))
        return found
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"not a readable Parquet file ({error!s:.100})") from None
