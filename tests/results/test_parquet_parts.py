from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from edgemarket.results.parquet_parts import JoinedParquet, encoded


@pytest.mark.parametrize("seed", range(5))
def test_joined_parts_read_as_their_rows_in_turn(seed):
    random = np.random.default_rng(seed)

    def rows(epoch, count):
        names = [f"é{number}" for number in random.integers(50, size=count)]
        wide = {
            f"x{column}": random.random(count) for column in range(seed * 5)
        }  # Long lists are encoded otherwise.
        return pa.table({"epoch": np.full(count, epoch), "station": names, "content": names, **wide})

    tables = [rows(epoch, int(count)) for epoch, count in enumerate(10 ** random.uniform(0, 4.3, 20))]
    joined = JoinedParquet(Path("all.parquet"))
    for table in tables:
        joined.add(encoded(table))
    joined.finish()
    assert pq.read_table("all.parquet").equals(pa.concat_tables(tables))
    assert pd.read_parquet("all.parquet", filters=[("epoch", "==", 7)]).equals(tables[7].to_pandas())
    metadata = pq.read_metadata("all.parquet")
    assert (metadata.num_row_groups, metadata.num_rows) == (20, sum(map(len, tables)))
