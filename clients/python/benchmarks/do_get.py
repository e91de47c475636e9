"""Times DoGet of a whole table from Hangar and from pyarrow's own Flight server, in turns."""

from __future__ import annotations

import argparse
import multiprocessing
import statistics
import time
from multiprocessing.connection import Connection
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import flight

import testbed

# The peer sends the batches that pyarrow's reader makes, and batches of Hangar's size.
PEER_BATCH_ROWS = [1 << 17, 1 << 13]


def load(path: Path) -> pa.Table:
    """The table with plain strings, whatever type its writer recorded."""
    table = pq.read_table(path)
    plain = [f.with_type(pa.string()) if f.type == pa.string_view() else f for f in table.schema]
    return table.cast(pa.schema(plain))


def serve_from_memory(path: Path, parent: Connection) -> None:
    table = load(path)
    cuts = {rows: pa.Table.from_batches(table.to_batches(rows)) for rows in PEER_BATCH_ROWS}

    class Peer(flight.FlightServerBase):
        def do_get(self, _: object, ticket: flight.Ticket) -> flight.RecordBatchStream:
            return flight.RecordBatchStream(cuts[int(ticket.ticket)])

    with Peer("grpc://127.0.0.1:0") as server:
        parent.send((server.port, table.nbytes, digest(table)))
        parent.recv()


def digest(table: pa.Table) -> tuple[object, ...]:
    """Depends on every value, and not on the order of rows."""
    with duckdb.connect() as db:
        db.register("t", table)
        return db.execute("SELECT count(*), sum(hash(t)) FROM t").fetchall()[0]


def loopback_bytes() -> int:
    return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lineitem", type=Path, help="a Parquet file or folder")
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()

    pipe, other_end = multiprocessing.Pipe()
    peer = multiprocessing.get_context("spawn").Process(
        target=serve_from_memory, args=(args.lineitem, other_end), daemon=True
    )
    peer.start()
    other_end.close()
    with testbed.cluster(tables={"lineitem": args.lineitem}, memory="2GiB") as cluster:
        port, plain_bytes, expected = pipe.recv()
        client, options = cluster.client(), cluster.options(hangar_result_ttl="0s")
        info = client.get_flight_info(flight.FlightDescriptor.for_path("lineitem"), options)
        (endpoint,) = info.endpoints
        sources = {"Hangar": (client, endpoint.ticket)}
        for rows in PEER_BATCH_ROWS:
            other = flight.FlightClient(f"grpc://127.0.0.1:{port}")
            sources[f"pyarrow, {rows} rows a batch"] = (other, flight.Ticket(str(rows)))

        seconds: dict[str, list[float]] = {name: [] for name in sources}
        sent: dict[str, list[int]] = {name: [] for name in sources}
        for run in range(args.runs + 1):
            for name, (client, ticket) in sources.items():
                before, started = loopback_bytes(), time.perf_counter()
                table = client.do_get(ticket, options).read_all()
                if run > 0:
                    seconds[name].append(time.perf_counter() - started)
                    sent[name].append(loopback_bytes() - before)
                elif digest(table) != expected:
                    raise SystemExit(f"{name} sent other rows than the files hold")
                del table
    pipe.send("stop")

    medians = {name: statistics.median(times) for name, times in seconds.items()}
    best_peer = min(median for name, median in medians.items() if name != "Hangar")
    print(f"{expected[0]} rows, {plain_bytes / 1e6:.0f} MB as plain Arrow")
    print("| Server | Median | Range | Time / best peer | Bytes sent / plain size |")
    print("|---|---|---|---|---|")
    for name, median in medians.items():
        spread = f"{min(seconds[name]):.2f} to {max(seconds[name]):.2f} s"
        size = statistics.median(sent[name]) / plain_bytes
        print(f"| {name} | {median:.2f} s | {spread} | {median / best_peer:.2f} | {size:.3f} |")


if __name__ == "__main__":
    main()
