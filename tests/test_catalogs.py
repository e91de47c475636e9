"""Iceberg's own REST server, written to by pyiceberg, with tables on S3 that only its keys open."""

import base64
import json
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import lakebed
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import testbed
from hangar_client import Hangar
from pyarrow import flight, fs
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.io.pyarrow import PyArrowFileIO
from pyiceberg.types import StringType

JAVA = Path(__file__).with_name("iceberg_rest")
TOKEN = "client-credentials-token:sub=me"
SECRET = "hush-hush"


class FolderAsBucket(PyArrowFileIO):
    """Has pyiceberg write straight into the folder that the S3 server serves."""

    def __init__(self, properties):
        super().__init__(properties)
        self.fs_by_scheme = lambda *_: LocalFiles()

    @staticmethod
    def parse_location(location, properties=None):
        return "file", "", location.replace(lakebed.BUCKET, properties["folder"])


class LocalFiles(fs.LocalFileSystem):
    def open_output_stream(self, path, **options):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        return super().open_output_stream(path, **options)


@dataclass
class Lake:
    java: list[str]
    writer: RestCatalog
    flag: str
    variables: dict[str, str]
    storage_secret: str

    def create(self, name, ids):
        table = self.writer.create_table(name, rows(ids).schema)
        table.append(rows(ids))
        return table


def rows(ids):
    return pa.table({"id": pa.array(ids, pa.int64()), "name": [f"n{it}" for it in ids]})


def column(hangar, sql):
    return hangar.sql(sql)[0].to_pylist()


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder, scratch = tmp_path_factory.mktemp("bucket"), tmp_path_factory.mktemp("java")
    maven = [
        testbed.program("mvn", "mvn"),
        "-q",
        "-B",
        "-f",
        JAVA,
        "dependency:build-classpath",
    ]
    subprocess.run([*maven, f"-Dmdep.outputFile={scratch / 'path'}"], check=True)
    java = [
        "java",
        "-XX:TieredStopAtLevel=1",
        "--add-opens=java.base/java.nio=ALL-UNNAMED",
    ]
    java += ["-cp", (scratch / "path").read_text()]
    with ExitStack() as stack:
        s3 = stack.enter_context(lakebed.s3(folder)).variables
        keys = [
            s3[f"AWS_{it}"] for it in ("ENDPOINT", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY")
        ]
        command, pipe = [*java, JAVA / "RestServer.java", *keys], subprocess.PIPE
        server = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        )
        url = server.stdout.readline().strip()
        files = {"py-io-impl": f"{__name__}.FolderAsBucket", "folder": str(folder)}
        writer = RestCatalog("lake", uri=url, token=TOKEN, **files)
        # The server asks for %2E, which Python's HTTP library turns into a dot. It takes this too.
        writer._namespace_separator = "\x1f"
        variables = s3 | {"AWS_SECRET_ACCESS_KEY": "opens-nothing"}
        variables["HANGAR_CATALOG_LAKE_CREDENTIAL"] = f"me:{SECRET}"
        lake = Lake(java, writer, f"--catalog=lake={url}", variables, keys[2])
        for namespace in ("shop", "shop.eu", "work", "empty"):
            writer.create_namespace(namespace)
        for name in ("a", "b", "c", "Orders", "eu.returns"):
            lake.create(f"shop.{name}", range(3))
        yield lake


@pytest.fixture
def node(lake, tmp_path):
    with lakebed.node(
        tmp_path, lake.flag, "--memory=64MiB", variables=lake.variables
    ) as node:
        yield node


def test_the_command_reads_a_catalog_with_a_token(lake):
    variables = lake.variables | {"HANGAR_CATALOG_LAKE_CREDENTIAL": ""}
    command = [testbed.hangar_binary(), "sql", lake.flag, "--format=csv"]
    command += ["-c", "SELECT sum(id) AS total FROM lake.shop.orders"]

    def run(token):
        env = variables | {"HANGAR_CATALOG_LAKE_TOKEN": token}
        return subprocess.run(
            command, check=False, env=env, capture_output=True, text=True
        )

    assert run(TOKEN).stdout.split() == ["total", "3"]
    refused = run(SECRET).stderr
    assert (
        "401" in refused
        and "HANGAR_CATALOG_LAKE_TOKEN" in refused
        and SECRET not in refused
    )


def test_queries_follow_commits_and_a_table_that_is_made_anew(lake, node):
    table, ids = (
        lake.create("work.t", range(3)),
        "SELECT id FROM lake.work.t ORDER BY id",
    )
    first = table.current_snapshot().snapshot_id
    assert column(node.hangar, ids) == [0, 1, 2]
    table.append(rows([3]))
    table.delete("id = 0")
    assert column(node.hangar, ids) == [1, 2, 3]
    with table.update_schema() as update:
        update.rename_column("name", "label").add_column("more", StringType())
    assert node.hangar.sql("SELECT * FROM lake.work.t").column_names == [
        "id",
        "label",
        "more",
    ]
    then = (
        f"SELECT name FROM lake.work.t VERSION AS OF {first} WHERE t.id < 2 ORDER BY id"
    )
    assert column(node.hangar, then) == ["n0", "n1"]
    node.hangar.sql(
        "CREATE VIEW v AS SELECT id FROM lake.work.t JOIN lake.shop.a USING (id)"
    )
    assert column(node.hangar, "SELECT * FROM v ORDER BY id") == [1, 2]

    lake.writer.drop_table("work.t")
    with pytest.raises(Exception, match=r"lake\.work\.t.* not found"):
        node.hangar.sql(ids)
    lake.create("work.t", [7])
    assert column(node.hangar, ids) == [7]


