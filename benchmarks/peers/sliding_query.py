"""The sliding mean and standard deviation as an analyst's query on a file: 600 s every 10 s, by key.

    python sliding_query.py polars|duckdb FILE.csv|FILE.parquet

Each sums the samples in panes of 10 s, and then the panes of each window. It prints its CPU seconds and its
answers as JSON. It runs in an environment of its own, without streamproc.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable

WINDOW, EVERY = 600, 10
Answer = tuple[str, int, float, float]
Query = Callable[[], list[Answer]]


def with_polars(path: str) -> Query:
    os.environ["POLARS_MAX_THREADS"] = "1"  # more threads shorten the wait, but add to the CPU time
    import polars as pl

    def query() -> list[Answer]:
        samples = pl.scan_csv(path) if path.endswith(".csv") else pl.scan_parquet(path)
        u, end = pl.col("u"), ((pl.col("time") // EVERY).cast(pl.Int64) + 1) * EVERY
        panes = samples.group_by("asset", end=end).agg(n=u.count(), total=u.sum(), squares=(u * u).sum())
        windows = panes.sort("end").rolling("end", period=f"{WINDOW}i", group_by="asset")
        sums = windows.agg(pl.col("n", "total", "squares").sum())
        mean = pl.col("total") / pl.col("n")
        deviation = (pl.col("squares") / pl.col("n") - mean**2).sqrt()
        return sums.select("asset", "end", mean=mean, deviation=deviation).collect().rows()

    return query


def with_duckdb(path: str) -> Query:
    import duckdb

    connection = duckdb.connect(config={"threads": 1})
    sql = f"""
        WITH panes AS (
            SELECT asset, (floor(time / {EVERY})::BIGINT + 1) * {EVERY} AS stop,
                   count(u) AS n, sum(u) AS total, sum(u * u) AS squares
            FROM {"read_csv" if path.endswith(".csv") else "read_parquet"}($path)
            GROUP BY ALL
        )
        SELECT asset, stop, sum(total) OVER w / sum(n) OVER w AS mean,
               sqrt(sum(squares) OVER w / sum(n) OVER w - mean * mean)
        FROM panes
        WINDOW w AS (PARTITION BY asset ORDER BY stop RANGE {WINDOW - EVERY} PRECEDING)
    """
    return lambda: connection.execute(sql, {"path": path}).fetchall()


if __name__ == "__main__":
    peer, path = sys.argv[1:]
    query, best = {"polars": with_polars, "duckdb": with_duckdb}[peer](path), math.inf
    for _ in range(3):
        began = time.process_time()
        answers = query()
        best = min(best, time.process_time() - began)
    print(json.dumps({"cpu": best, "answers": answers}))
