"""delta-rs and pyiceberg change a cached table while clients query it.

Each answer must be the writer's own read of one version, no older than the last commit before the
query. HANGAR_TEST_SEED and HANGAR_TEST_COMMITS choose another or a longer run.
"""

import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import deltalake
import pyarrow as pa
import pytest
import testbed
from hangar_client import Hangar
from pyarrow import flight
from pyiceberg.catalog.memory import InMemoryCatalog
from pyiceberg.types import LongType

SEED = int(os.environ.get("HANGAR_TEST_SEED", "1"))
COMMITS = int(os.environ.get("HANGAR_TEST_COMMITS", "20"))
SCHEMA = pa.schema([("id", pa.int64()), ("part", pa.string()), ("v", pa.int64())])


def summary(rows):
    ids = [it["id"] for it in rows]
    return [{"n": len(ids), "lo": min(ids, default=None), "hi": max(ids, default=None)}]


# Each with what it gives for a version's rows. The second may be answered from statistics.
QUERIES = {
    "SELECT * FROM t ORDER BY id": lambda rows: rows,
    "SELECT count(*) AS n, min(id) AS lo, max(id) AS hi FROM t": summary,
    "SELECT * FROM t WHERE part = 'b' AND id > 40 ORDER BY id": lambda rows: [
        it for it in rows if it["part"] == "b" and it["id"] > 40
    ],
}


class Writer:
    def __init__(self):
        self.dice = random.Random(SEED)
        self.next_id = self.added = 0

    def rows(self, ids, schema):
        def value(name, key):
            known = {"id": key, "part": "abc"[key % 3]}
            return known.get(name, self.dice.randrange(1000))

        rows = [{name: value(name, key) for name in schema.names} for key in ids]
        return pa.Table.from_pylist(rows, schema)

    def new_ids(self, count):
        self.next_id += count
        return list(range(self.next_id - count, self.next_id))

    def some_ids(self):
        return self.dice.sample(range(self.next_id), 8) + self.new_ids(3)

    def doomed(self):
        start = self.dice.choice(
            [0, self.next_id - 5, self.dice.randrange(self.next_id)]
        )
        return f"id >= {start} and id < {start + 9}"

    def new_name(self):
        self.added += 1
        return f"c{self.added}"


class DeltaRs(Writer):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        deltalake.write_deltalake(
            folder,
            self.rows(self.new_ids(60), SCHEMA),
            partition_by=["part"],
            configuration={"delta.checkpointInterval": "7"},
        )

    def table(self):
        return deltalake.DeltaTable(self.folder)

    def schema(self):
        return pa.schema(self.table().schema().to_arrow())

    def read(self):
        return self.table().to_pyarrow_table(engine="datafusion").cast(self.schema())

    def append(self):
        rows = self.rows(self.new_ids(20), self.schema())
        deltalake.write_deltalake(self.folder, rows, mode="append")

    def delete(self):
        self.table().delete(self.doomed())

    def merge(self):
        rows = self.rows(self.some_ids(), self.schema())
        merge = self.table().merge(
            rows, "s.id = t.id", source_alias="s", target_alias="t"
        )
        merge.when_matched_update_all().when_not_matched_insert_all().execute()

    def compact(self):
        self.table().optimize.compact()

    def alter(self):
        self.table().alter.add_columns([deltalake.Field(self.new_name(), "long")])


class PyIceberg(Writer):
    def __init__(self, folder):
        super().__init__()
        catalog = InMemoryCatalog("memory", warehouse=folder.parent.as_uri())
        catalog.create_namespace("db")
        self.table = catalog.create_table("db.t", SCHEMA, location=folder.as_uri())
        self.table.update_spec().add_identity("part").commit()
        self.table.append(self.rows(self.new_ids(60), SCHEMA))

    def schema(self):
        return self.table.schema().as_arrow()

    def read(self):
        return self.table.scan().to_arrow()

    def append(self):
        self.table.append(self.rows(self.new_ids(20), self.schema()))

    def delete(self):
        self.table.delete(self.doomed())

    def merge(self):
        ids = self.some_ids()
        self.table.overwrite(self.rows(ids, self.schema()), f"id in {tuple(ids)}")

    def compact(self):
        self.table.overwrite(self.read())

    def alter(self):
        last = self.schema().names[-1]
        if self.dice.random() < 0.5:
            self.table.update_schema().rename_column(last, self.new_name()).commit()
        else:
            with self.table.transaction() as both:
                both.update_schema().delete_column(last).commit()
                both.update_schema().add_column(last, LongType()).commit()


def ask(url, versions, done, seed):
    dice, answers = random.Random(seed), []
    with Hangar(url, timeout=60) as hangar:
        while not done.is_set():
            sql, oldest = dice.choice(list(QUERIES)), len(versions) - 1
            try:
                answers.append((sql, oldest, hangar.sql(sql).to_pylist()))
            except flight.FlightInternalError as error:
                # A ticket promises its columns, and an ALTER may come before it is redeemed.
                if "schema of the query's result has changed" not in str(error):
                    raise
    return answers


@pytest.mark.parametrize("nodes", [1, 3])
@pytest.mark.parametrize("kind", [DeltaRs, PyIceberg])
def test_each_answer_is_of_one_fresh_version(kind, nodes, tmp_path):
    writer = kind(tmp_path / "t")
    versions = [writer.read().sort_by("id").to_pylist()]
    changes = [writer.append, writer.delete, writer.merge, writer.compact, writer.alter]
    changes = (changes * COMMITS)[:COMMITS]
    writer.dice.shuffle(changes)
    done, flags = threading.Event(), ["--refresh-interval=300ms"]
    with (
        testbed.cluster(nodes, tables={"t": tmp_path / "t"}, flags=flags) as cluster,
        cluster.hangar() as hangar,
        ThreadPoolExecutor() as pool,
    ):
        urls = [cluster.urls[0], cluster.urls[-1]]
        clients = [
            pool.submit(ask, url, versions, done, SEED + at)
            for at, url in enumerate(urls)
        ]
        try:
            for change in changes:
                change()
                versions.append(writer.read().sort_by("id").to_pylist())
                for sql, answer in QUERIES.items():
                    assert hangar.sql(sql).to_pylist() == answer(versions[-1]), (
                        change,
                        sql,
                    )
        finally:
            done.set()
        answers = [answer for client in clients for answer in client.result()]
        for sql, oldest, found in answers:
            assert any(found == QUERIES[sql](rows) for rows in versions[oldest:]), (
                sql,
                oldest,
            )
        assert len(answers) >= COMMITS
        print(f"{len(answers) + len(QUERIES) * COMMITS} answers over {COMMITS} commits")

        # Without being asked, the nodes cache the new files and drop those that were replaced.
        def is_settled():
            (table,) = hangar.sql("SELECT * FROM hangar.tables").to_pylist()
            held = "SELECT count(DISTINCT file), bool_and(planned) FROM hangar.chunks"
            files, planned = (it[0].as_py() for it in hangar.sql(held).columns)
            return table["cached_fraction"] == 1 and files == table["files"] and planned

        testbed.wait_until(is_settled, "the cache to follow the table")
