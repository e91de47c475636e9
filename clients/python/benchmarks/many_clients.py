"""Times small queries from one client and from many at once. DuckDB checks every answer."""

from __future__ import annotations

import argparse
import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import duckdb
import pyarrow.dataset as ds
from pyarrow import flight

import testbed

KEYS_PER_QUERY = 4_000
DISTINCT_QUERIES = 256
TOTALS = "count(*), sum(l_extendedprice)"
Answers = dict[int, list[object]]


def run_client(
    cluster: testbed.Cluster, answers: Answers, numbers: range, start: Barrier
) -> list[float]:
    options, seconds = cluster.options(hangar_result_ttl="0s"), []
    with cluster.client() as client:
        start.wait()
        for number in numbers:
            bucket = number % len(answers)
            first, last = bucket * KEYS_PER_QUERY, (bucket + 1) * KEYS_PER_QUERY - 1
            sql = f"SELECT {TOTALS} FROM lineitem WHERE l_orderkey BETWEEN {first} AND {last}"
            command = flight.FlightDescriptor.for_command(json.dumps({"sql": sql}))
            started = time.perf_counter()
            (endpoint,) = client.get_flight_info(command, options).endpoints
            table = client.do_get(endpoint.ticket, options).read_all()
            seconds.append(time.perf_counter() - started)
            if [list(row.values()) for row in table.to_pylist()] != [answers[bucket]]:
                raise SystemExit(f"wrong answer to {sql}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lineitem", type=Path, help="a Parquet file or folder")
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--queries", type=int, default=1920, help="in all, for each row")
    args = parser.parse_args()

    keys = ds.dataset(args.lineitem).to_table(columns=["l_orderkey", "l_extendedprice"])
    with duckdb.connect() as db:
        db.register("t", keys)
        sql = f"SELECT l_orderkey // {KEYS_PER_QUERY}, {TOTALS} FROM t GROUP BY 1"
        buckets = db.execute(sql).fetchall()
    answers = {number: rest for number, *rest in buckets if number < DISTINCT_QUERIES}

    print("| Clients | Queries a second | p50 | p99 |\n|---|---|---|---|")
    with testbed.cluster(tables={"lineitem": args.lineitem}, memory="2GiB") as cluster:
        for clients in [1, args.clients]:
            start, began = Barrier(clients), time.perf_counter()
            with ThreadPoolExecutor(clients) as pool:
                shares = (range(first, args.queries, clients) for first in range(clients))
                runs = [pool.submit(run_client, cluster, answers, it, start) for it in shares]
            rate = args.queries / (time.perf_counter() - began)
            cuts = statistics.quantiles((1000 * it for run in runs for it in run.result()), n=100)
            print(f"| {clients} | {rate:.0f} | {cuts[49]:.1f} ms | {cuts[98]:.1f} ms |")


if __name__ == "__main__":
    main()
