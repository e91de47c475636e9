"""Random expressions over the columns of a relation."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from .dice import Dice
from .forms import AGGREGATES, CHOICES, CONSTANTS, FORMS, OF_ANY_KIND, TESTS, TYPES
from .model import Kind, Relation, Value


@dataclass(frozen=True)
class Expressions:
    dice: Dice
    over: Relation
    # Makes a subquery of the kind, where one is allowed.
    subquery: Callable[["Expressions", Kind], str] | None = None

    def plain(self) -> "Expressions":
        return replace(self, subquery=None)

    def kind(self) -> Kind:
        return self.dice.pick(self.over.columns).kind

    def any(self, depth: int = 2) -> Value:
        with self.dice.part("any"):
            kind = self.kind()
            return self.value(self.dice.pick([kind] * 8 + [Kind.BOOL, Kind.INT]), depth)

    def key(self) -> Value:
        """Something to group or sort by. A bare number there would mean a column's position."""
        with self.dice.part("key"):
            column = self.dice.pick(self.over.columns)
            value = self.plain().any(1) if self.dice.chance(30) else column
            return value if any(it.sql in value.sql for it in self.over.columns) else column

    def condition(self, depth: int = 2) -> str:
        return self.value(Kind.BOOL, depth, compound=95).sql

    def about_one_column(self) -> str:
        """Two tests of one column, which an optimizer will try to merge."""
        column = self.dice.pick(self.over.columns)
        make = Expressions(self.dice, replace(self.over, columns=(column,)))
        a, b = (make.fill(self.dice.pick(TESTS), column.kind, 0) for _ in range(2))
        return f"({a} {self.dice.pick(['OR', 'AND'])} {b})"

    def value(self, kind: Kind, depth: int, compound: int = 35) -> Value:
        dice, columns = self.dice, self.over.of(kind)
        with dice.part(kind.value):
            if kind == Kind.BOOL or not columns:
                compound = max(compound, 75)
            if dice.chance(compound) and depth > 0 and FORMS[kind]:
                if dice.chance(25 if kind == Kind.BOOL else 8) and self.subquery:
                    return Value(self.subquery(self.plain(), kind), kind)
                if dice.chance(10) and kind == Kind.BOOL:
                    return Value(self.about_one_column(), kind)
                if dice.chance(10 if kind == Kind.BOOL else 35):
                    return Value(self.fill(dice.pick(OF_ANY_KIND), kind, depth - 1), kind)
                return Value(self.fill(dice.pick(FORMS[kind]), self.kind(), depth - 1), kind)
            if dice.chance(6) or not columns:
                return Value(self.constant(kind), kind)
            return dice.pick(columns)

    def constant(self, kind: Kind) -> str:
        return self.dice.pick([*CONSTANTS[kind] * 3, f"CAST(NULL AS {TYPES[kind]})"])

    def fill(self, template: str, kind: Kind, depth: int) -> str:
        """Fills in a template of `forms`, in which `{t}` is of this kind."""

        def filled(hole: re.Match[str]) -> str:
            name = hole[1]
            if name in CHOICES:
                return self.dice.pick(CHOICES[name])
            wanted = kind if name in "tT" else Kind(name.lower())
            return self.constant(wanted) if name.isupper() else self.value(wanted, depth).sql

        with self.dice.part("template"):
            return re.sub(r"\{(\w+)\}", filled, template)

    def aggregate(self, window: str = "") -> Value:
        with self.dice.part("aggregate"):
            (template, gives), kind = self.dice.pick(AGGREGATES), self.kind()
            sql = self.plain().fill(template, kind, 1)
            if self.dice.chance(15):
                sql += f" FILTER (WHERE {self.plain().condition(1)})"
            sql += window
            # A mean is no multiple of 1/4.
            return Value(f"floor({sql})" if sql.startswith("avg") else sql, gives or kind)

    def direction(self) -> str:
        nulls = self.dice.pick(["", "", " NULLS FIRST", " NULLS LAST"])
        return self.dice.pick(["", " DESC"]) + nulls
