"""Random queries, each of which has only one right answer."""

from dataclasses import dataclass, replace
from functools import partial

from . import tables
from .dice import Dice
from .expressions import Expressions
from .joins import join
from .model import Kind, Relation, Value, listed
from .subqueries import subquery
from .windows import windows

SET_OPERATIONS = ["UNION ALL"] * 3 + ["UNION", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"]

# A larger result is summed up or cut short, since comparing it would take most of the time.
MOST_RESULT_ROWS = 1_000
MOST_WINDOW_ROWS = 10_000


@dataclass(frozen=True)
class Query:
    sql: str
    ordered: bool


def generate(dice: Dice) -> Query:
    # Small tables find faults of logic as well as large ones do, in less time.
    most = dice.pick([60] * 4 + [400] * 10 + [9_000] * 3 + [68_000] * 3)
    maker, definitions = Maker(dice), []
    for number in range(dice.pick([0] * 8 + [1, 2])):
        body = maker.query(most, 1)
        definitions.append(f"w{number} AS ({body.sql})")
        maker.named.append(replace(body, sql=f"w{number}"))
    query = maker.query(most, 2, ordered=(ordered := dice.chance(45)))
    if query.rows > MOST_RESULT_ROWS:
        query, ordered = maker.summary(query), False
    prefix = f"WITH {', '.join(definitions)} " if definitions else ""
    return Query(prefix + query.sql, ordered)


class Maker:
    """Makes the parts of one query. `most` bounds the rows of a table, and `depth` the nesting."""

    def __init__(self, dice: Dice) -> None:
        self.dice = dice
        self.named: list[Relation] = []
        self._aliases = 0

    def query(self, most: int, depth: int, ordered: bool = False) -> Relation:
        dice = self.dice
        with dice.part("query"):
            query, sortable = self.select(most, depth)
            for _ in range(dice.pick([0] * 14 + [1, 1, 2]) if depth else 0):
                other, _ = self.select(most, depth - 1, [it.kind for it in query.columns])
                sql = f"({query.sql}) {dice.pick(SET_OPERATIONS)} ({other.sql})"
                columns = tuple(
                    replace(a, distinct=min(a.distinct, b.distinct))
                    for a, b in zip(query.columns, other.columns, strict=True)
                )
                query, sortable = Relation(sql, columns, query.rows + other.rows), None
            if dice.chance(12) or ordered:
                query = self.sorted(query, sortable)
                if dice.chance(40) or not ordered or query.rows > MOST_RESULT_ROWS:
                    query = self.limited(query, dice.pick([5, 1, 3, 10, 20, 100] * 4 + [0]))
            return query

    def sorted(self, query: Relation, sortable: Expressions | None) -> Relation:
        """Sorts by every column in the end, so only rows that look the same can tie."""
        dice = self.dice
        with dice.part("order"):
            make = sortable or Expressions(dice, query)
            keys = [make.key().sql for _ in range(dice.pick([0, 0, 1, 2]) if sortable else 0)]
            names = [column.sql for column in query.columns]
            for name in dict.fromkeys(dice.some(names, 2) + names):
                keys.append(str(names.index(name) + 1) if dice.chance(30) else name)
            order = ", ".join(key + make.direction() for key in keys)
        return replace(query, sql=f"{query.sql} ORDER BY {order}")

    def limited(self, query: Relation, rows: int) -> Relation:
        offset = self.dice.pick([""] * 6 + [" OFFSET 1", " OFFSET 4"])
        columns = tuple(replace(it, distinct=1) for it in query.columns)
        rows_left = max(1, min(rows, query.rows))
        return Relation(f"{query.sql} LIMIT {rows}{offset}", columns, rows_left)

    def summary(self, query: Relation) -> Relation:
        totals = ["count(*)"]
        for column in query.columns:
            adds_up = column.kind in (Kind.INT, Kind.FLOAT, Kind.DECIMAL, Kind.RANK)
            functions = ["count", "sum"] if adds_up else ["count", "min", "max"]
            totals += [f"{function}(q.{column.sql})" for function in functions]
        return Relation(f"SELECT {', '.join(totals)} FROM ({query.sql}) q", (), 1)

    def select(
        self, most: int, depth: int, kinds: list[Kind] | None = None
    ) -> tuple[Relation, Expressions | None]:
        """A `SELECT`, and what it can be sorted by apart from its own columns."""
        dice = self.dice
        with dice.part("select"):
            rows = self.joined(most, depth)
            nested = partial(subquery, source=partial(self.joined, depth=0), most=most)
            make = Expressions(dice, rows, nested if depth else None)
            rest = f"FROM {rows.sql}"
            conditions = [make.condition() for _ in range(dice.pick([0] * 6 + [1] * 5 + [2]))]
            rest += (" WHERE " if conditions else "") + " AND ".join(conditions)
            having = qualify = ""
            if dice.chance(35):
                make = replace(make, over=self.grouped(make))
                rest += make.over.sql
                having = f" HAVING {make.condition()}" if dice.chance(20) else ""
            values = []
            if dice.chance(18) and make.over.rows <= MOST_WINDOW_ROWS:
                values = windows(make)
                if dice.chance(10):
                    test = make.fill("{op} {T}", values[0].kind, 0)
                    qualify = f" QUALIFY {values[0].sql} {test}"
            if kinds:
                offered = replace(make.over, columns=(*values[:1], *make.over.columns))
                values = [Expressions(dice, offered).value(kind, 1) for kind in kinds]
            else:
                values += [make.any() for _ in range(1 + dice.below(3))]
            if not make.over.sql and not any(it.sql in listed(values) for it in make.over.columns):
                # Only an aggregate makes this a total, and none happened to be selected.
                having = " HAVING count(*) >= 0"
            rest += having + qualify
            distinct = dice.pick([""] * 7 + ["DISTINCT "])
            names = self.names(values)
            items = ", ".join(f"{it.sql} AS {name}" for it, name in zip(values, names, strict=True))
            columns = tuple(replace(it, sql=name) for it, name in zip(values, names, strict=True))
            query = Relation(f"SELECT {distinct}{items} {rest}", columns, make.over.rows)
            return query, None if distinct else make

    def names(self, values: list[Value]) -> list[str]:
        """Names for a select list: a column's own, another column's, or a new one."""
        names: list[str] = []
        with self.dice.part("names"):
            for position, value in enumerate(values):
                own, new = value.sql.partition(".")[2], f"c{position}"
                name = self.dice.pick([new, new, own, own, self.dice.pick(list(tables.COLUMNS))])
                names.append(name if name in tables.COLUMNS and name not in names else new)
        return names

    def grouped(self, make: Expressions) -> Relation:
        """The keys and aggregates of a grouping, whose `sql` is the clause."""
        dice = self.dice
        with dice.part("grouping"):
            totals = [make.aggregate() for _ in range(1 + dice.below(3))]
            keys = list(dict.fromkeys(make.key() for _ in range(dice.pick([1, 0, 1, 1, 2, 2, 3]))))
            if not keys:
                return Relation("", tuple(totals), 1)
            groups = 1
            for key in keys:
                groups *= key.distinct + 1 if key.distinct > 1 else make.over.rows
            groups = min(groups, make.over.rows)
            if not dice.chance(30):
                return Relation(f" GROUP BY {listed(keys)}", (*keys, *totals), groups, tuple(keys))
            sets = [listed(keys), listed(dice.some(keys, 2)), dice.pick(["", keys[-1].sql])]
            clauses = [f"ROLLUP ({listed(keys)})", f"CUBE ({listed(keys)})"]
            clauses.append(f"GROUPING SETS ({', '.join(f'({it})' for it in sets)})")
            if len(keys) > 1:
                clauses.append(f"{keys[0].sql}, ROLLUP ({listed(keys[1:])})")
            if dice.chance(40):
                totals.append(Value(f"grouping({listed(dice.some(keys, 2))})", Kind.INT))
            columns = (*(replace(key, distinct=1) for key in keys), *totals)
            return Relation(f" GROUP BY {dice.pick(clauses)}", columns, groups * (len(keys) + 1))

    def joined(self, most: int, depth: int) -> Relation:
        dice = self.dice
        with dice.part("from"):
            rows = self.source(most, depth)
            for _ in range(dice.pick([0, 0, 0, 1, 1, 1, 2, 3] if depth > 1 else [0, 0, 0, 1])):
                with dice.part("join"):
                    rows = join(dice, rows, partial(self.source, depth=depth), most)
            return rows

    def source(self, most: int, depth: int) -> Relation:
        """A table, a CTE or a query of about `most` rows or fewer, under a new alias."""
        dice = self.dice
        with dice.part("source"):
            fitting = [name for name, shape in tables.SHAPES.items() if 0 < shape[0] <= most]
            name = dice.pick((fitting + fitting[-1:] * 2) * 8 + ["blank"]) if fitting else "tiny"
            rows = tables.relation(name)
            named = [it for it in self.named if it.rows <= most]
            if dice.chance(50) and named:
                rows = dice.pick(named)
            elif dice.chance(28) and depth or not fitting:
                rows = self.query(max(most, 12), max(depth - 1, 0))
                if rows.rows > 2 * most:
                    inner = self.aliased(replace(rows, sql=f"({rows.sql})"))
                    rows = self.sorted(replace(rows, sql=f"SELECT * FROM {inner.sql}"), None)
                    rows = self.limited(rows, min(most, 100))
                rows = replace(rows, sql=f"({rows.sql})")
            return self.aliased(rows)

    def aliased(self, rows: Relation) -> Relation:
        self._aliases += 1
        alias = f"t{self._aliases}"

        def qualified(values: tuple[Value, ...]) -> tuple[Value, ...]:
            return tuple(replace(it, sql=f"{alias}.{it.sql}") for it in values)

        sql = f"{rows.sql} {alias}"
        return Relation(sql, qualified(rows.columns), rows.rows, qualified(rows.key))
