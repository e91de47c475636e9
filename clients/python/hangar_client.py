"""Reads a Hangar table from all of its holders at once, with nothing but pyarrow.

python hangar_client.py grpc://127.0.0.1:50051 trips --columns fare,tip --filter "fare > 50"
"""

from __future__ import annotations

import argparse
import json
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import pyarrow as pa
from pyarrow import flight

PARALLEL_READS = 16


class Hangar:
    """A connection to any one node. Others are dialled as endpoints name them."""

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        tls_ca: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
    ) -> None:
        """`tls_ca` is a PEM file. `timeout` bounds each call, in seconds."""
        self._url = url
        self._roots = Path(tls_ca).read_bytes() if tls_ca else None
        headers = [(b"authorization", f"Bearer {token}".encode())] if token else []
        self._options = flight.FlightCallOptions(headers=headers, timeout=timeout)
        self._clients: dict[str, flight.FlightClient] = {}
        self._lock = threading.Lock()

    def read(
        self, table: str, columns: Sequence[str] | None = None, filter: str | None = None
    ) -> pa.Table:
        """The rows of `table` that pass the SQL expression `filter`, in no set order."""
        names = None if columns is None else list(columns)
        return self.fetch(self.plan({"table": table, "columns": names, "filter": filter}))

    def sql(self, statement: str) -> pa.Table:
        """The result of one SQL statement."""
        return self.fetch(self.plan({"sql": statement}))

    def plan(self, command: dict[str, object]) -> flight.FlightInfo:
        """The endpoints of a JSON command."""
        descriptor = flight.FlightDescriptor.for_command(json.dumps(command))
        return self._client(self._url).get_flight_info(descriptor, self._options)

    def fetch(self, info: flight.FlightInfo) -> pa.Table:
        """Reads every endpoint, in parallel."""
        with ThreadPoolExecutor(PARALLEL_READS) as pool:
            parts = list(pool.map(self._read_endpoint, info.endpoints))
        return pa.concat_tables(parts) if parts else info.schema.empty_table()

    def close(self) -> None:
        with self._lock:
            while self._clients:
                self._clients.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_endpoint(self, endpoint: flight.FlightEndpoint) -> pa.Table:
        holders = [location.uri.decode() for location in endpoint.locations]
        if self._url.startswith("grpc+tls:"):
            holders = [url for url in holders if url.startswith("grpc+tls:")]
        for url in holders:
            try:
                return self._get(url, endpoint.ticket)
            except (flight.FlightError, pa.ArrowException, OSError):
                # The rows of a broken stream are dropped whole, so none comes twice.
                continue
        # Any node answers any ticket. A fault of the request itself is raised from here.
        return self._get(self._url, endpoint.ticket)

    def _get(self, url: str, ticket: flight.Ticket) -> pa.Table:
        return self._client(url).do_get(ticket, self._options).read_all()

    def _client(self, url: str) -> flight.FlightClient:
        with self._lock:
            if url not in self._clients:
                self._clients[url] = flight.FlightClient(url, tls_root_certs=self._roots)
            return self._clients[url]


def main() -> None:
    parser = argparse.ArgumentParser(description="Read a table. The token is $HANGAR_TOKEN.")
    parser.add_argument("url")
    parser.add_argument("table")
    parser.add_argument("--columns", type=lambda text: text.split(","))
    parser.add_argument("--filter")
    parser.add_argument("--tls-ca")
    args = parser.parse_args()
    try:
        with Hangar(args.url, token=os.environ.get("HANGAR_TOKEN"), tls_ca=args.tls_ca) as hangar:
            table = hangar.read(args.table, args.columns, args.filter)
    except (flight.FlightError, pa.ArrowException, OSError) as error:
        parser.exit(1, f"error: {error}\n")
    print(f"{table.num_rows} rows")
    print(table.slice(0, 10))


if __name__ == "__main__":
    main()