def test_a_catalog_is_only_read(node):
    for sql, words in [
        ("INSERT INTO lake.shop.a VALUES (1, 'x')", "iceberg format"),
        ("DROP TABLE lake.shop.a", "Iceberg catalog"),
        ('CREATE VIEW "lake.shop.a" AS SELECT 1', "Iceberg catalog"),
        ("CREATE VIEW lake.shop.v AS SELECT 1", "is not in"),
        ("CACHE TABLE lake.shop.missing", "lake.shop.missing"),
    ]:
        with pytest.raises(Exception, match=words):
            node.hangar.sql(sql)
    assert column(node.hangar, "SELECT table_name FROM hangar.tables") == []


def test_sql_flight_and_jdbc_browse_every_page(lake, node):
    node.hangar.sql("CACHE TABLE lake.shop.b")
    tables = "SELECT table_schema || '/' || table_name FROM information_schema.tables"
    found = column(
        node.hangar, f"{tables} WHERE table_schema ~ '^(shop|public)' ORDER BY 1"
    )
    assert found == ["shop.eu/returns", "shop/Orders", "shop/a", "shop/b", "shop/c"]
    columns = "SELECT column_name FROM information_schema.columns WHERE table_name = 'returns'"
    assert column(node.hangar, columns) == ["id", "name"]

    with flight.FlightClient(node.url) as client:
        paths = [it.descriptor.path for it in client.list_flights()]
        assert (
            paths.count([b"lake.shop.b"]) == paths.count([b"lake.shop.eu.returns"]) == 1
        )
        info = client.get_flight_info(
            flight.FlightDescriptor.for_path("lake", "shop.eu", "returns")
        )
        assert client.do_get(info.endpoints[0].ticket).read_all().equals(rows(range(3)))

    command = [*lake.java, JAVA / "Browse.java", node.url.removeprefix("grpc://")]
    lines = [
        it.split() for it in subprocess.check_output(command, text=True).splitlines()
    ]
    assert "lake" in lines[0]
    assert lines[1:] == [
        ["empty", "shop", "shop.eu", "work"],
        ["Orders", "a", "b", "c"],
        ["id", "name"],
        ["3"],
    ]


def test_chunks_outlast_a_restart_and_go_with_uncache(lake, tmp_path):
    flags = [
        lake.flag,
        "--memory=64MiB",
        "--result-cache=0",
        "--refresh-interval=100ms",
    ]
    both = "SELECT count(*) FROM lake.shop.a, lake.shop.c WHERE a.name > 'n0' AND c.name > 'n0'"
    held = "SELECT DISTINCT table_name FROM hangar.chunks ORDER BY 1"
    with lakebed.node(tmp_path, *flags, variables=lake.variables) as node:
        node.hangar.sql("CACHE TABLE lake.shop.a")
        assert column(node.hangar, both) == [4]
        names = ["lake.shop.a", "lake.shop.c"]
        testbed.wait_until(lambda: column(node.hangar, held) == names, "chunks of both")
    with lakebed.node(tmp_path, *flags, variables=lake.variables) as node:
        node.hangar.sql("REFRESH TABLE lake.shop.a")
        assert column(node.hangar, both) == [4]
        assert node.data_bytes() == 0
        for name in names:
            node.hangar.sql(f"UNCACHE TABLE {name}")
        assert column(node.hangar, held) == []
        assert column(node.hangar, "SELECT table_name FROM hangar.tables") == []


def test_a_cluster_caches_a_table_and_stores_no_credential(lake, tmp_path):
    table = lake.create("work.large", range(40_000))
    for start in range(40_000, 240_000, 40_000):
        table.append(rows(range(start, start + 40_000)))
    pq.write_table(rows([1]), tmp_path / "plain.parquet")
    tables, flags = (
        {"plain": tmp_path / "plain.parquet"},
        [lake.flag, "--result-cache=0"],
    )
    variables = lake.variables | {"HANGAR_LOG": "debug"}
    with (
        testbed.cluster(3, tables=tables, flags=flags, variables=variables) as cluster,
        cluster.hangar() as hangar,
    ):
        total = "SELECT sum(id) FROM lake.work.large WHERE name > ''"
        assert column(hangar, total) == [sum(range(240_000))]
        hangar.sql("CACHE TABLE lake.work.large")
        holders = (
            "SELECT count(DISTINCT node) FROM hangar.chunks WHERE table_name ~ 'large'"
        )
        assert column(hangar, holders) == [3]
        table.delete("id < 10")
        for url in cluster.urls:
            with Hangar(url) as through:
                assert column(through, total) == [sum(range(10, 240_000))]
        assert "DistributedExec" in str(
            hangar.sql(f"EXPLAIN ANALYZE {total}").to_pylist()
        )
        assert hangar.read("lake.work.large", columns=["id"]).num_rows == 239_990

        everything = json.dumps({"key": "AA==", "range_end": "AA=="}).encode()
        with build_opener(ProxyHandler({})).open(
            f"{cluster.etcd}/v3/kv/range", everything
        ) as reply:
            pairs = json.load(reply)["kvs"]
        stored = b"".join(base64.b64decode(it.get("value", "")) for it in pairs)
        logged = b"".join(log.read_bytes() for log in cluster.logs)
        assert b"lake.work.large" in stored and b"lake.work.large" in logged
        for secret in (SECRET, TOKEN, lake.storage_secret):
            assert secret.encode() not in stored + logged
