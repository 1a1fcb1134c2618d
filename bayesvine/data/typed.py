"""Tables whose columns already have names and types: Parquet files and DataFrames."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvine.data.content import check_bytes, check_cells
from bayesvine.data.table import Column


def read_parquet(content: bytes) -> list[Column]:
    """The columns of a Parquet file. Its size is checked before anything is unpacked."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, about.num_columns)
        groups = (about.row_group(group) for group in range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "the unpacked file")
        return _columns(file.read())
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error})") from None


def frame_columns(frame: pd.DataFrame) -> list[Column]:
    """The columns of a DataFrame, with its index among them unless that only counts rows."""
    return _columns(pa.Table.from_pandas(frame))


def _columns(table: pa.Table) -> list[Column]:
    rows = np.arange(1, table.num_rows + 1)
    return [
        Column(
            "" if name.startswith("__index_level_") else name.strip(), _plain(cells), rows, "row"
        )
        for name, cells in zip(table.column_names, table.columns, strict=True)
        if not pa.types.is_nested(cells.type)
    ]


def _plain(chunks: pa.ChunkedArray) -> pa.Array:
    """Numbers as float64; all else as text, so that one parser serves every format."""
    cells = chunks.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells.cast(pa.float64(), safe=False)
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
    return pc.utf8_trim_whitespace(cells.cast(pa.large_string()))
