"""Checks Hangar's answers to random SQL against DuckDB's, on one node and three, cold and cached."""

import argparse
import multiprocessing
import shlex
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import testbed

from . import tables, worker
from .verdicts import FAILURES, Outcome

# The number of nodes, and whether the tables are cached.
SETUPS = {
    "one-cached": (1, True),
    "three-cached": (3, True),
    "one-cold": (1, False),
    "three-cold": (3, False),
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/random-sql", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--count", type=int, default=20_000, help="how many queries [20000]")
    add("--first", type=int, default=0, help="the number of the first query [0]")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a session setting")
    add("--on", action="append", choices=SETUPS, help="where queries run, in turn [all four]")
    add("--jobs", type=int, default=3, help="how many queries run at once [3]")
    add("--shrink", action="store_true", help="simplify each query that fails")
    add("--verbose", action="store_true", help="also show the queries that were not compared")
    return parser.parse_args()


def start(stack: ExitStack, setup: str, locations: dict[str, Path]) -> testbed.Cluster:
    nodes, cached = SETUPS[setup]
    flags = ["--fill=planned", "--query-memory=2GiB", "--lease-ttl=60s", "--peer-timeout=30s"]
    cluster = stack.enter_context(testbed.cluster(nodes, tables=locations, flags=flags))
    with cluster.hangar() as hangar:
        for name in locations:
            hangar.sql(f"{'CACHE' if cached else 'UNCACHE'} TABLE {name}")
    return cluster


def logged_panics(cluster: testbed.Cluster) -> Iterator[str]:
    """Also finds the panics that no client saw, because the query was tried again."""
    for log in cluster.logs:
        yield from (line for line in log.read_text().splitlines() if "panicked at" in line)


def show(report: worker.Report, args: argparse.Namespace) -> None:
    again = ["scripts/random-sql", f"--seed={args.seed}", f"--first={report.number}", "--count=1"]
    again += [f"--on={report.setup}", *(f"--set={it}" for it in args.set), "--shrink"]
    print(f"{report.verdict.outcome.name}: {report.verdict.detail:.400}")
    print(f"  {report.sql}\n  {shlex.join(again)}\n", flush=True)


def main() -> int:
    args, began = arguments(), time.monotonic()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    counts: Counter[Outcome] = Counter()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hangar-random-")))
        contents = {name: tables.contents(name) for name in tables.SHAPES}
        locations = tables.write(folder, contents)
        clusters = {setup: start(stack, setup, locations) for setup in args.on or SETUPS}
        urls = {setup: cluster.urls for setup, cluster in clusters.items()}
        job = worker.Job(args.seed, args.set, args.shrink, urls, contents)
        # gRPC's threads do not survive a fork.
        spawn = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(args.jobs, spawn, worker.begin, (job,))
        stack.callback(pool.shutdown, cancel_futures=True)
        numbers = range(args.first, args.first + args.count)
        for report in pool.map(worker.check, numbers, chunksize=10):
            counts[report.verdict.outcome] += 1
            if report.verdict.outcome in FAILURES or (args.verbose and report.verdict.detail):
                show(report, args)
        panics = Counter(line for it in clusters.values() for line in logged_panics(it))
    for line, times in panics.items():
        print(f"Logged {times} times: {line}")
    print(f"{args.count} queries of seed {args.seed}, in {time.monotonic() - began:.0f} s")
    for outcome in Outcome:
        print(f"{counts[outcome]:8}  {outcome.value}")
    return 1 if panics or any(counts[outcome] for outcome in FAILURES) else 0


if __name__ == "__main__":
    sys.exit(main())
