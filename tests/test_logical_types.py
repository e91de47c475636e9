"""Parquet's logical types as DuckDB and pyarrow write them. DuckDB gives the right answers."""

import json
import shutil
import subprocess
import uuid

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import testbed

ID = "a0eebc99-9c0b-4ef8-bb6d-000000000003"
ROWS = """
    SELECT n,
        ([INTERVAL '1 year 2 days', INTERVAL '36 hours', INTERVAL '1 day', INTERVAL '24 hours',
          INTERVAL '1 month', INTERVAL '45 days 1.5 seconds', NULL])[n % 7 + 1] AS i,
        CASE WHEN n % 9 <> 8 THEN printf('a0eebc99-9c0b-4ef8-bb6d-%012x', n % 12)::UUID END AS u,
        CASE WHEN n % 5 <> 4 THEN to_json({'k': 'x' || n % 3, 'a': [n, n + 1],
            'o': {'b c': n}, 'z': NULL}) END AS j,
        {'u': u, 'i': i, 'j': j} AS s, [u, NULL] AS l, MAP {'k': u} AS m
    FROM range(FIRST, FIRST + COUNT) r(n)
"""
VARIANTS = [
    "{'a': 1, 'b': [1.50, 2.25], 'c': {'d': 'x'}}",
    "{'a': 'text', 'extra': true}",
    "{'a': NULL, 'b': []::INT[]}",
    "[1, 2]",
    "'he said \"hi\"'",
    "12345678901234567890.123456789",
    "0.1::DOUBLE",
    "NULL",
]


