import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import testbed
from prometheus_client.openmetrics.parser import text_string_to_metric_families

ODD_NAME = 'a"b\\c\nd'


@pytest.fixture
def scrape(curl):
    """A node's samples, by name without the prefix, and by label value if any."""

    def samples(url):
        status, _, body = curl(f"{url}/metrics")
        assert status == 200
        return {
            ":".join([it.name.removeprefix("hangar_"), *it.labels.values()]): it.value
            for family in text_string_to_metric_families(body)
            for it in family.samples
        }

    return samples


def test_counters_follow_reads_builds_and_failures(scrape, tmp_path):
    tables = testbed.write_samples(tmp_path)
    tables[ODD_NAME] = tables["huge"]
    with (
        testbed.cluster(tables=tables, flags=["--fill=planned"]) as cluster,
        cluster.hangar() as hangar,
    ):
        (url,) = cluster.http_urls

        def growth(statement):
            before = scrape(url)
            hangar.sql(statement)
            testbed.wait_until(lambda: not scrape(url)["running_queries"], "its end")
            after = scrape(url)
            return {key: after[key] - before.get(key, 0) for key in after}

        start = scrape(url)
        assert start["chunks_built_total"] == start["cache_chunks:memory"] == 24 * 7
        assert start["splits_planned:items"] == start["splits_built:items"] == 24
        assert start[f"splits_planned:{ODD_NAME}"] == 0
        assert 0 < start["cache_used_bytes:memory"] < 128 << 20
        assert start["cache_capacity_bytes:memory"] == 128 << 20

        warm = growth("SELECT id, price FROM items")
        assert warm["chunk_reads_total:local"] == 24 * 2
        assert warm["chunk_reads_total:origin"] == warm["origin_bytes_total:data"] == 0
        assert warm["queries_total:Ok"] == warm["query_seconds_count"] == 1
        assert warm["query_seconds_sum"] > 0
        assert warm["sent_bytes_total"] > testbed.ROWS * (8 + 16)
        assert warm["result_cache_lookups_total:miss"] == 1

        again = growth("SELECT id, price FROM items")
        assert again["result_cache_lookups_total:exact"] == 1
        assert again["chunk_reads_total:local"] == 0

        cold = growth("SELECT sum(id) FROM huge")
        assert cold["chunk_reads_total:origin"] == 1
        assert cold["origin_bytes_total:data"] > 0

        built = growth("CACHE SELECT id FROM huge")
        assert built["chunks_built_total"] == built["splits_built:huge"] == 1
        assert built["plan_version"] >= 1

        with pytest.raises(Exception, match="(?i)divide by zero"):
            hangar.sql("SELECT 1 / (id - id) FROM items")
        failed = "queries_total:InvalidArgument"
        testbed.wait_until(lambda: scrape(url).get(failed) == 1, "the failure")

        manual = (Path(__file__).parent.parent / "docs/cli.md").read_text()
        names = {
            re.sub(r"(_bucket|_sum|_count)?(:.*)?$", "", it, flags=re.DOTALL)
            for it in start
        }
        assert {name for name in names if f"`{name}" not in manual} == set()


def test_a_full_cache_counts_evictions(scrape):
    with testbed.cluster(memory="2MiB") as cluster, cluster.hangar() as hangar:
        (url,) = cluster.http_urls
        hangar.sql("UNCACHE TABLE items")
        assert scrape(url)["chunks_evicted_total"] == 0
        folder = cluster.logs[0].parent
        for name in ["read", "planned"]:
            rows = "SELECT random() AS x FROM generate_series(1, 200000)"
            path = folder / f"{name}.parquet"
            hangar.sql(f"COPY ({rows}) TO '{path}'")
            hangar.sql(
                f"CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{path}'"
            )
        hangar.sql("SELECT sum(x) FROM read")
        testbed.wait_until(lambda: scrape(url)["cache_chunks:memory"] == 1, "the fill")
        hangar.sql("CACHE TABLE planned")
        assert scrape(url)["chunks_evicted_total"] == 1


@pytest.fixture(scope="module")
def secure():
    with testbed.cluster(secure=True) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("flag", "version"), [("--http1.1", "1.1"), ("--no-alpn", "1.1"), ("--http2", "2")]
)
def test_probes_work_over_tls_in_either_http(secure, curl, flag, version):
    (url,) = secure.http_urls
    flags = [flag, "--cacert", secure.ca]
    assert curl(f"{url}/healthz", *flags) == (200, version, "ok\n")
    assert curl(f"{url}/readyz", *flags) == (200, version, "ready\n")
    assert curl(f"{url}/metrics", *flags)[0] == 401
    status, _, body = curl(
        f"{url}/metrics", *flags, "--oauth2-bearer", testbed.READ_TOKEN
    )
    assert status == 200
    assert "hangar_nodes" in {it.name for it in text_string_to_metric_families(body)}


def test_a_silent_or_plain_client_holds_up_no_probe(secure, curl):
    (url,) = secure.http_urls
    address = ("127.0.0.1", urlsplit(url).port)
    with socket.create_connection(address), socket.create_connection(address) as plain:
        plain.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert not plain.recv(100).startswith(b"HTTP")
        assert (
            curl(f"{url}/healthz", "--cacert", secure.ca, "--max-time", "15")[0] == 200
        )
