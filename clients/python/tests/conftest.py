import pyarrow as pa
import pytest

import testbed


@pytest.fixture(
    scope="session",
    params=[(1, False), (1, True), (3, False), (3, True)],
    ids=["one-plain", "one-tls", "three-plain", "three-tls"],
)
def cluster(request):
    with testbed.cluster(*request.param) as started:
        yield started


@pytest.fixture(scope="session")
def items():
    """The sample table as clients get it: its dictionary column is plain strings."""
    table = testbed.sample_table()
    position = table.schema.get_field_index("colour")
    return table.set_column(position, "colour", table["colour"].cast(pa.string()))
