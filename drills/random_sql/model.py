"""What the generator knows of the values and rows that a piece of SQL stands for."""

from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    INT = "int"
    BOOL = "bool"
    TEXT = "text"
    # Multiples of 1/4, whose sums are exact in any order.
    FLOAT = "float"
    # Floats with NaN, infinities and -0.0. The sign of a computed NaN is the processor's choice,
    # so these are compared, grouped and sorted, but not computed with.
    ODD = "odd"
    DECIMAL = "decimal"
    DATE = "date"
    TIME = "time"
    # What `rank()` and its like return: unsigned in Hangar and signed in DuckDB.
    RANK = "rank"


@dataclass(frozen=True)
class Value:
    sql: str
    kind: Kind
    # About how many different values it has, by which joins are kept small.
    distinct: int = 1


@dataclass(frozen=True)
class Relation:
    """A `FROM` clause or a query, and its columns."""

    sql: str
    columns: tuple[Value, ...]
    # An estimate that errs on the high side.
    rows: int
    # Columns in which no two rows agree, if any are known.
    key: tuple[Value, ...] = ()

    def of(self, kind: Kind) -> list[Value]:
        return [column for column in self.columns if column.kind == kind]


def listed(values: "list[Value] | tuple[Value, ...]") -> str:
    return ", ".join(value.sql for value in values)
