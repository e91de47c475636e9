"""Ordinary files and queries that are easy to get wrong, with the right answers.

These are recipes like those of lakes.py, except that each subfolder of a lake is a table, named for
the folder. tests/test_everyday.py runs them.
"""

import math
from collections.abc import Callable
from datetime import date, datetime

import duckdb
import pandas
import pyarrow as pa
from lakes import Lake

RECIPES: list[Callable[[Lake], None]] = []


def recipe(write: Callable[[Lake], None]) -> Callable[[Lake], None]:
    RECIPES.append(write)
    return write


@recipe
def names_have_capitals(lake: Lake) -> None:
    lake.add("t/f", TripID=[4, -1])
    lake.gives("SELECT TripID FROM t WHERE tripid > 0 ORDER BY t.TRIPID", [[4]])
    lake.add("pair/f", code=[5], CODE=[6])
    lake.gives('SELECT code, "CODE" FROM pair', [[5, 6]])


@recipe
def files_spell_a_name_differently(lake: Lake) -> None:
    lake.add("t/a", tip=[3, 4], who=[{"cardNo": 1}, {"cardNo": 2}])
    lake.add("t/b", Tip=[50], who=[{"cardno": 40}])
    lake.gives("SELECT sum(tip) FROM t", [[57]])
    lake.gives("SELECT sum(who['cardno']) FROM t", [[43]])


@recipe
def a_file_has_only_nulls_in_a_column(lake: Lake) -> None:
    # pandas makes floats of a column with nothing in it.
    for n, remark in enumerate(["late", math.nan]):
        frame = pandas.DataFrame({"n": [n], "remark": [remark]})
        frame.to_parquet(lake.path(f"t/{n}.parquet"))
    lake.gives("SELECT n, remark FROM t ORDER BY n", [[0, "late"], [1, None]])


@recipe
def other_files_lie_beside_the_data(lake: Lake) -> None:
    lake.add("t/f.parquet", n=[20, 3])
    lake.path("t/README.md").write_text("Exported every night.\n")
    lake.path("t/manifest").write_text('{"files": ["f.parquet"]}\n')
    lake.gives("SELECT sum(n) FROM t", [[23]])


@recipe
def partitions_are_timestamps_or_null(lake: Lake) -> None:
    days = pandas.date_range("2025-03-30", periods=3)
    frame = pandas.DataFrame({"day": days, "n": [1, 10, 100]})
    frame.to_parquet(lake.path("t"), partition_cols=["day"])
    lake.gives("SELECT sum(n) FROM t WHERE day = '2025-03-31'", [[10]])
    lake.gives(
        "SELECT sum(n) FROM t WHERE day BETWEEN '2025-03-30' AND '2025-03-31'", [[11]]
    )
    for shard in ["9", "11", "NULL"]:
        lake.add(f"u/shard={shard}/f", n=[1])
    lake.gives(
        "SELECT count(*) FILTER (WHERE shard IS NULL), count(*) FILTER (WHERE shard > 10) FROM u",
        [[1, 1]],
    )


@recipe
def constants_take_the_type_of_a_column(lake: Lake) -> None:
    lake.add(
        "t/f",
        score=pa.array([0.1, 0.3], pa.float32()),
        until=[datetime(2001, 2, 3), datetime(9999, 12, 31)],
        day=[date(2001, 2, 3), date(9999, 12, 31)],
    )
    for condition in ["score = 0.3", "until = '9999-12-31'", "day > now()"]:
        lake.gives(f"SELECT day FROM t WHERE {condition}", [["9999-12-31"]])
    lake.gives("SELECT count(DISTINCT date_trunc('month', until)) FROM t", [[2]])
    shut = [datetime(2025, 1, 20), datetime(2025, 4, 1)]
    lake.add("u/f", n=[1, 2], opened=[datetime(2025, 1, 1)] * 2, shut=shut)
    lake.gives("SELECT n FROM u WHERE shut - opened > INTERVAL '30 days'", [[2]])


