"""What `hangar sql` writes, as other programs and a terminal get it."""

import csv
import datetime
import fcntl
import io
import os
import pty
import select
import struct
import subprocess
import termios
import time
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import testbed

TYPED = """SELECT 1 AS n, 'é' AS s, CAST(1.5 AS DECIMAL(5, 2)) AS d, DATE '2026-01-31' AS day,
    [1, NULL] AS list, arrow_cast('x', 'Dictionary(Int32, Utf8)') AS coded, NULL AS nothing"""
ROW = {"n": 1, "s": "é", "d": Decimal("1.50"), "day": datetime.date(2026, 1, 31)}
ROW |= {"list": [1, None], "coded": "x", "nothing": None}
READERS = {
    "parquet": pq.read_table,
    "arrow": lambda source: pa.ipc.open_file(source).read_all(),
}


def sql(*words, check=True):
    command = [testbed.hangar_binary(), "sql", "--memory=32MiB", *map(str, words)]
    return subprocess.run(command, check=check, capture_output=True, timeout=60)


@pytest.mark.parametrize("kind", READERS)
def test_a_file_has_the_rows_of_the_last_statement(tmp_path, kind):
    path, read = tmp_path / f"out.{kind}", READERS[kind]
    done = sql("-c", f"SELECT 'earlier'; {TYPED}", "-o", path)
    assert read(path).to_pylist() == [ROW]
    assert b"earlier" in done.stderr

    assert (
        b"no rows" in sql("-c", "SET time.zone = 'UTC'", "-o", path, check=False).stderr
    )
    assert read(path).to_pylist() == [ROW]

    twins = "SELECT * FROM range(20000) a JOIN range(20000) b ON a.value = b.value"
    piped = read(pa.BufferReader(sql("-c", twins, "--format", kind).stdout))
    assert (piped.column_names, piped.num_rows) == (["value", "value_2"], 20_000)
    sql("-c", "SELECT 1 AS n WHERE false", "-o", path)
    assert read(path).shape == (0, 1)
    sql("-c", "SELECT 1 AS n", "-o", path, "--format=csv")
    assert path.read_text() == "n\n1\n"


def test_excel_gets_a_mark_and_no_formula():
    query = """SELECT '=1+1' AS "@a", '+1' b, '-x' c, ' =A1,2' d, -5 e, 'é-' f, NULL g,
        TIMESTAMP '2026-01-31 12:00:00' h"""
    text = sql(
        "-c", f"SET time.zone = 'UTC'; {query}", "--format=excel"
    ).stdout.decode()
    assert text[0] == "\ufeff"
    assert list(csv.reader(io.StringIO(text[1:]))) == [
        ["'@a", *"bcdefgh"],
        ["'=1+1", "'+1", "'-x", "' =A1,2", "-5", "é-", "", "2026-01-31 12:00:00"],
    ]


def test_a_wide_table_loses_text_and_then_columns_but_no_digit():
    query = "SELECT 1234567890123456789 AS n, repeat('語', 50) AS long, 'x' AS last"
    lines = sql("-c", query, "--max-width=50").stdout.decode().splitlines()
    assert lines[3] == "| 1234567890123456789 | 語語語語語語語語… | x    |"
    narrow = sql("-c", query, "--max-width=40")
    assert (
        narrow.stdout.decode().splitlines()[3] == "| 1234567890123456789 | … | x    |"
    )
    assert b"1 of 3 columns" in narrow.stderr
    assert "語" * 50 in sql("-c", query).stdout.decode()
    assert "語" * 50 in sql("-c", f"EXPLAIN {query}", "--max-width=40").stdout.decode()


def test_the_shell_completes_names_and_fits_the_terminal(tmp_path):
    (tmp_path / "trips.csv").write_text(f"Fare Paid,remarks\n12.5,{'word ' * 40}\n")
    terminal, other_end = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 70, 0, 0))

    def type_and_await(keys, expected):
        os.write(terminal, keys.encode())
        shown, deadline = b"", time.monotonic() + 60
        while expected.encode() not in shown:
            assert select.select([terminal], [], [], deadline - time.monotonic())[0], (
                shown
            )
            shown += os.read(terminal, 4096)
        return shown.decode()

    def run(keys):
        shown = type_and_await(keys, "hangar> ")
        while " row in " not in shown or "hangar> " not in shown.split(" row in ")[1]:
            shown += type_and_await("", "hangar> ")
        return [line.strip() for line in shown.splitlines() if line.startswith("| ")]

    command = [
        testbed.hangar_binary(),
        "sql",
        "--memory=32MiB",
        "--table=journeys=trips.csv",
    ]
    env = os.environ | {"TERM": "xterm", "HANGAR_HISTORY": str(tmp_path / "history")}
    ends = {"stdin": other_end, "stdout": other_end, "stderr": other_end}
    with subprocess.Popen(
        command, cwd=tmp_path, env=env, start_new_session=True, **ends
    ) as shell:
        try:
            type_and_await("", "hangar> ")
            header, row = run("sel\t fa\t, rem\t FROM jou\t;\r")
            assert header.split() == ["|", "Fare", "Paid", "|", "remarks", "|"]
            assert len(row) == 70 and row.endswith("… |")
            assert (
                run("SELECT count(*) FROM 'tri\t' WHERE rem\t > '';\r")[1].split()[1]
                == "1"
            )
        finally:
            shell.kill()
    os.close(terminal)
    os.close(other_end)