def by_duckdb(path, query, options=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    duckdb.sql(f"COPY ({query}) TO '{path}' (FORMAT parquet {options})")


def variants(values):
    rows = (f"({n}, ({value})::VARIANT)" for n, value in enumerate(values))
    return f"SELECT * FROM (VALUES {', '.join(rows)}) t(n, v)"


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    root = tmp_path_factory.mktemp("lake")
    for n in range(6):
        for table, count in (("t", 20), ("many", 11_000)):
            rows = ROWS.replace("FIRST", str(n * count)).replace("COUNT", str(count))
            by_duckdb(root / f"{table}/{n}.parquet", rows)
    by_duckdb(root / "names/0.parquet", f"SELECT '{ID.upper()}' AS text")
    shreddings = [
        "INTEGER",
        "VARCHAR",
        "INTEGER[]",
        "STRUCT(a INTEGER)",
        "STRUCT(b DECIMAL(3, 2)[], c STRUCT(d VARCHAR), absent DATE)",
    ]
    for n, shape in enumerate(shreddings):
        by_duckdb(
            root / f"v/{n}.parquet",
            variants(VARIANTS),
            f", SHREDDING {{'v': '{shape}'}}",
        )
    return {name: root / name for name in ("t", "many", "names", "v")}


@pytest.fixture(scope="module")
def cluster(lake):
    with testbed.cluster(3, tables=lake) as started, started.hangar() as hangar:
        hangar.sql("CACHE TABLE v")
        hangar.sql("CACHE TABLE many")
        yield hangar


def run(tables, *statements):
    command = [
        testbed.hangar_binary(),
        "sql",
        "--format=json",
        "-c",
        ";".join(statements),
    ]
    command += [f"--table={name}={path}" for name, path in tables.items()]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def local(tables, *statements):
    """The rows of the last statement."""
    ended = run(tables, *statements)
    assert ended.returncode == 0, ended.stderr
    return [tuple(row.values()) for row in json.loads(ended.stdout.splitlines()[-1])]


def oracle(tables, sql):
    with duckdb.connect() as database:
        for name, path in tables.items():
            database.sql(f"CREATE VIEW {name} AS FROM '{path}/*.parquet'")
        return database.sql(sql).fetchall()


def tuples(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def after(interval):
    return f"CAST(CAST(TIMESTAMP '2026-01-31' + {interval} AS DATE) AS VARCHAR)"


QUERIES = [
    f"SELECT {after('i')}, {after('s.i')} AS nested FROM t ORDER BY n",
    "SELECT n FROM t WHERE i > INTERVAL '1 day' ORDER BY n",
    "SELECT n FROM t WHERE i IN (INTERVAL '30 days', '1 day') ORDER BY n",
    "SELECT n FROM t WHERE i BETWEEN INTERVAL '25 hours' AND INTERVAL '1 month' ORDER BY n",
    "SELECT n FROM t ORDER BY i DESC NULLS LAST, n",
    "SELECT min(n) AS first, count(*) FROM t GROUP BY i ORDER BY first",
    "SELECT count(*) FROM (SELECT DISTINCT i FROM t)",
    "SELECT count(DISTINCT i) FROM t",
    f"SELECT {after('min(i)')}, {after('max(i)')} FROM t WHERE n % 7 IN (1, 2, 4, 5, 6)",
    f"SELECT {after('max(i) OVER (ORDER BY n ROWS 1 PRECEDING)')} FROM t ORDER BY n",
    "SELECT count(*) c, i IS NULL AS z, grouping(i) FROM t GROUP BY ROLLUP (i) ORDER BY c, z",
    "SELECT count(*) FROM t a JOIN t b USING (i)",
    "SELECT count(*) FROM t WHERE i IN (SELECT i FROM t WHERE n = 2)",
    "SELECT rank() OVER (ORDER BY i), count(*) OVER (PARTITION BY i) FROM t ORDER BY n",
    "SELECT u::VARCHAR AS a, s.u::VARCHAR AS b, l[1]::VARCHAR AS c FROM t ORDER BY n",
    f"SELECT n FROM t WHERE u = '{ID}' ORDER BY n",
    f"SELECT n FROM t WHERE u = '{ID.upper()}' AND s.u = '{ID.replace('-', '')}' ORDER BY n",
    f"SELECT n FROM t WHERE l[1] IN ('{ID.upper()}', NULL) AND m['k'] = UUID '{ID}' ORDER BY n",
    f"SELECT count(*) FROM t WHERE array_has(l, '{ID.upper()}')",
    f"SELECT count(*) FILTER (WHERE u > '{ID.upper()}') FROM t",
    f"SELECT count(*) FROM (SELECT unnest(l) AS x FROM t) WHERE x <> '{ID.upper()}'",
    f"SELECT count(*) FROM t WHERE EXISTS (SELECT 1 FROM names WHERE t.u = '{ID.upper()}')",
    f"""WITH RECURSIVE r AS (SELECT u, 1 d FROM t UNION ALL SELECT u, d + 1 FROM r WHERE d < 2)
        SELECT count(*) FROM r WHERE u = '{ID.upper()}'""",
    "SELECT count(*) FROM t JOIN names ON u = text",
    "SELECT count(*) FROM t WHERE u IN (SELECT text::UUID FROM names)",
    "SELECT count(*) FROM t a JOIN t b USING (u)",
    "SELECT u::VARCHAR AS id, count(*) FROM t GROUP BY u ORDER BY id",
    "SELECT min(u)::VARCHAR, max(u)::VARCHAR FROM t",
    "SELECT text::UUID::VARCHAR, TRY_CAST('no' AS UUID) FROM names",
    "SELECT j->>'k', j->'k', j->'a'->>0, j->'a'->-1, s.j->'o'->>'b c' FROM t ORDER BY n",
    """SELECT j->>'$.a[1]', j->'$.o."b c"', j->>'z', j->'z', j->>'no' FROM t ORDER BY n""",
    "SELECT n FROM t WHERE j->>'k' = 'x1' ORDER BY n",
    "SELECT j->>'k' AS k, sum((j->'a'->>0)::INT) FROM t GROUP BY j->>'k' ORDER BY k",
    "SELECT j->>(CASE WHEN n % 2 = 0 THEN 'k' ELSE '$.a[0]' END) FROM t ORDER BY n",
    """SELECT '{"a": [1]}'::JSON->'a'->>0, TRY_CAST('{' AS JSON), {'a': [1]}::JSON""",
]


@pytest.mark.parametrize("sql", QUERIES)
def test_a_query_gives_duckdbs_answer_cold_and_from_a_cluster(lake, cluster, sql):
    right = oracle(lake, sql)
    assert local(lake, sql) == right
    assert tuples(cluster.sql(sql)) == right


def test_arrows_bind_more_tightly_than_other_operators(lake):
    sql = """SELECT '<' || j->>'k' || '>' FROM t WHERE 'x1' = j->>'k' AND j->>'k' IN ('x1')
        AND j->>'k' LIKE 'x%' AND j->>'no' IS NULL AND 'x1' BETWEEN j->>'k' AND j->>'k'
        AND j->'a'->-1->>'$' = '2'"""
    assert local(lake, sql) == [("<x1>",)]
    assert local(lake, f"CREATE VIEW w AS {sql}", "SELECT * FROM w") == [("<x1>",)]


def test_arrows_leave_lambdas_and_parameters_alone(lake):
    dialect = "SET datafusion.sql_parser.dialect = 'duckdb'"
    sql = "SELECT array_transform([j], x -> x->>'k'), j->'k' FROM t WHERE n = 1"
    assert local(lake, dialect, sql) == [(["x1"], '"x1"')]
    prepare = "PREPARE p AS SELECT j->>? FROM t WHERE u = ? AND n < 12"
    assert local(lake, prepare, f"EXECUTE p('k', '{ID.upper()}')") == [("x0",)]


def test_a_scan_filters_by_uuid_and_json(cluster):
    as_bytes = f"X'{ID.replace('-', '')}'"
    rows = cluster.read(
        "t", ["n", "u"], f"u = {as_bytes} AND j->>'k' = 'x0' AND n < 20"
    )
    assert sorted(tuples(rows)) == [(3, ID), (15, ID)]


def test_workers_run_the_functions(lake, cluster):
    sql = f"""SELECT j->>'k' AS k, count(*), {after("max(i)")}, max(s.u)::VARCHAR FROM many
        WHERE u = upper(u::VARCHAR) AND i < INTERVAL '25 hours' AND j::VARCHAR::JSON IS NOT NULL
        GROUP BY k, i ORDER BY k"""
    assert "ClusterExec" in "".join(cluster.sql(f"EXPLAIN {sql}")["plan"].to_pylist())
    assert tuples(cluster.sql(sql)) == oracle(lake, sql)


def test_the_greatest_interval_is_the_longest(lake):
    sql = "SELECT greatest(i, INTERVAL '40 days'), least(i, INTERVAL '1 day') FROM t WHERE n = 4"
    assert local(lake, sql) == [("40 days", "1 days")]


def test_a_variant_is_the_same_json_however_it_is_shredded(lake, cluster):
    sql = "SELECT DISTINCT n, v, v->'c'->>'d' FROM v ORDER BY n"
    right = [
        (0, '{"a":1,"b":[1.50,2.25],"c":{"d":"x"}}', "x"),
        (1, '{"a":"text","extra":true}', None),
        (2, '{"a":null,"b":[]}', None),
        (3, "[1,2]", None),
        (4, '"he said \\"hi\\""', None),
        (5, "12345678901234567890.123456789", None),
        (6, "0.1", None),
        (7, None, None),
    ]
    assert local(lake, sql) == right
    assert tuples(cluster.sql(sql)) == right


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("DATE '2020-01-02'", '"2020-01-02"'),
        ("TIME '01:02:03.5'", '"01:02:03.500"'),
        ("TIMESTAMP '2020-01-02 03:04:05'", '"2020-01-02 03:04:05"'),
        ("TIMESTAMPTZ '2020-01-02 03:04:05+01'", '"2020-01-02 02:04:05+00:00"'),
        (f"UUID '{ID}'", f'"{ID}"'),
        ("'abc'::BLOB", '"YWJj"'),
        ("'nan'::DOUBLE", '"NaN"'),
        ("0.1::FLOAT", "0.1"),
        ("-0.05", "-0.05"),
        ("""'{"":1}'::JSON""", '{"":1}'),
    ],
)
def test_a_variant_has_json_for_each_type(tmp_path, value, text):
    by_duckdb(tmp_path / "0.parquet", variants([value]))
    by_duckdb(tmp_path / "1.parquet", variants([value]), ", SHREDDING {'v': 'BOOLEAN'}")
    assert local({"v": tmp_path}, "SELECT v FROM v") == [(text,), (text,)]


