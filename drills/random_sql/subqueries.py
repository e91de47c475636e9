"""Random subqueries in expressions: scalar, `EXISTS`, `IN`, `ANY` and `ALL`, correlated or not."""

from collections.abc import Callable
from dataclasses import replace

from .dice import Dice
from .expressions import Expressions
from .forms import OPERATORS
from .joins import MOST_PAIRS, both, equal_keys
from .model import Kind, Relation


def subquery(outer: Expressions, kind: Kind, source: Callable[[int], Relation], most: int) -> str:
    """A subquery of this kind, on a `source` of at most so many rows."""
    dice = outer.dice
    with dice.part("subquery"):
        form = dice.pick(["EXISTS", "IN", "IN", "EXISTS", "IN", "ANY"])
        form = form if kind == Kind.BOOL else "scalar"
        correlated = dice.chance(85 if form == "EXISTS" else 40)
        # A subquery can use a group's keys, but an aggregate in it would be its own.
        columns = tuple(it for it in outer.over.columns if "(" not in it.sql and " " not in it.sql)
        correlated, seen = correlated and bool(columns), replace(outer.over, columns=columns)
        # These may test every pair of rows.
        by_pairs = dice.chance(15) or form == "ANY"
        inner = source(max(12, MOST_PAIRS // outer.over.rows) if by_pairs else most)
        make, conditions = Expressions(dice, inner), []
        keys = equal_keys(dice, seen, inner) if correlated and not by_pairs else None
        if keys:
            conditions.append(keys[0])
        if dice.chance(15 if keys else 100) and correlated and (keys or by_pairs):
            a = dice.pick(columns)
            operator, b = dice.pick(OPERATORS), make.value(a.kind, 1)
            conditions.append(f"{a.sql} {operator} {b.sql}")
        if dice.chance(5) and keys:
            conditions.append(Expressions(dice, both(seen, inner)).condition())
        if dice.chance(50):
            conditions.append(make.condition())
        rest = f"FROM {inner.sql}" + (" WHERE " if conditions else "") + " AND ".join(conditions)

        if form == "scalar":
            if dice.chance(25) and not correlated:
                value = make.value(kind, 1).sql
                return f"(SELECT {value} {rest} ORDER BY 1{make.direction()} LIMIT 1)"
            return f"(SELECT {total(make, kind)} {rest}{having(dice, 10)})"
        negation, kind = dice.pick(["", "NOT "]), outer.kind()
        key = dice.pick(inner.of(kind) or inner.columns)
        match dice.pick(["plain"] * 9 + ["total", "groups", "distinct"]):
            case "total":
                query = f"SELECT {total(make, kind)} {rest}{having(dice, 30)}"
            case "groups" if key.kind == kind:
                query = f"SELECT {key.sql} {rest} GROUP BY {key.sql}{having(dice, 70)}"
            case "distinct":
                query = f"SELECT DISTINCT {make.value(kind, 1).sql} {rest}"
            case _:
                query = f"SELECT {make.value(kind, 1).sql} {rest}"
        if form == "EXISTS":
            limit = dice.pick([""] * 30 + [" LIMIT 1"] * 3 + [" LIMIT 1 OFFSET 1"])
            return f"({negation}EXISTS ({query}{limit}))"
        test = f"{negation}IN"
        if form == "ANY":
            test = f"{dice.pick(OPERATORS)} {dice.pick(['ANY', 'ALL'])}"
        return f"({outer.value(kind, 1).sql} {test} ({query}))"


def having(dice: Dice, percent: int) -> str:
    test = f" HAVING count(*) {dice.pick(OPERATORS)} {dice.below(3)}"
    return test if dice.chance(percent) else ""


def total(make: Expressions, kind: Kind) -> str:
    """An aggregate of this kind. Those that are not null for no rows are the hard ones."""
    templates = ["max({t})", "min({t})", "coalesce(max({t}), {T})"]
    if kind == Kind.INT:
        templates += ["count(*)", "count({distinct}{int})", "sum({int})", "count(*) + 1"]
    return make.fill(make.dice.pick(templates), kind, 1)
