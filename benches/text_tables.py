"""TPC-H lineitem as CSV and as JSON lines: building and querying it, beside DuckDB and Parquet."""

import argparse
import math
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import testbed
from hangar_client import Hangar

QUERIES = sorted((Path(__file__).parent.parent / "testkit/scan-queries").glob("*.sql"))
EXTENSIONS = {"CSV": "csv", "JSON": "jsonl"}
MEGABYTE = 1e6


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def connect() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")
    return connection


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def export(tpch: Path, kind: str) -> Path:
    """Writes the file once, and reads it into the page cache."""
    path = tpch / f"lineitem.{EXTENSIONS[kind]}"
    if not path.exists():
        draft, source = (
            path.with_name(f".{path.name}"),
            quoted(tpch / "lineitem/*.parquet"),
        )
        connect().execute(f"COPY (FROM {source}) TO {quoted(draft)} (FORMAT {kind})")
        draft.rename(path)
    with path.open("rb") as file:
        while file.read(1 << 24):
            pass
    return path


@contextmanager
def node(tpch: Path) -> Iterator[tuple[Hangar, int]]:
    """A new node that knows no file, with no result cache, and its process id."""
    command: list[object] = [testbed.hangar_binary(), "serve", "--listen=127.0.0.1:0"]
    command += ["--http=127.0.0.1:0", "--heat-interval=off", "--result-cache=0"]
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        log = Path(folder) / "log"
        command += [f"--allow-location={tpch}", f"--cache-dir={folder}/cache"]
        with testbed.running(command, log) as child:
            url, _ = testbed.announced(child, log)
            with Hangar(url) as hangar:
                yield hangar, child.pid


def build(hangar: Hangar, name: str, kind: str, location: Path) -> tuple[float, float]:
    """The seconds that CREATE takes, which reads a text file through, and those of CACHE."""
    create = (
        f"CREATE EXTERNAL TABLE {name} STORED AS {kind} LOCATION {quoted(location)}"
    )
    creating, _ = timed(partial(hangar.sql, create))
    caching, report = timed(partial(hangar.sql, f"CACHE TABLE {name}"))
    if report["not_cached"][0].as_py():
        raise RuntimeError(f"{name} is not cached whole: {report['not_cached'][0]}")
    return creating, caching


def duckdb_load(path: Path) -> float:
    with connect() as connection:
        return timed(
            partial(connection.execute, f"CREATE TABLE t AS FROM {quoted(path)}")
        )[0]


def duckdb_rows(connection: duckdb.DuckDBPyConnection, sql: str) -> pa.Table:
    return connection.sql(sql).to_arrow_table()


def check_alike(found: pa.Table, expected: pa.Table, what: str) -> None:
    def cells(table: pa.Table) -> list[Any]:
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        plain = (
            [float(x) if isinstance(x, Decimal) else x for x in row] for row in rows
        )
        return [cell for row in sorted(plain) for cell in row]

    for a, b in zip(cells(found), cells(expected), strict=True):
        if not (math.isclose(a, b, rel_tol=1e-9) if isinstance(a, float) else a == b):
            raise RuntimeError(f"{what} gives {a!r}, not {b!r}")


def speed(tpch: Path, kind: str, loads: int, repeats: int) -> None:
    path = export(tpch, kind)
    peers, builds = [], []
    for _ in range(loads - 1):
        peers.append(duckdb_load(path))
        with node(tpch) as (hangar, _):
            builds.append(build(hangar, "text", kind, path))
    peers.append(duckdb_load(path))
    with node(tpch) as (hangar, _), connect() as connection:
        builds.append(build(hangar, "text", kind, path))
        creating, caching = map(statistics.median, zip(*builds, strict=True))
        peer = statistics.median(peers)
        print(
            f"\n{kind}, {path.stat().st_size / MEGABYTE:.0f} MB. DuckDB loads it in {peer:.2f} s."
        )
        print(
            f"CREATE takes {creating:.2f} s and CACHE TABLE {caching:.2f} s:", end=" "
        )
        print(
            f"{(creating + caching) / peer:.2f}× together, {caching / peer:.2f}× for CACHE.\n"
        )

        build(hangar, "parquet", "PARQUET", tpch / "lineitem")
        print("| Query, ms | Text | Parquet | DuckDB on the file |\n|---|---|---|---|")
        totals = [0.0, 0.0, 0.0]
        for query in QUERIES:
            sql = query.read_text()
            on_file = sql.replace("lineitem", quoted(path))
            seconds, expected = timed(partial(duckdb_rows, connection, on_file))
            samples: dict[str, list[float]] = {"text": [], "parquet": []}
            for turn in range(repeats + 1):
                for table in sorted(samples, reverse=turn % 2 == 1):
                    elapsed, found = timed(
                        partial(hangar.sql, sql.replace("lineitem", table))
                    )
                    check_alike(found, expected, f"{query.stem} on {table}")
                    samples[table] += [elapsed] if turn else []
            times = [*map(statistics.median, samples.values()), seconds]
            totals = [total + more for total, more in zip(totals, times, strict=True)]
            print(f"| {query.stem} |", *(f"{it * 1000:.1f} |" for it in times))
        print("| total |", *(f"{it * 1000:.1f} |" for it in totals))
        print(
            f"\nWarm, it takes {totals[0] / totals[1]:.2f}× the Parquet table's time,",
            end=" ",
        )
        print(f"and is {totals[2] / totals[0]:.0f}× faster than DuckDB on the file.")


@contextmanager
def anonymous_memory(pid: int) -> Iterator[list[int]]:
    """Samples the process's own memory, which leaves out the cache's mapped files."""
    samples: list[int] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.01):
            status = Path(f"/proc/{pid}/status").read_text()
            samples.append(int(status.split("RssAnon:")[1].split()[0]) * 1024)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def memory(tpch: Path, kind: str) -> None:
    path = export(tpch, kind)
    for copies in (1, 10):
        with (
            tempfile.TemporaryDirectory(dir=tpch) as folder,
            node(tpch) as (hangar, pid),
        ):
            for copy in range(copies):
                (Path(folder) / f"{copy}{path.suffix}").symlink_to(path)
            with anonymous_memory(pid) as samples:
                seconds = sum(build(hangar, "text", kind, Path(folder)))
        size, peak = copies * path.stat().st_size / MEGABYTE, max(samples) / MEGABYTE
        print(
            f"{kind}, {size:.0f} MB: built in {seconds:.1f} s, with a peak of {peak:.0f} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=["speed", "memory"])
    parser.add_argument("kind", choices=EXTENSIONS, type=str.upper)
    default = Path.home() / ".cache/hangar/data/tpch-1"
    parser.add_argument(
        "--tpch", type=Path, default=default, help="from hangar-bench generate"
    )
    parser.add_argument(
        "--loads", type=int, default=3, help="how often each engine loads it"
    )
    parser.add_argument(
        "--repeats", type=int, default=15, help="timed runs of each warm query"
    )
    args = parser.parse_args()
    if args.mode == "speed":
        speed(args.tpch.resolve(), args.kind, args.loads, args.repeats)
    else:
        memory(args.tpch.resolve(), args.kind)


if __name__ == "__main__":
    main()
