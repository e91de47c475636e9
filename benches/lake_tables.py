"""Delta Lake and Iceberg tables: TPC-H beside plain Parquet, and a table of many commits on S3."""

import argparse
import json
import math
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import deltalake
import duckdb
import iceberg_writer
import lakebed
import pyarrow as pa
import pyarrow.parquet as pq
from delta_log import DeltaLog, protocol
from pyiceberg.table import StaticTable

Deleted = Mapping[Path, Sequence[int]]
Append = Callable[[list[Path]], None]

FILES_PER_COMMIT = 10
ROWS_PER_FILE = 100


def write_delta(folder: Path, commits: list[list[Path]], deleted: Deleted) -> Append:
    log = DeltaLog(folder)
    log.commit(protocol("deletionVectors"), log.metadata(pq.read_schema(commits[0][0])))

    def append(files: list[Path]) -> None:
        log.commit(*map(log.add, files))

    for files in commits:
        append(files)
    if deleted:
        pairs = (log.delete(log.add(file), rows) for file, rows in deleted.items())
        log.commit(*(action for pair in pairs for action in pair))
    return append


def write_iceberg(folder: Path, commits: list[list[Path]], deleted: Deleted) -> Append:
    iceberg_writer.write(folder, commits, deleted)
    return partial(iceberg_writer.append, folder)


WRITERS = {"Delta": write_delta, "Iceberg": write_iceberg}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    outcome = work()
    return (time.perf_counter() - start) * 1000, outcome


def print_table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print()


def check_alike(found: pa.Table, expected: pa.Table, what: str) -> None:
    """Engines differ in the digits that they keep of an average or a quotient."""

    def rows(table: pa.Table) -> list[tuple[Any, ...]]:
        return list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    def is_close(a: Any, b: Any) -> bool:
        return a == b or math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-4)

    pairs = zip(rows(found), rows(expected), strict=True)
    if not all(is_close(a, b) for x, y in pairs for a, b in zip(x, y, strict=True)):
        raise SystemExit(f"{what}: the answers differ")


def copy_as(kind: str, source: Path, target: Path, share: float) -> None:
    """The tables of `source` in a format, with this share of each file's rows deleted."""
    for table in source.iterdir():
        folder = target / table.name
        files = sorted(shutil.copytree(table, folder / "data").iterdir())
        dice, deleted = random.Random(1), {}
        for file in files:
            rows = pq.read_metadata(file).num_rows
            if count := int(rows * share):
                deleted[file] = sorted(dice.sample(range(rows), count))
        WRITERS[kind](folder, [files], deleted)


def by_peer(kind: str, folder: Path, queries: list[str]) -> tuple[str, list[pa.Table]]:
    """What the format's own Python library takes, and the answers by its read of the tables."""
    if kind == "Delta":
        engine = deltalake.QueryBuilder()
        for table in folder.iterdir():
            engine.register(table.name, deltalake.DeltaTable(table))
        spent, answers = timed(
            lambda: [pa.table(engine.execute(it).read_all()) for it in queries]
        )
        return f"delta-rs, the queries: {spent:.0f}", answers
    connection, spent = (
        duckdb.connect(config={"autoinstall_known_extensions": False}),
        0.0,
    )
    for table in folder.iterdir():
        newest = max(
            table.glob("metadata/*.metadata.json"), key=lambda it: it.stat().st_mtime_ns
        )
        took, rows = timed(StaticTable.from_metadata(str(newest)).scan().to_arrow)
        connection.register(table.name, rows)
        spent += took
    took, answers = timed(
        lambda: [connection.sql(it).to_arrow_table() for it in queries]
    )
    return f"pyiceberg, one read: {spent:.0f}; then DuckDB: {took:.0f}", answers


