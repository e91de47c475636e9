"""Writes small tables as real tools leave them, and the answers that queries on them must give.

Usage: lakes.py FOLDER

Each subfolder is a table. cases.json maps its name to queries on `t`, each with its `rows`
or with an `error` that the refusal must contain.
"""

import json
import math
import sys
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import pandas
import polars
import pyarrow as pa
import pyarrow.parquet as pq


class Lake:
    """One table's folder, and the cases stated about it so far."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.cases: list[dict[str, Any]] = []

    def path(self, name: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def add(
        self, name: str, options: dict[str, Any] | None = None, **columns: Any
    ) -> None:
        pq.write_table(pa.table(columns), self.path(name), **(options or {}))

    def gives(self, sql: str, rows: list[list[Any]]) -> None:
        self.cases.append({"sql": sql, "rows": rows})

    def refuses(self, word: str, sql: str = "SELECT * FROM t") -> None:
        self.cases.append({"sql": sql, "error": word})


RECIPES: list[Callable[[Lake], None]] = []


def recipe(write: Callable[[Lake], None]) -> Callable[[Lake], None]:
    RECIPES.append(write)
    return write


@recipe
def columns_come_and_go(lake: Lake) -> None:
    lake.add("jan", id=pa.array([1, 2], pa.int16()), old=["x", "y"])
    lake.add("feb", new=[0.5], id=pa.array([4_000_000_000], pa.uint32()))
    lake.add(
        "mar", id=[-(2**50)], new=pa.nulls(1), old=pa.array(["z"], pa.large_string())
    )
    lake.gives(
        "SELECT id, old, new FROM t ORDER BY id",
        [
            [-(2**50), "z", None],
            [1, "x", None],
            [2, "y", None],
            [4_000_000_000, None, 0.5],
        ],
    )
    lake.gives(
        "SELECT count(old), count(new), min(id), max(old) FROM t",
        [[3, 1, -(2**50), "z"]],
    )
    lake.gives("SELECT id FROM t WHERE old IS NULL", [[4_000_000_000]])
    lake.gives("SELECT id FROM t WHERE id > 100000", [[4_000_000_000]])


@recipe
def decimals_and_times_widen(lake: Lake) -> None:
    noon = datetime(2020, 5, 1, 12)
    lake.add("a", price=[Decimal("1234.5")], at=pa.array([noon], pa.timestamp("ms")))
    lake.add("b", price=[Decimal("0.125")], at=[noon.replace(microsecond=7)])
    lake.gives("SELECT sum(price), count(DISTINCT at) FROM t", [[1234.625, 2]])
    lake.gives(
        "SELECT price FROM t WHERE at > TIMESTAMP '2020-05-01 12:00:00'", [[0.125]]
    )
    lake.gives("SELECT max(price) FROM t WHERE price > 1000", [[1234.5]])


@recipe
def nested_fields_come_and_go(lake: Lake) -> None:
    narrow = pa.struct([("n", pa.int32()), ("xs", pa.list_(pa.int8()))])
    lake.add("a", id=[1, 2], s=pa.array([{"n": 5, "xs": [1, None]}, None], narrow))
    lake.add("b", id=[3], s=[{"xs": [2**35], "word": "w", "n": 6}])
    lake.gives(
        "SELECT s['n'], s['word'], s['xs'][1] FROM t ORDER BY id",
        [[5, None, 1], [None, None, None], [6, "w", 2**35]],
    )
    lake.gives("SELECT id FROM t WHERE s IS NULL", [[2]])
    lake.gives("SELECT id FROM t WHERE s['word'] = 'w'", [[3]])


@recipe
def types_conflict(lake: Lake) -> None:
    lake.add("numbers.parquet", zip=[2139])
    lake.add("words.parquet", zip=["02139"])
    for word in ["'zip'", "numbers.parquet", "words.parquet"]:
        lake.refuses(word)


@recipe
def pandas_frames(lake: Lake) -> None:
    sizes = pandas.Categorical(["S", "L", None])
    pandas.DataFrame({"n": [1, 2, 3], "size": sizes}).to_parquet(lake.path("a"))
    many = pandas.Categorical(["L", "7"], categories=["L", *map(str, range(300))])
    pandas.DataFrame({"n": [4, None], "size": many}).to_parquet(lake.path("b"))
    pandas.DataFrame({"n": [5], "size": ["S"]}).to_parquet(lake.path("c"))
    lake.gives(
        "SELECT size, count(*), sum(n) FROM t GROUP BY size ORDER BY size NULLS FIRST",
        [[None, 1, 3.0], ["7", 1, None], ["L", 2, 6.0], ["S", 2, 6.0]],
    )


@recipe
def partitions_are_typed(lake: Lake) -> None:
    lake.add("day=2026-01-31/shard=9/agent=007/f", n=[1])
    lake.add("day=2026-02-01/shard=10/agent=7/f", n=[2])
    lake.add("day=__HIVE_DEFAULT_PARTITION__/shard=-1/agent=8/extra/f", n=[4])
    lake.gives(
        "SELECT shard, agent FROM t ORDER BY shard", [[-1, "8"], [9, "007"], [10, "7"]]
    )
    lake.gives(
        "SELECT n FROM t WHERE day + INTERVAL '1' DAY = DATE '2026-02-01'", [[1]]
    )
    lake.gives("SELECT sum(n) FROM t WHERE day IS NULL OR agent = '7'", [[6]])
    lake.gives("SELECT count(day), max(shard), count(*) FROM t", [[2, 10, 3]])


@recipe
def partitions_from_duckdb(lake: Lake) -> None:
    values = "(1, 'x/y=z'), (2, '50% ü+'), (3, NULL), (4, ''), (5, 'NULL')"
    duckdb.execute(
        f"COPY (FROM (VALUES {values}) v(n, k)) TO ? (FORMAT parquet, PARTITION_BY k)",
        [str(lake.folder)],
    )
    lake.gives(
        "SELECT k FROM t ORDER BY n", [["x/y=z"], ["50% ü+"], [None], [""], ["NULL"]]
    )
    lake.gives("SELECT n FROM t WHERE k LIKE 'x/%'", [[1]])


@recipe
def partitions_from_polars(lake: Lake) -> None:
    frame = polars.DataFrame({"n": [1, 2, 3], "code": ["01", "1", None]})
    frame.write_parquet(lake.folder, partition_by="code")
    lake.gives("SELECT n, code FROM t ORDER BY n", [[1, "01"], [2, "1"], [3, None]])
    lake.gives("SELECT n FROM t WHERE code = '1'", [[2]])


@recipe
def partition_stored_by_some_files(lake: Lake) -> None:
    lake.add("month=01/f", n=[1], month=pa.array([1], pa.int8()))
    lake.add("month=02/f", n=[2])
    lake.gives("SELECT * FROM t ORDER BY n", [[1, 1], [2, 2]])


@recipe
def leftovers_of_jobs(lake: Lake) -> None:
    for n, name in enumerate(
        ["20260101_0001_bucket-0", "A [1] #2 50%25.PQ", "sub/dir/日本.parquet"]
    ):
        lake.add(name, n=[10**n])
    for name in [
        "_tmp/attempt/f.parquet",
        ".staging/f.parquet",
        "_metadata",
        "f._COPYING_",
    ]:
        lake.add(name, n=[5000])
    lake.add("no-rows.parquet", n=pa.array([], pa.string()))
    lake.path("_committed_1").write_text("{}")
    lake.path("no-bytes.parquet").touch()
    lake.gives("SELECT count(*), sum(n), max(n) FROM t", [[3, 111, 100]])


@recipe
def nan_is_outside_the_bounds(lake: Lake) -> None:
    lake.add("f", {"row_group_size": 2}, x=[3.0, math.nan, 3.0, 3.0, None, 1.5])
    lake.gives("SELECT count(*) FROM t WHERE x > 100", [[1]])
    lake.gives("SELECT count(*) FROM t WHERE x <> 3", [[2]])
    lake.gives("SELECT isnan(max(x)), min(x) FROM t", [[True, 1.5]])


@recipe
def statistics_are_missing(lake: Lake) -> None:
    lake.add("with", n=[1, None])
    lake.add("without", {"write_statistics": False}, n=[None, 9, -9])
    lake.gives("SELECT count(n), min(n), max(n) FROM t", [[3, -9, 9]])
    lake.gives("SELECT count(*) FROM t WHERE n IS NULL OR n > 5", [[3]])


@recipe
def unsigned_and_long_values(lake: Lake) -> None:
    lake.add("a", u=pa.array([1, 2**63 + 1], pa.uint64()), s=["é", "q" * (3 << 20)])
    polars.DataFrame({"s": ["é" * 200]}).write_parquet(lake.path("b"))
    lake.gives(
        "SELECT max(u), length(max(s)), length(min(s)) FROM t",
        [[2**63 + 1, 200, 3 << 20]],
    )
    lake.gives("SELECT u FROM t WHERE s = 'é'", [[1]])


@recipe
def spark_timestamps(lake: Lake) -> None:
    times = [datetime(1600, 1, 1), datetime(2262, 6, 1), datetime(9999, 12, 31, 23, 59)]
    spark = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    lake.add("f", spark, n=[1, 2, 3], at=times, history=[[time] for time in times])
    days = [[date.isoformat(time)] * 2 for time in times]
    lake.gives(
        "SELECT CAST(at AS DATE), CAST(history[1] AS DATE) FROM t ORDER BY n", days
    )


@recipe
def two_thousand_columns(lake: Lake) -> None:
    columns: dict[str, Any] = {f"m{n}": [n, -1] for n in range(2000)}
    lake.add("f", **columns)
    lake.gives("SELECT sum(m1), max(m1998) FROM t WHERE m77 < 100", [[0, 1998]])


def table_format(name: str, log: str) -> None:
    def write(lake: Lake) -> None:
        lake.add("data/replaced.parquet", n=[1])
        lake.add("data/live.parquet", n=[1])
        lake.path(log).write_text("{}")
        lake.refuses(name)

    # Not named for the format, or the path in any error would hold the word.
    write.__name__ = f"log_{len(RECIPES)}"
    recipe(write)


table_format("Delta", "_delta_log/00000000000000000003.json")
table_format("Iceberg", "metadata/v2.metadata.json")
table_format("Hudi", ".hoodie/hoodie.properties")


@recipe
def upload_cut_short(lake: Lake) -> None:
    lake.add("good.parquet", n=[1])
    lake.path("cut.parquet").write_bytes(lake.path("good.parquet").read_bytes()[:-3])
    lake.refuses("cut.parquet")


@recipe
def stray_text_file(lake: Lake) -> None:
    lake.add("good.parquet", n=[1])
    lake.path("rows.csv").write_text("n\n2\n3\n4\n5\n6\n")
    lake.gives("SELECT n FROM t", [[1]])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    cases = {}
    for write in RECIPES:
        lake = Lake(folder / write.__name__)
        write(lake)
        cases[write.__name__] = lake.cases
    (folder / "cases.json").write_text(json.dumps(cases))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
