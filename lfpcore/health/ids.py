"""Columns of ids for the five-minute histories."""

from functools import lru_cache

import numpy as np
import polars as pl
import pyarrow as pa


@lru_cache(maxsize=32)
def repeated(ids: tuple[str, ...], times: int) -> pa.DictionaryArray:
    """Each id so many times in a row. Most days of a fleet ask for the same few."""
    coded = pl.Series(ids, dtype=pl.String).to_arrow().dictionary_encode()
    return coded.take(pl.Series(np.repeat(np.arange(len(ids)), times)).to_arrow())
