"""Queries that DataFusion's rewrites and operators get wrong, with the right answers.

The recipes have the form of those in everyday.py.
"""

import math
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
from lakes import Lake

RECIPES: list[Callable[[Lake], None]] = []
T, F, N = True, False, None


def recipe(write: Callable[[Lake], None]) -> Callable[[Lake], None]:
    RECIPES.append(write)
    return write


def two_tables(lake: Lake) -> None:
    lake.add("t/f", id=[1, 2, 3, 4], k=[1, 2, N, 5], g=[1, 1, 2, 3])
    lake.add("u/f", id=[1, 2, 3], k=[1, N, 7], g=[1, 2, 2])


def for_each_row(lake: Lake, value: str, expected: list[object]) -> None:
    """Checks a value of the rows of `t`. One that is true or false is also tried as a condition."""
    lake.gives(f"SELECT {value} FROM t ORDER BY id", [[it] for it in expected])
    if all(it is N or isinstance(it, bool) for it in expected):
        tests = [(value, T), (f"({value}) OR id < 0", T), (f"NOT ({value})", F)]
        for test, wanted in [*tests, (f"({value}) IS NULL", N)]:
            ids = [[at + 1] for at, it in enumerate(expected) if it is wanted]
            lake.gives(f"SELECT id FROM t WHERE {test} ORDER BY id", ids)


@recipe
def in_any_and_all_have_three_values(lake: Lake) -> None:
    two_tables(lake)
    for_each_row(lake, "k IN (SELECT k FROM u)", [T, N, N, N])
    for_each_row(lake, "k NOT IN (SELECT id FROM u)", [F, F, N, T])
    for_each_row(lake, "k NOT IN (SELECT k FROM u WHERE id > 9)", [T, T, T, T])
    for_each_row(lake, "3 NOT IN (SELECT k FROM u)", [N, N, N, N])
    for_each_row(lake, "k NOT IN (SELECT k FROM u WHERE u.g = t.g)", [F, T, N, T])
    for_each_row(lake, "k NOT IN (SELECT k FROM u WHERE u.id < t.id)", [T, T, N, N])
    for_each_row(lake, "k IN (SELECT k FROM u WHERE u.k = t.k)", [T, F, F, F])
    for_each_row(lake, "k > ANY (SELECT k FROM u)", [N, T, N, T])
    for_each_row(lake, "k > ALL (SELECT k FROM u WHERE u.g = t.g)", [F, T, N, T])
    lake.gives(
        "SELECT sum(CASE WHEN k IN (SELECT id FROM u) THEN id END) FROM t", [[3]]
    )


@recipe
def a_correlated_total_has_a_row_for_no_input(lake: Lake) -> None:
    two_tables(lake)
    rows = "FROM u WHERE u.g = t.g"
    for_each_row(lake, f"EXISTS (SELECT max(k) {rows})", [T, T, T, T])
    for_each_row(lake, f"0 IN (SELECT count(*) {rows})", [F, F, F, T])
    for_each_row(lake, f"(SELECT count(*) {rows} HAVING count(*) <> 1)", [N, N, 2, 0])
    for_each_row(lake, f"(SELECT coalesce(max(k), t.id) {rows})", [1, 1, 7, 4])
    lake.gives(
        "SELECT g FROM t GROUP BY g HAVING count(*) IN (SELECT count(*) FROM u WHERE g = 2)",
        [[1]],
    )


@recipe
def a_correlated_condition_stays_below_what_sees_its_rows(lake: Lake) -> None:
    two_tables(lake)
    rows = "FROM u WHERE u.g = t.g"
    for_each_row(lake, f"2 IN (SELECT count(*) OVER () {rows})", [F, F, T, F])
    for_each_row(
        lake, f"EXISTS (SELECT 1 {rows} GROUP BY g HAVING count(*) = 1)", [T, T, F, F]
    )
    pairs = "FROM u a JOIN u b ON a.id = b.id + 1 WHERE b.id = t.id"
    for_each_row(lake, f"id + 1 IN (SELECT a.id {pairs})", [T, T, F, F])
    for word, subquery in [
        ("OFFSET", f"SELECT 1 {rows} OFFSET 1"),
        ("grouping sets", f"SELECT 1 {rows} GROUP BY ROLLUP (k)"),
        ("an aggregate", "SELECT count(*) FROM u WHERE u.g < t.g"),
        (
            "just around it",
            "SELECT 1 FROM u WHERE EXISTS (SELECT 1 FROM u v WHERE v.g = t.g)",
        ),
    ]:
        lake.refuses(word, f"SELECT id FROM t WHERE EXISTS ({subquery})")


