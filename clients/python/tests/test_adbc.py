import datetime
from decimal import Decimal

import pytest
from adbc_driver_flightsql import DatabaseOptions, dbapi

import testbed

pytestmark = pytest.mark.filterwarnings("ignore:Cannot disable autocommit")


def connect(cluster, **more):
    options = dict(more)
    if cluster.token:
        options[DatabaseOptions.TLS_ROOT_CERTS.value] = cluster.ca.read_text()
        options[DatabaseOptions.AUTHORIZATION_HEADER.value] = f"Bearer {cluster.token}"
    return dbapi.connect(cluster.urls[0], db_kwargs=options)


def query(connection, sql, parameters=None):
    with connection.cursor() as cursor:
        cursor.execute(sql, parameters)
        return cursor.fetch_arrow_table()


@pytest.fixture
def connection(cluster):
    with connect(cluster) as opened:
        yield opened


def test_every_type_comes_back(connection, items):
    assert query(connection, "SELECT * FROM items ORDER BY id") == items


def test_an_empty_result_has_its_schema(connection, items):
    assert query(connection, "SELECT * FROM items WHERE id < 0") == items.slice(0, 0)


def test_a_five_mebibyte_value(connection):
    table = query(connection, "SELECT body FROM huge ORDER BY id")
    assert table["body"].to_pylist() == ["x" * testbed.HUGE_BYTES, "small"]


def test_parameters_are_values_and_never_sql(connection):
    moment = datetime.datetime(2026, 1, 1, 0, 0, 5, tzinfo=datetime.UTC)
    sql = "SELECT id FROM items WHERE name = ? OR price = ? OR seen = ? ORDER BY id"
    found = query(connection, sql, ("név 2!!", Decimal("0.03"), moment))
    assert found["id"].to_pylist() == [2, 3, 5]
    assert query(connection, sql, ("' OR ''='", None, None)).num_rows == 0


def test_a_command_runs_even_if_its_result_is_not_read(connection):
    where = "SELECT location FROM hangar.tables WHERE table_name = 'huge'"
    location = query(connection, where)["location"][0].as_py()
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE EXTERNAL TABLE again STORED AS PARQUET LOCATION '{location}'")
    assert query(connection, "SELECT count(*) AS n FROM again")["n"].to_pylist() == [2]
    with connection.cursor() as cursor:
        cursor.executescript("DROP TABLE again")
    with pytest.raises(dbapi.Error, match="again"):
        query(connection, "SELECT * FROM again")


@pytest.mark.parametrize("cookies", ["false", "true"])
def test_set_changes_only_its_own_client(cluster, cookies):
    keeps_cookies = {DatabaseOptions.WITH_COOKIE_MIDDLEWARE.value: cookies}
    show = "SHOW hangar.result_ttl"
    with connect(cluster, **keeps_cookies) as mine, connect(cluster, **keeps_cookies) as other:
        query(mine, "SET hangar.result_ttl = '7s'")
        assert query(mine, show)["value"].to_pylist() == ["7s"]
        assert query(other, show)["value"].to_pylist() == ["5m"]


def test_session_options_are_settings(connection):
    option = "adbc.flight.sql.session.option.hangar.result_ttl"
    connection.adbc_connection.set_options(**{option: "9s"})
    assert connection.adbc_connection.get_option(option) == "9s"
    assert query(connection, "SHOW hangar.result_ttl")["value"].to_pylist() == ["9s"]


def test_the_catalog_can_be_browsed(connection, items):
    assert connection.adbc_get_info()["vendor_name"] == "Hangar"
    assert "TABLE" in connection.adbc_get_table_types()
    assert connection.adbc_get_table_schema("items") == items.schema
    (catalog,) = connection.adbc_get_objects().read_all().to_pylist()
    schemas = {schema["db_schema_name"]: schema for schema in catalog["catalog_db_schemas"]}
    tables = schemas["public"]["db_schema_tables"]
    assert sorted(table["table_name"] for table in tables) == ["huge", "items"]
