import os
import subprocess
import sys
from decimal import Decimal

import duckdb
import polars
import pyarrow as pa
import pytest

import hangar_client
import testbed


def test_reads_every_holder(cluster, items):
    with cluster.hangar() as hangar:
        assert hangar.read("items").sort_by("id") == items
        with pytest.raises(pa.ArrowInvalid, match="cost"):
            hangar.read("items", filter="cost > 1")


def test_falls_back_when_a_holder_has_died(items):
    with testbed.cluster(nodes=3) as cluster, cluster.hangar() as hangar:
        info = hangar.plan({"table": "items"})
        assert len(info.endpoints) == 3
        cluster.kill_last()
        assert hangar.fetch(info).sort_by("id") == items


def test_the_way_into_pandas_polars_and_duckdb(cluster):
    with cluster.hangar() as hangar:
        part = hangar.read("items", ["id", "price"], "id < 100")
    total = Decimal("49.50")
    assert part.to_pandas()["price"].sum() == total
    assert polars.from_arrow(part)["price"].sum() == total
    assert duckdb.sql("SELECT sum(price) FROM part").fetchall() == [(total,)]


def test_runs_as_a_program(cluster):
    command = [sys.executable, hangar_client.__file__, cluster.urls[0], "items", "--filter=id < 3"]
    command += [f"--tls-ca={cluster.ca}"] if cluster.ca else []
    env = {**os.environ, "HANGAR_TOKEN": cluster.token or ""}
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("3 rows\n")


def test_replicas_are_listed_and_share_the_first_place(items):
    with testbed.cluster(nodes=3) as cluster, cluster.hangar() as hangar:
        hangar.sql("CACHE TABLE items OPTIONS ('replicas' = '2')")
        info = hangar.plan({"table": "items"})
        places = [[place.uri for place in endpoint.locations] for endpoint in info.endpoints]
        assert {len(set(uris)) for uris in places} == {2}
        assert len({uris[0] for uris in places}) > 1
        cluster.kill_last()
        assert hangar.fetch(info).sort_by("id") == items