def warm(args: argparse.Namespace, scratch: Path) -> None:
    source = args.data / f"tpch-{args.scale:g}"
    command = [lakebed.sibling("hangar-testkit"), "tpch", source, str(args.scale)]
    queries = json.loads(subprocess.check_output(command))
    folders, peers, expected = {"Parquet": source}, {"Parquet": ""}, {}
    for share, label in ((0, ""), (0.01, ", 1% deleted")):
        for kind in WRITERS:
            name = kind + label
            folders[name] = scratch / f"{kind}-{share}"
            copy_as(kind, source, folders[name], share)
            peers[name], expected[name] = by_peer(kind, folders[name], queries)
    expected["Parquet"] = expected["Delta"]

    with ExitStack() as stack:
        nodes = {}
        for at, (name, folder) in enumerate(folders.items()):
            flags = [f"--table={it.name}={it}" for it in folder.iterdir()]
            flags += ["--result-cache=0", f"--memory={int(args.scale * 512) + 64}MiB"]
            nodes[name] = stack.enter_context(
                lakebed.node(scratch / f"node{at}", *flags)
            ).hangar
            for table in folder.iterdir():
                nodes[name].sql(f"CACHE TABLE {table.name}")
        totals, names = dict.fromkeys(nodes, 0.0), list(nodes)
        for number, sql in enumerate(queries):
            samples: dict[str, list[float]] = {name: [] for name in names}
            for _ in range(args.repeats + 1):
                names.append(names.pop(0))
                for name in names:
                    took, answer = timed(partial(nodes[name].sql, sql))
                    check_alike(
                        answer, expected[name][number], f"q{number + 1} on {name}"
                    )
                    samples[name].append(took)
            for name in names:
                totals[name] += statistics.median(samples[name][1:])
    print(
        f"TPC-H at scale {args.scale:g}, medians of {args.repeats} runs. All answers agree.\n"
    )
    rows = [
        [name, f"{total:.0f}", f"{total / totals['Parquet']:.2f}×", peers[name]]
        for name, total in totals.items()
    ]
    print_table(["Tables", "Hangar, ms", "Over Parquet", "Peer, ms"], rows)


def anonymous_mib(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(it.split()[1]) for it in lines if it.startswith("RssAnon")) / 1024


def grow(kind: str, commits: int, scratch: Path) -> list[object]:
    folder = scratch / "bucket" / "t"
    (folder / "data").mkdir(parents=True)
    files = [
        folder / "data" / f"{it:06}.parquet"
        for it in range((commits + 1) * FILES_PER_COMMIT)
    ]
    for at, file in enumerate(files):
        pq.write_table(
            pa.table({"id": range(at * ROWS_PER_FILE, (at + 1) * ROWS_PER_FILE)}), file
        )
    *old, new = (
        files[at : at + FILES_PER_COMMIT]
        for at in range(0, len(files), FILES_PER_COMMIT)
    )
    append = WRITERS[kind](folder, old, {})

    flags = [
        f"--allow-location={lakebed.BUCKET}",
        "--result-cache=0",
        "--memory=512MiB",
    ]
    flags += ["--refresh-interval=1h"]
    with (
        lakebed.s3(folder.parent) as s3,
        lakebed.node(scratch / "node", *flags, variables=s3.variables) as node,
    ):

        def cost(sql: str, rows: int | None = None) -> tuple[float, int]:
            before = s3.requests()
            took, answer = timed(partial(node.hangar.sql, sql))
            if rows is not None and answer[0][0].as_py() != sum(range(rows)):
                raise SystemExit(f"{kind}: {sql} gave {answer[0][0]}")
            return took, s3.requests() - before

        idle, total = anonymous_mib(node.pid), "SELECT sum(id) FROM t"
        rows = commits * FILES_PER_COMMIT * ROWS_PER_FILE
        costs = [
            cost(
                f"CREATE EXTERNAL TABLE t STORED AS {kind} LOCATION '{lakebed.BUCKET}/t/'"
            ),
            cost(f"{total} WHERE id < 50", 50),
            cost("CACHE TABLE t"),
            sorted(cost(total, rows) for _ in range(5))[2],
        ]
        append(new)
        costs.append(cost(total, rows + FILES_PER_COMMIT * ROWS_PER_FILE))
        memory = f"{anonymous_mib(node.pid) - idle:.0f}"
    figures = (f"{took:.0f} ({requests})" for took, requests in costs)
    return [kind, commits * FILES_PER_COMMIT, commits, *figures, memory]


def growth(args: argparse.Namespace, scratch: Path) -> None:
    sizes = [
        (kind, it) for kind in WRITERS for it in (args.commits // 10, args.commits)
    ]
    rows = [
        grow(kind, commits, scratch / f"{kind}-{commits}") for kind, commits in sizes
    ]
    print("Milliseconds, with the requests to S3 in brackets.\n")
    steps = [
        "Create",
        "Query of one file",
        "Cache",
        "Warm query",
        "Query after a commit",
    ]
    print_table(["Format", "Files", "Commits", *steps, "Memory, MiB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=["warm", "growth"])
    parser.add_argument("--scale", type=float, default=1, help="of TPC-H, for warm")
    parser.add_argument(
        "--repeats", type=int, default=5, help="timed runs of a query, for warm"
    )
    parser.add_argument(
        "--commits", type=int, default=1000, help="of ten files each, for growth"
    )
    parser.add_argument("--data", type=Path, default=Path.home() / ".cache/hangar/data")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="hangar-lakes-") as scratch:
        (warm if args.mode == "warm" else growth)(args, Path(scratch))


if __name__ == "__main__":
    main()
