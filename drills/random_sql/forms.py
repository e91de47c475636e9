"""The expressions that are generated, as templates.

`{int}` stands for any integer expression and `{INT}` for a constant. `{t}` and `{T}` are the same
for one kind, picked for the whole template. Only forms that both engines define alike are here:
for example, DuckDB rounds a float that is cast to an integer, so `floor` comes first.
"""

from .model import Kind
from .tables import WORDS

CONSTANTS = {
    Kind.INT: [*map(str, [1, 0, 2, 3, 4, 5, 7, 9, 10, 25, 100, 8192, 40000]), "(-1)", "(-20)"],
    Kind.BOOL: ["true", "false"],
    Kind.TEXT: [f"'{word}'" for word in WORDS],
    Kind.FLOAT: ["1e0", "0e0", "0.25e0", "2.5e0", "(-3.75e0)", "7e0"],
    Kind.ODD: ["1e0", "0e0", "2.5e0", "(-1e0)"]
    + [f"CAST('{text}' AS DOUBLE)" for text in ["NaN", "-0.0", "Infinity", "-Infinity"]],
    Kind.DECIMAL: [f"CAST({text} AS DECIMAL(9, 2))" for text in ["1", "0", "2.55", "-4.1"]],
    Kind.DATE: [f"DATE '{day}'" for day in ["2024-01-01", "2024-01-31", "2024-02-29"]],
    Kind.TIME: [f"TIMESTAMP '2024-{it}:00:00'" for it in ["01-01 00", "01-31 21", "02-10 04"]],
    Kind.RANK: ["1", "2", "3", "10"],
}

TYPES = {
    Kind.INT: "BIGINT",
    Kind.BOOL: "BOOLEAN",
    Kind.TEXT: "VARCHAR",
    Kind.FLOAT: "DOUBLE",
    Kind.ODD: "DOUBLE",
    Kind.DECIMAL: "DECIMAL(9, 2)",
    Kind.DATE: "DATE",
    Kind.TIME: "TIMESTAMP",
    Kind.RANK: "BIGINT",
}

OPERATORS = ["=", "<", ">", "<=", ">=", "<>", "<>", ">="]

# These give the kind of `{t}`.
OF_ANY_KIND = [
    "coalesce({t}, {t})",
    "coalesce({t}, {T})",
    "nullif({t}, {t})",
    "CASE WHEN {bool} THEN {t} END",
    "CASE WHEN {bool} THEN {t} ELSE {t} END",
    "CASE WHEN {bool} THEN {T} WHEN {bool} THEN {t} ELSE {T} END",
    "CASE {int} WHEN {INT} THEN {T} WHEN {INT} THEN {T} ELSE {t} END",
    "greatest({t}, {t})",
    "least({t}, {t})",
]

TESTS = [
    *["({t} {op} {T})"] * 6,
    "({t} IS {not}NULL)",
    "({t} IS {not}DISTINCT FROM {T})",
    "({t} {not}BETWEEN {T} AND {T})",
    "({t} {not}IN ({T}, {T}))",
    "({t} {not}IN ({T}, {T}, {T}, {T}))",
    "({t} {not}IN ({T}, {T}, {T}, {T}, {T}))",
    "({t} {not}IN ({T}, NULL, {T}, {T}))",
]

CONDITIONS = [
    *TESTS,
    *["({t} {op} {t})"] * 3,
    *["({bool} OR {bool})"] * 4,
    *["({bool} AND {bool})"] * 2,
    *["(NOT {bool})"] * 2,
    "({t} IS {not}DISTINCT FROM {t})",
    "({t} BETWEEN {T} AND {t})",
    "({t} {not}IN ({T}, {t}))",
    "({t} {not}IN ({T}, {t}, {T}, {t}))",
    "({bool} IS {not}TRUE)",
    "({bool} IS {not}FALSE)",
    "({text} {not}LIKE {pattern})",
    "({text} {not}ILIKE {pattern})",
    "starts_with({text}, {TEXT})",
    "({int} {op} {float})",
    "({int} {op} {decimal})",
    "({date} {op} {time})",
    "isnan({odd})",
    "CAST({int} AS BOOLEAN)",
    "(TRY_CAST({int} AS TINYINT) {op} {INT})",
]

