import json

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from pyarrow import flight

import testbed


def command(**keys):
    return flight.FlightDescriptor.for_command(json.dumps(keys))


def read(cluster, descriptor, **headers):
    """Reads each endpoint at its first location, as any stock program would."""
    options = cluster.options(**headers)
    info = cluster.client().get_flight_info(descriptor, options)
    parts = []
    for endpoint in info.endpoints:
        url = endpoint.locations[0].uri.decode() if endpoint.locations else None
        client = cluster.client(url)
        parts.append(client.do_get(endpoint.ticket, options).read_all())
        assert parts[-1].schema.equals(info.schema, check_metadata=True)
    table = pa.concat_tables(parts)
    table.validate(full=True)
    return table


@pytest.mark.parametrize("compression", ["none", "lz4", "zstd"])
def test_a_whole_table_has_every_row_once(cluster, items, compression):
    path = flight.FlightDescriptor.for_path("items")
    assert read(cluster, path, hangar_compression=compression).sort_by("id") == items


def test_a_projected_filtered_part(cluster, items):
    part = command(table="items", columns=["price", "id"], filter="colour = 'red' AND id > 5000")
    wanted = items.filter((pc.field("colour") == "red") & (pc.field("id") > 5000))
    assert read(cluster, part).sort_by("id") == wanted.select(["price", "id"])


def test_an_empty_result_has_its_schema(cluster, items):
    assert read(cluster, command(table="items", filter="id < 0")) == items.slice(0, 0)


def test_no_columns_still_count_their_rows(cluster):
    with cluster.hangar() as hangar:
        info = hangar.plan({"table": "items", "columns": []})
    client = cluster.client()
    streams = (client.do_get(endpoint.ticket, cluster.options()) for endpoint in info.endpoints)
    assert sum(chunk.data.num_rows for stream in streams for chunk in stream) == testbed.ROWS


def test_a_five_mebibyte_value(cluster):
    table = read(cluster, flight.FlightDescriptor.for_path("huge")).sort_by("id")
    assert table["body"].to_pylist() == ["x" * testbed.HUGE_BYTES, "small"]


def test_decimals_arrive_aligned(cluster):
    chunks = read(cluster, command(table="items", columns=["name", "price"]))["price"].chunks
    assert {chunk.buffers()[1].address % 16 for chunk in chunks} == {0}


def test_tables_are_listed_with_their_schemas(cluster, items):
    client, options = cluster.client(), cluster.options()
    flights = {info.descriptor.path[0]: info for info in client.list_flights(options=options)}
    assert sorted(flights) == [b"huge", b"items"]
    assert flights[b"items"].total_records == testbed.ROWS
    assert flights[b"items"].schema == items.schema
    assert client.get_schema(flights[b"items"].descriptor, options).schema == items.schema


def test_endpoints_are_on_the_holders_and_any_node_answers_them(cluster, items):
    with cluster.hangar() as hangar:
        info = hangar.plan({"table": "items", "columns": ["id"]})
    located = {place.uri.decode() for endpoint in info.endpoints for place in endpoint.locations}
    holders = {url.replace("grpc:", "grpc+tcp:") for url in cluster.urls}
    assert located == (holders if len(holders) > 1 else set())
    for url in cluster.urls:
        client = cluster.client(url)
        parts = [client.do_get(e.ticket, cluster.options()).read_all() for e in info.endpoints]
        assert pa.concat_tables(parts).sort_by("id") == items.select(["id"])


def test_a_password_logs_in(cluster):
    client = cluster.client()
    header = client.authenticate_basic_token("anyone", testbed.READ_TOKEN)
    assert len(list(client.list_flights(options=flight.FlightCallOptions(headers=[header])))) == 2
    if cluster.token:
        with pytest.raises(flight.FlightUnauthenticatedError):
            cluster.client().authenticate_basic_token("anyone", "wrong")


def test_errors_name_their_cause(cluster):
    with pytest.raises(KeyError, match="nowhere"):
        read(cluster, flight.FlightDescriptor.for_path("nowhere"))
    with pytest.raises(pa.ArrowInvalid, match="cost"):
        read(cluster, command(table="items", columns=["cost"]))