def test_a_half_float_equals_the_number_that_it_prints_as(tmp_path):
    halves = pa.array([0.1, 1.5], pa.float32()).cast(pa.float16())
    pq.write_table(pa.table({"h": halves}), tmp_path / "0.parquet")
    sql = "SELECT h FROM x WHERE h = 0.099975586 OR h IN (1.5, 7.25) ORDER BY h"
    assert local({"x": tmp_path}, sql) == [(0.099975586,), (1.5,)]


def described(path):
    return duckdb.sql(
        f"SELECT column_name, column_type FROM (DESCRIBE FROM '{path}')"
    ).fetchall()


@pytest.mark.parametrize("table", ["t", "v"])
def test_insert_and_copy_keep_types_and_values(lake, tmp_path, table):
    first = shutil.copy(lake[table] / "0.parquet", tmp_path)
    local(
        {"x": tmp_path},
        f"COPY (SELECT * FROM x ORDER BY n LIMIT 100) TO '{tmp_path}/copy.parquet'",
        "INSERT INTO x SELECT * FROM x",
    )
    files = list(tmp_path.glob("*.parquet"))
    assert len(files) == 3
    distinct = "SELECT DISTINCT COLUMNS(*)::VARCHAR FROM '{}' ORDER BY ALL"
    for file in files:
        assert described(file) == described(first)
        written, right = (
            duckdb.sql(distinct.format(it)).fetchall() for it in (file, first)
        )
        assert written == right


