"""A process that makes queries by their numbers, and runs each on Hangar and on DuckDB."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyarrow import flight

from .dice import Dice, Part
from .queries import Query, generate
from .verdicts import FAILURES, Oracle, Verdict

# With one partition, the default on one core, no work goes to other nodes.
SETTINGS = ["hangar.result_ttl=0s", "datafusion.execution.target_partitions=2"]
CALL = flight.FlightCallOptions(timeout=60)
MOST_SHRINKING_RUNS = 400


@dataclass(frozen=True)
class Job:
    seed: int
    settings: list[str]
    shrink: bool
    # The nodes of each setup.
    urls: dict[str, list[str]]
    contents: dict[str, pa.Table]


@dataclass(frozen=True)
class Report:
    number: int
    setup: str
    sql: str
    verdict: Verdict


def ask(client: flight.FlightClient, sql: str) -> pa.Table:
    command = flight.FlightDescriptor.for_command(json.dumps({"sql": sql}))
    (endpoint,) = client.get_flight_info(command, CALL).endpoints
    return client.do_get(endpoint.ticket, CALL).read_all()


def connect(url: str, settings: list[str]) -> flight.FlightClient:
    """The session lasts as long as the connection."""
    client = flight.FlightClient(url)
    for setting in SETTINGS + settings:
        name, _, value = setting.partition("=")
        ask(client, f"SET {name} = '{value}'")
    return client


def shrink(
    record: Part, verdict: Verdict, judge: Callable[[Query], Verdict]
) -> tuple[Query, Verdict]:
    """A simpler query that fails in the same way."""
    query = generate(Dice(record))
    tried, shrinking = {query.sql}, True
    while shrinking:
        shrinking = False
        for simpler in record.simpler():
            dice = Dice(simpler)
            candidate = generate(dice)
            if candidate.sql in tried or dice.record.size() >= record.size():
                continue
            if len(tried) > MOST_SHRINKING_RUNS:
                break
            tried.add(candidate.sql)
            if (found := judge(candidate)).is_like(verdict):
                record, query, verdict, shrinking = dice.record, candidate, found, True
                break
    return query, verdict


class Worker:
    def __init__(self, job: Job) -> None:
        self._job, self._oracle = job, Oracle(job.contents)
        self._setups = [
            (setup, [connect(url, job.settings) for url in urls])
            for setup, urls in job.urls.items()
        ]

    def check(self, number: int) -> Report:
        setup, clients = self._setups[number % len(self._setups)]
        judge = partial(self._oracle.judge, ask=partial(ask, clients[number % len(clients)]))
        dice = Dice(f"{self._job.seed}/{number}")
        query = generate(dice)
        verdict = judge(query)
        if self._job.shrink and verdict.outcome in FAILURES:
            query, verdict = shrink(dice.record, verdict, judge)
        return Report(number, setup, query.sql, verdict)


_worker: Worker


def begin(job: Job) -> None:
    global _worker
    _worker = Worker(job)


def check(number: int) -> Report:
    return _worker.check(number)
