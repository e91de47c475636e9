"""CSV and JSON tables through real processes: freshness, restarts and three nodes."""

import gzip
import json
import re
import subprocess

import duckdb
import pytest
import testbed
from hangar_client import Hangar
from pyarrow.flight import FlightUnauthorizedError

QUERY = "SELECT kind, count(*), sum(id), count(note), max(note) FROM t GROUP BY 1 ORDER BY 1"


def lines(extension, ids):
    rows = [
        (i, f"k{i % 5}", None if i % 7 == 0 else f'line\n"{i % 1000}", é') for i in ids
    ]
    if extension == "jsonl":
        return "".join(
            json.dumps({"id": i, "kind": k, "note": n}) + "\n" for i, k, n in rows
        )
    quoted = ((i, k, '"' + n.replace('"', '""') + '"' if n else "") for i, k, n in rows)
    return "".join(f"{i},{k},{n}\n" for i, k, n in quoted)


def write(path, ids):
    extension = path.name.split(".")[1]
    data = (
        ("id,kind,note\n" if extension == "csv" else "") + lines(extension, ids)
    ).encode()
    draft = path.with_name(".draft")
    draft.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    draft.rename(path)


def rows(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def surveyed_bytes(curl, http_url):
    _, _, page = curl(f"{http_url}/metrics")
    return int(re.search(r'origin_bytes_total\{part="footer"\} (\d+)', page)[1])


@pytest.mark.parametrize("extension", ["csv", "jsonl"])
def test_three_nodes_share_a_table_and_see_each_change(tmp_path, curl, extension):
    plain, packed = tmp_path / f"a.{extension}", tmp_path / f"b.{extension}.gz"
    write(plain, range(40_000))
    write(packed, range(40_000, 50_000))
    with testbed.cluster(3, flags=[f"--allow-location={tmp_path}"]) as cluster:
        nodes = [Hangar(url, timeout=60) for url in cluster.urls]

        def check():
            read = duckdb.read_csv if extension == "csv" else duckdb.read_json
            expected = read([str(plain), str(packed)]).query("t", QUERY).fetchall()
            assert [rows(node.sql(QUERY)) for node in nodes] == [expected] * 3

        before = [surveyed_bytes(curl, url) for url in cluster.http_urls]
        kind = "CSV" if extension == "csv" else "JSON"
        nodes[0].sql(
            f"CREATE EXTERNAL TABLE t STORED AS {kind} LOCATION '{tmp_path}' "
            "OPTIONS ('split_bytes' = '100000')"
        )
        check()
        assert nodes[1].sql("CACHE TABLE t")["not_cached"].to_pylist() == [None]
        holders = (
            "SELECT count(DISTINCT node) FROM hangar.chunks WHERE table_name = 't'"
        )
        assert rows(nodes[2].sql(holders)) == [(3,)]
        check()
        after = [surveyed_bytes(curl, url) for url in cluster.http_urls]
        read_through = [
            b - a >= plain.stat().st_size for a, b in zip(before, after, strict=True)
        ]
        assert read_through == [True, False, False]

        with plain.open("a", encoding="utf-8") as file:
            file.write(lines(extension, range(60_000, 60_010)))
        check()
        write(packed, range(70_000, 70_500))
        check()
        on_path = QUERY.replace("FROM t", f"FROM '{tmp_path}'")
        assert rows(nodes[1].sql(on_path)) == rows(nodes[0].sql(QUERY))
        for node in nodes:
            node.close()


def test_a_restart_neither_reads_a_file_through_nor_parses_it(tmp_path, curl):
    data = tmp_path / "a.csv"
    write(data, range(20_000))
    command = [
        testbed.hangar_binary(),
        "serve",
        "--listen=127.0.0.1:0",
        "--http=127.0.0.1:0",
    ]
    command += [f"--table=t={data}", "--memory=64MiB"]
    command += [f"--cache-dir={tmp_path}/cache", f"--state-dir={tmp_path}/state"]
    seen = []
    for _ in range(2):
        with testbed.running(command, tmp_path / "log") as child:
            url, http_url = testbed.announced(child, tmp_path / "log")
            with Hangar(url, timeout=60) as hangar:
                hangar.sql("CACHE TABLE t")
                answer = rows(hangar.sql(QUERY))
            read = re.findall(
                r"origin_bytes_total\S+ (\d+)", curl(f"{http_url}/metrics")[2]
            )
            seen.append((answer, [int(count) > 0 for count in read]))
    assert seen == [(seen[0][0], [True, True]), (seen[0][0], [False, False])]


def test_hangar_plan_sizes_a_text_table(tmp_path):
    write(tmp_path / "a.csv", range(20_000))
    command = [testbed.hangar_binary() + "-plan", "allocate", f"--table=t={tmp_path}"]
    command += ["--node=n=1GB", f"--output={tmp_path}/.plan"]
    subprocess.run(command, check=True, capture_output=True)
    assert "a.csv" in (tmp_path / ".plan").read_text()


def test_a_path_on_a_server_needs_the_admin_token_and_an_allowed_location(tmp_path):
    (tmp_path / "open").mkdir()
    for name in ["open/a.csv", "closed.csv"]:
        write(tmp_path / name, range(10))
    query = f"SELECT count(*) FROM '{tmp_path}/open/a.csv'"
    flags = [f"--allow-location={tmp_path}/open"]
    with (
        testbed.cluster(secure=True, flags=flags) as cluster,
        cluster.hangar() as admin,
    ):
        assert rows(admin.sql(query)) == [(10,)]
        with pytest.raises(FlightUnauthorizedError, match="--allow-location"):
            admin.sql(query.replace("open/a", "closed"))
        with Hangar(
            cluster.urls[0], token=testbed.READ_TOKEN, tls_ca=cluster.ca
        ) as reader:
            with pytest.raises(FlightUnauthorizedError, match="read-only"):
                reader.sql(query)
            with pytest.raises(FlightUnauthorizedError, match="read-only"):
                reader.fetch(admin.plan({"sql": query}))
        create = f"CREATE TABLE u LOCATION '{tmp_path}/open/u/' AS SELECT id FROM items"
        assert rows(admin.sql(create)) == rows(admin.sql("SELECT count(*) FROM u"))