def test_copy_follows_types_through_a_query(lake, tmp_path):
    sql = f"""SELECT n % 2 AS part, max(coalesce(s.u, l[1])) AS a, array_agg(u) AS b,
        min(j->'o') AS c, min(j->>'k') AS d, min(u::VARCHAR) AS e, '{ID}'::UUID AS f,
        INTERVAL '1 month 1 hour' AS g FROM (SELECT * FROM t UNION ALL SELECT * FROM t) GROUP BY 1"""
    local(
        lake, f"COPY ({sql}) TO '{tmp_path}/' STORED AS PARQUET PARTITIONED BY (part)"
    )
    types = [kind for _, kind in described(f"{tmp_path}/*/*.parquet")]
    assert types == [
        "UUID",
        "UUID[]",
        "JSON",
        "VARCHAR",
        "VARCHAR",
        "UUID",
        "INTERVAL",
        "BIGINT",
    ]


def by_pyarrow(path):
    columns = {
        "u": pa.array([uuid.UUID(ID).bytes], pa.uuid()),
        "j": pa.array(["{}"], pa.json_()),
        "category": pa.array(["a"]).dictionary_encode(),
        "day": pa.array([86_400_000], pa.date64()),
        "half": pa.array([1.5], pa.float32()).cast(pa.float16()),
        "nothing": pa.nulls(1),
    }
    pq.write_table(pa.table(columns), path)


def by_duckdb_with(columns, options=""):
    return lambda path: by_duckdb(path, f"SELECT {columns}", options)