FORMS = {
    Kind.BOOL: CONDITIONS,
    Kind.INT: [
        "({int} + {int})",
        "({int} + {INT})",
        "({int} - {int})",
        "({INT} - {int})",
        "({int} * 2)",
        "(({int} % 10) * ({int} % 10))",
        "({int} % 3)",
        "({int} / 4)",
        "({int} / nullif({int}, 0))",
        "(- {int})",
        "abs({int})",
        "({int} & 5)",
        "length({text})",
        "strpos({text}, {TEXT})",
        "CAST({int} AS BIGINT)",
        "CAST({int} % 1000 AS INTEGER)",
        "CAST({bool} AS INTEGER)",
        "CAST({rank} AS BIGINT)",
        "CAST(floor({float}) AS BIGINT)",
        "CAST(CAST({int} AS VARCHAR) AS BIGINT)",
        "TRY_CAST({int} AS TINYINT)",
        "TRY_CAST({text} AS INTEGER)",
        "extract({unit} FROM {date})",
        "extract(hour FROM {time})",
    ],
    Kind.TEXT: [
        "({text} || {text})",
        "concat({text}, {text})",
        "upper({text})",
        "lower({text})",
        "trim({text})",
        "substr({text}, 2, 3)",
        "left({text}, 1)",
        "replace({text}, 'a', 'b')",
        "CAST({int} AS VARCHAR)",
        "CAST({bool} AS VARCHAR)",
        "CAST({date} AS VARCHAR)",
    ],
    Kind.FLOAT: [
        "({float} + {float})",
        "({float} - {FLOAT})",
        "({float} * 2e0)",
        "({float} + {int})",
        "(- {float})",
        "abs({float})",
        "floor({float})",
        "CAST({int} AS DOUBLE)",
    ],
    Kind.ODD: ["CAST({odd} AS DOUBLE)", "abs({odd})"],
    Kind.DECIMAL: [
        "({decimal} + {decimal})",
        "({decimal} - {DECIMAL})",
        "(- {decimal})",
        "abs({decimal})",
        "CAST({int} % 1000 AS DECIMAL(12, 2))",
        "CAST({decimal} AS DECIMAL(20, 3))",
    ],
    Kind.DATE: [
        "CAST({time} AS DATE)",
        "CAST({date} + INTERVAL '1 month' AS DATE)",
        "CAST({date} - INTERVAL '10 days' AS DATE)",
    ],
    Kind.TIME: [
        "CAST({date} AS TIMESTAMP)",
        "({time} + INTERVAL '5 hours')",
        "({time} - INTERVAL '1 month')",
        "date_trunc('{unit}', {time})",
    ],
    Kind.RANK: [],
}

# The other words that a template may have.
CHOICES = {
    "op": OPERATORS,
    "not": ["", "NOT "],
    "unit": ["month", "day", "year", "quarter"],
    "pattern": ["'a%'", "'%a%'", "'%c'", "'_'", "'a_c'", "'%'", "'ab'", "'%view%1'", "''"],
    "distinct": ["", "", "DISTINCT "],
}

# Each with the kind that it gives, or None for the kind of `{t}`.
AGGREGATES: list[tuple[str, Kind | None]] = [
    *[("count(*)", Kind.INT)] * 2,
    *[("count({distinct}{t})", Kind.INT)] * 2,
    *[("sum({distinct}{int})", Kind.INT)] * 2,
    *[("min({t})", None), ("max({t})", None)] * 2,
    ("sum({distinct}{float})", Kind.FLOAT),
    ("sum({decimal})", Kind.DECIMAL),
    ("avg({float})", Kind.FLOAT),
    ("bool_and({bool})", Kind.BOOL),
    ("bool_or({bool})", Kind.BOOL),
    ("bit_xor({int})", Kind.INT),
]

# The same, for window functions that depend on the order of rows that tie.
POSITIONAL: list[tuple[str, Kind | None]] = [
    *[("row_number()", Kind.RANK)] * 3,
    ("ntile(3)", Kind.RANK),
    ("lag({t})", None),
    ("lead({t}, 2)", None),
    ("lag({int}, 1, 0)", Kind.INT),
    ("first_value({t})", None),
    ("last_value({t})", None),
    ("nth_value({t}, 2)", None),
]