@recipe
def a_subquery_sees_the_type_of_a_whole_union(lake: Lake) -> None:
    lake.add("t/f", short=pa.array([1, 2], pa.int16()), long=[2, 2**40])
    both = "(SELECT short AS v FROM t UNION ALL SELECT long FROM t) u"
    found = "EXISTS (SELECT 1 FROM t WHERE t.short = u.v)"
    lake.gives(f"SELECT v FROM {both} WHERE {found} ORDER BY v", [[1], [2], [2]])


@recipe
def a_scalar_subquery_with_no_row_is_null(lake: Lake) -> None:
    two_tables(lake)
    for_each_row(lake, "(SELECT true FROM u WHERE id > 9)", [N, N, N, N])
    for_each_row(lake, "(SELECT 1 FROM u WHERE id > 9) IS NULL", [T, T, T, T])
    for_each_row(lake, "id IN ((SELECT id FROM u))", [T, T, T, F])


@recipe
def lists_keep_their_nulls(lake: Lake) -> None:
    two_tables(lake)
    for_each_row(lake, "(k = 1 OR k = 2) AND (k = 3 OR k = 4)", [F, F, N, F])
    for_each_row(lake, "k IN (1, 2, 3, 4) AND k NOT IN (2, NULL, 8, 9)", [N, F, N, F])
    for_each_row(lake, "k NOT IN (1, 2, 3, 4) OR k NOT IN (5, 6, 7, 8)", [T, T, N, T])
    for_each_row(lake, "k IN (1, 2, 3, 4) AND k IN (id, 7, 8, 9)", [T, T, N, F])


@recipe
def a_cast_that_changes_values_is_kept(lake: Lake) -> None:
    prices = [Decimal(it) for it in ["2.00", "2.25", "3.00"]]
    lake.add("t/f", id=[1, 2, 3], price=prices, n=[1, 5, 1000])
    for_each_row(lake, "CAST(price AS INT) = 2", [T, T, F])
    for_each_row(lake, "TRY_CAST(n AS TINYINT) > 3", [F, T, N])
    times = [datetime(2025, 1, day, hour) for day, hour in [(1, 9), (2, 3), (3, 9)]]
    lake.add("u/f", n=[-1, 0, 1], seen=times)
    for test in ["CAST(n AS BOOLEAN) IS FALSE", "CAST(seen AS TIME) < TIME '05:00:00'"]:
        lake.gives(f"SELECT n FROM u WHERE {test}", [[0]])


@recipe
def each_join_key_treats_nulls_as_written(lake: Lake) -> None:
    two_tables(lake)
    alike = "a.id IS NOT DISTINCT FROM b.id"
    lake.gives(f"SELECT count(*) FROM t a JOIN t b ON {alike} WHERE a.k = b.k", [[3]])
    lake.gives(
        f"SELECT count(*) FROM t a JOIN u ON a.k = u.k JOIN t b ON {alike}", [[1]]
    )
    lake.gives(
        "SELECT count(*) FROM t JOIN u ON t.k IS NOT DISTINCT FROM u.k JOIN t b ON t.id = b.id",
        [[2]],
    )


@recipe
def a_condition_tests_its_own_tables_column(lake: Lake) -> None:
    lake.add("t/f", id=[1], b=[F])
    lake.add("u/f", id=[1, 2, 3], b=[T, T, T], n=[N, N, 1])
    lake.gives(
        "SELECT u.id FROM t RIGHT JOIN u ON t.id = u.id WHERE coalesce(n = 1, u.b AND t.b)",
        [[3]],
    )