@recipe
def logical_types_keep_their_meaning(lake: Lake) -> None:
    key = "123e4567-e89b-42d3-a456-426614174000"
    row = f"INTERVAL '14 months 3 days' AS term, UUID '{key}' AS id, to_json({{'a': 'b'}}) AS doc"
    duckdb.execute(f"COPY (SELECT {row}) TO ?", [str(lake.path("t/f.parquet"))])
    lake.gives("SELECT CAST(DATE '2025-01-01' + term AS DATE) FROM t", [["2026-03-04"]])
    lake.gives(f"SELECT CAST(id AS VARCHAR) FROM t WHERE id = '{key}'", [[key]])
    lake.gives("SELECT doc->>'a' FROM t", [["b"]])


@recipe
def integers_overflow(lake: Lake) -> None:
    lake.add("t/f", side=pa.array([3, 70_000], pa.int32()), huge=[2**63 - 1, 1])
    lake.refuses("overflow", "SELECT side * side FROM t")
    lake.refuses("overflow", "SELECT sum(huge) FROM t")


@recipe
def case_guards_a_division(lake: Lake) -> None:
    lake.add("t/f", total=[9, 9], parts=[0, 3])
    large = "CASE WHEN parts <> 0 THEN total / parts > 2 ELSE false END"
    lake.gives(f"SELECT {large} AS large FROM t ORDER BY parts", [[False], [True]])
    lake.gives(f"SELECT count(*) FROM t WHERE total = 1 OR {large}", [[1]])


@recipe
def a_filter_reaches_one_input_of_a_union(lake: Lake) -> None:
    lake.add("wanted/f", shop=[7])
    lake.add("visits/f", shop=[7, 8] * 40, people=[1] * 80)
    lake.add("takings/f", shop=pa.array([7, 8], pa.int32()), cash=[120, 500])
    both = "SELECT shop, 0 cash, people FROM visits UNION ALL SELECT shop, cash, 0 FROM takings"
    each = f"SELECT shop, sum(cash) / sum(people) spent FROM ({both}) GROUP BY shop"
    lake.gives(f"SELECT shop, spent FROM wanted JOIN ({each}) e USING (shop)", [[7, 3]])


@recipe
def an_earlier_join_removes_the_zeros(lake: Lake) -> None:
    lake.add("t/f", id=range(1200), kind=range(1200), parts=[0, 2] * 600)
    lake.add("odd/f", id=range(1, 1200, 2))
    lake.add("kinds/f", kind=[2, 3], total=[8, 8])
    lake.gives(
        "SELECT count(*) FROM t JOIN odd ON t.id = odd.id "
        "JOIN kinds k ON t.kind = k.kind AND k.total / t.parts > 0",
        [[1]],
    )


@recipe
def names_repeat(lake: Lake) -> None:
    lake.add("t/f", n=[10, 9])
    lake.gives("SELECT CAST(n AS VARCHAR) FROM t ORDER BY n", [["9"], ["10"]])
    lake.gives("SELECT *, n, NULL, NULL FROM t WHERE n = 9", [[9, 9, None, None]])
    lake.add("u/f", seen=[datetime(2025, 5, 5, hour) for hour in [4, 5, 5, 5, 6, 6]])
    lake.gives(
        "SELECT count(*) n FROM u GROUP BY seen ORDER BY CAST(seen AS DATE), n DESC",
        [[3], [2], [1]],
    )


@recipe
def rows_repeat_or_are_null(lake: Lake) -> None:
    lake.add("t/f", n=[4, 4, 4], x=[math.nan, math.nan, 0.5])
    lake.add("u/f", n=[4, None])
    lake.gives("SELECT n FROM t EXCEPT ALL SELECT n FROM u", [[4], [4]])
    lake.gives("SELECT n FROM t INTERSECT ALL SELECT n FROM u", [[4]])
    lake.gives("SELECT count(*) FROM t HAVING (SELECT max(n) FROM t) > 9", [])
    lake.gives(
        "SELECT count(*) FROM u WHERE n NOT IN (SELECT n FROM t) OR n = 0", [[0]]
    )
    lake.gives("SELECT DISTINCT x FROM t ORDER BY x LIMIT 1", [[0.5]])
