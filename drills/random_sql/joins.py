"""Random joins, with conditions that keep the result small."""

from collections.abc import Callable
from dataclasses import replace

from .dice import Dice
from .expressions import Expressions
from .model import Relation, Value

KINDS = ["JOIN"] * 4 + ["LEFT JOIN"] * 3 + ["RIGHT JOIN", "FULL JOIN"] * 2
KINDS += ["LEFT SEMI JOIN", "LEFT ANTI JOIN"]

# How many pairs of rows a join with no equality may have to test.
MOST_PAIRS = 30_000


def equal_keys(dice: Dice, left: Relation, right: Relation) -> tuple[str, int] | None:
    """An equality that matches few pairs of rows, and about how many."""

    def matches(a: Value, b: Value) -> int:
        return left.rows * right.rows // max(a.distinct, b.distinct)

    most = max(5_000, left.rows + right.rows)
    pairs = [(a, b) for a in left.columns for b in right.of(a.kind) if matches(a, b) <= most]
    if not pairs:
        return None
    with dice.part("keys"):
        alike = [(a, b) for a, b in pairs if a.sql.split(".")[-1] == b.sql.split(".")[-1]]
        a, b = dice.pick(alike if dice.chance(50) and alike else pairs)
        if dice.chance(15) and left.rows * right.rows <= 20 * MOST_PAIRS:
            nulls = left.rows * right.rows // 50
            return f"({a.sql} IS NOT DISTINCT FROM {b.sql})", matches(a, b) + nulls
        return f"{a.sql} = {b.sql}", matches(a, b)


def both(left: Relation, right: Relation) -> Relation:
    key = left.key + right.key if left.key and right.key else ()
    return Relation("", left.columns + right.columns, left.rows * right.rows, key)


def join(dice: Dice, left: Relation, source: Callable[[int], Relation], most: int) -> Relation:
    """Joins `left` to a `source` of at most so many rows."""
    kind, keyed = dice.pick(KINDS), not dice.chance(20)
    right = source(most) if keyed else left
    keys = equal_keys(dice, left, right) if keyed else None
    if keys is None:
        right = source(max(1, MOST_PAIRS // left.rows))
    joined = both(left, right)
    conditions, rows = ([keys[0]], keys[1]) if keys else ([], joined.rows)
    if dice.chance(10) and (second := equal_keys(dice, left, right)):
        conditions.append(second[0])
    if dice.chance(30 if keys else 80):
        conditions.append(Expressions(dice, joined).condition())
    if not conditions:
        return replace(joined, sql=f"{left.sql} CROSS JOIN {right.sql}")
    sql = f"{left.sql} {kind} {right.sql} ON {' AND '.join(conditions)}"
    if kind in ("LEFT SEMI JOIN", "LEFT ANTI JOIN"):
        return replace(left, sql=sql)
    rows = max(rows, left.rows if kind in ("LEFT JOIN", "FULL JOIN") else 1)
    rows += right.rows if kind in ("RIGHT JOIN", "FULL JOIN") else 0
    return replace(joined, sql=sql, rows=rows)
