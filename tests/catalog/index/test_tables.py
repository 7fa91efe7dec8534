import sys

import pyarrow as pa

from tgpe.catalog.index import tables


def test_reading_leaves_no_python_object_with_arrows_threads():
    table = pa.table({f"column_{n}": [1, 2] for n in range(20)})
    data = tables.to_parquet(table)
    holders = sys.getrefcount(data)
    for _ in range(2000):
        read = tables.from_parquet(data)
        holders_now = sys.getrefcount(data)
        assert holders_now == holders
    assert read == table