@recipe
def the_two_zeros_are_one_value(lake: Lake) -> None:
    lake.add("t/f", id=[1, 2, 3, 4], x=[0.0, -0.0, 0.0, 1.0])
    lake.gives("SELECT id FROM t ORDER BY x, id LIMIT 2", [[1], [2]])
    lake.gives("SELECT count(DISTINCT x), count(*) FROM t", [[2, 4]])
    for_each_row(lake, "count(*) OVER (PARTITION BY x)", [3, 3, 3, 1])
    for_each_row(lake, "rank() OVER (ORDER BY x)", [1, 1, 1, 4])
    for_each_row(lake, "1 / nullif(x, 0)", [N, N, N, 1.0])
    for_each_row(lake, "CASE x WHEN 0 THEN 7 END", [7, 7, 7, N])


@recipe
def extremes_of_groups_may_be_infinite_or_nan(lake: Lake) -> None:
    values = [math.inf, -math.inf, 1.0, math.nan, 2.0]
    lake.add("t/f", g=[1, 2, 3, 3, 3], x=values, y=pa.array(values, pa.float32()))
    extremes: list[list[object]] = [[math.inf] * 2, [-math.inf] * 2, [1.0, "NaN"]]
    for column in "xy":
        lake.gives(
            f"SELECT min({column}), max({column}) FROM t GROUP BY g ORDER BY g",
            extremes,
        )
    lake.gives("SELECT count(DISTINCT g), min(x) FROM t WHERE g = 1", [[1, math.inf]])


@recipe
def bits_and_booleans_slide(lake: Lake) -> None:
    lake.add("t/f", id=[1, 2, 3, 4], n=[6, 3, N, N])
    frame = "OVER (ORDER BY id ROWS 1 PRECEDING)"
    for_each_row(lake, f"bit_xor(n) {frame}", [6, 5, 3, N])
    for_each_row(lake, f"sum(DISTINCT n % 3 + 0.5) {frame}", [0.5, 0.5, 0.5, N])
    lake.gives(
        f"SELECT bool_or(n > 4) {frame} FROM t ORDER BY id", [[T], [T], [F], [N]]
    )


@recipe
def plans_agree_with_their_own_checks(lake: Lake) -> None:
    lake.add("t/f", id=[2, 1], b=[N, F], m=[Decimal("1.5")] * 2)
    lake.gives("SELECT DISTINCT b IS FALSE AS f FROM t ORDER BY f", [[F], [T]])
    lake.gives("SELECT count(DISTINCT id) FROM t HAVING sum(m) > 2", [[2]])
    for_each_row(lake, "rank() OVER (ORDER BY abs(id) <= 1)", [2, 1])
    both = "SELECT id FROM t UNION ALL SELECT id FROM t"
    lake.gives(
        f"SELECT id FROM ({both}) ORDER BY abs(id) <= 1, id", [[2], [2], [1], [1]]
    )
    sizes = "SELECT DISTINCT count(*) OVER (PARTITION BY id), id FROM t LIMIT 1"
    lake.gives(f"SELECT count(*) FROM ({sizes})", [[1]])
    lake.gives(
        "SELECT row_number() OVER (PARTITION BY b.id % 3, a.id ORDER BY a.m) "
        "FROM t a JOIN t b ON a.id = b.id",
        [[1], [1]],
    )
    lake.add("u/f", id=range(60), x=[1.0] * 60, run=[2, 1] * 30)
    shared = "SELECT 1e0, id, run FROM u INTERSECT ALL SELECT CAST(m - 0.5 AS DOUBLE), id, id FROM t"
    lake.gives(
        f"({shared}) EXCEPT SELECT 1e0, id, id FROM t WHERE id = 1", [[1.0, 2, 2]]
    )
    lake.gives(
        "SELECT row_number() OVER (PARTITION BY id, count(*) ORDER BY id), "
        "count(*) OVER (ORDER BY id DESC) FROM t GROUP BY id ORDER BY id",
        [[1, 2], [1, 1]],
    )
    twice = "SELECT id AS a, id AS c FROM t"
    lake.gives(f"{twice} UNION ALL {twice} ORDER BY a, c", [[1, 1]] * 2 + [[2, 2]] * 2)
    lake.gives(
        "SELECT id AS a FROM t WHERE false UNION ALL SELECT DISTINCT id FROM t ORDER BY a",
        [[1], [2]],
    )