@pytest.mark.parametrize(
    "write",
    [
        by_pyarrow,
        by_duckdb_with(
            f"UUID '{ID}' u, '[]'::JSON j, [UUID '{ID}'] l, TIMETZ '01:02:03+02' t"
        ),
        by_duckdb_with("'POINT(1 2)'::GEOMETRY g"),
        by_duckdb_with("'POINT(1 2)'::GEOMETRY g", ", GEOPARQUET_VERSION 'NONE'"),
    ],
    ids=["pyarrow", "duckdb", "geoparquet", "geometry"],
)
def test_duckdb_and_polars_read_the_folder_as_before(tmp_path, write):
    first = tmp_path / "0.parquet"
    write(first)
    copy = f"COPY x TO '{tmp_path}/copy.parquet'"
    local({"x": tmp_path}, copy, "INSERT INTO x SELECT * FROM x")
    for file in tmp_path.iterdir():
        assert described(file) == described(first)
    texts = "SELECT COLUMNS(*)::VARCHAR FROM '{}'"
    before = duckdb.sql(texts.format(first)).fetchall()
    assert duckdb.sql(texts.format(tmp_path / "*.parquet")).fetchall() == before * 4
    if "Geometry" not in str(
        pq.ParquetFile(first).schema
    ):  # which Polars does not know
        assert pl.read_parquet(tmp_path).rows() == pl.read_parquet(first).rows() * 4


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("u", "'no'", "'no' is not a UUID"),
        ("j", "'{'", "is not JSON"),
        ("i", "INTERVAL '-1 day'", "negative"),
        ("i", "INTERVAL '1 microsecond'", "fraction of a millisecond"),
    ],
)
def test_a_value_that_its_type_cannot_hold_adds_nothing(
    lake, tmp_path, column, value, cause
):
    shutil.copy(lake["t"] / "0.parquet", tmp_path)
    sql = f"INSERT INTO x SELECT * REPLACE ({value} AS {column}) FROM x"
    ended = run({"x": tmp_path}, sql)
    assert ended.returncode != 0 and cause in ended.stderr, ended.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["0.parquet"]


def test_files_that_lost_their_annotations_read_like_their_neighbours(tmp_path):
    by_duckdb(tmp_path / "1.parquet", f"SELECT UUID '{ID}' u, [1]::VARIANT v")
    table = pq.read_table(tmp_path / "1.parquet", arrow_extensions_enabled=False)
    pq.write_table(pa.table({"u": table["u"], "v": table["v"]}), tmp_path / "0.parquet")
    assert described(tmp_path / "0.parquet")[0] == ("u", "BLOB")
    sql = f"SELECT u, v FROM x WHERE u = '{ID.upper()}'"
    assert local({"x": tmp_path}, sql) == [(ID, "[1]")] * 2


def test_a_page_that_fails_its_checksum_is_neither_served_nor_cached(tmp_path):
    file, value = tmp_path / "0.parquet", (123_456_789).to_bytes(8, "little")
    options = {
        "compression": "none",
        "write_statistics": False,
        "write_page_checksum": True,
    }
    pq.write_table(pa.table({"n": [123_456_789]}), file, **options)
    assert local({"x": tmp_path}, "SELECT n FROM x") == [(123_456_789,)]
    file.write_bytes(file.read_bytes().replace(value, bytes(8)))
    for sql in ("SELECT n FROM x", "CACHE TABLE x"):
        ended = run({"x": tmp_path}, sql)
        assert "checksum" in ended.stderr and "0.parquet" in ended.stderr, ended.stderr


def test_a_file_may_have_more_than_32768_row_groups(tmp_path):
    pq.write_table(
        pa.table({"n": range(32_770)}), tmp_path / "0.parquet", row_group_size=1
    )
    sql = "SELECT sum(n) FROM x WHERE n < 2 OR n > 32766"
    assert local({"x": tmp_path}, sql) == [(1 + 32_767 + 32_768 + 32_769,)]
