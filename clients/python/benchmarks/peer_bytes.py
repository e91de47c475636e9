"""Counts the bytes that pass between two nodes when each serves the other's share of a table."""

from __future__ import annotations

import argparse
from pathlib import Path

import testbed
from benchmarks.do_get import loopback_bytes


def read_all(cluster: testbed.Cluster, at_the_holder: bool) -> tuple[int, int, int]:
    """The table's rows, its plain size, and all the bytes that were sent to read it."""
    with cluster.hangar() as hangar:
        info = hangar.plan({"table": "lineitem"})
    options = cluster.options(hangar_result_ttl="0s")
    rows, size, before = 0, 0, loopback_bytes()
    for endpoint in info.endpoints:
        holder = endpoint.locations[0].uri.decode().replace("grpc+tcp:", "grpc:")
        (url,) = (url for url in cluster.urls if (url == holder) == at_the_holder)
        with cluster.client(url) as client:
            for chunk in client.do_get(endpoint.ticket, options):
                rows, size = rows + chunk.data.num_rows, size + chunk.data.nbytes
    if rows != info.total_records:
        raise SystemExit(f"{rows} rows came, of {info.total_records}")
    return rows, size, loopback_bytes() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lineitem", type=Path, help="a Parquet file or folder")
    tables = {"lineitem": parser.parse_args().lineitem}
    with testbed.cluster(nodes=2, tables=tables, memory="2GiB") as cluster:
        rows, plain, direct = read_all(cluster, at_the_holder=True)
        between = read_all(cluster, at_the_holder=False)[2] - direct
    print(f"{rows} rows: {between / 1e6:.0f} MB between nodes, {between / plain:.3f} of plain size")


if __name__ == "__main__":
    main()
