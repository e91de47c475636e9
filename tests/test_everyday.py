"""The recipes of testdata/everyday.py and rewrites.py, on real servers."""

import math
from datetime import date
from decimal import Decimal

import everyday
import pyarrow as pa
import pytest
import rewrites
import testbed
from lakes import Lake


@pytest.fixture(scope="module", params=[1, 3], ids=["one-node", "three-nodes"])
def cluster(request, tmp_path_factory):
    allowed = f"--allow-location={tmp_path_factory.getbasetemp()}"
    flags = [allowed, "--fill=planned", "--result-cache=0"]
    with testbed.cluster(request.param, flags=flags) as started:
        yield started


def plain(value):
    """A value as the cases spell it."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    return "NaN" if isinstance(value, float) and math.isnan(value) else value


def failures(hangar, cases):
    for case in cases:
        try:
            columns = [it.to_pylist() for it in hangar.sql(case["sql"]).columns]
        except pa.ArrowException as error:
            if "error" not in case or case["error"] not in str(error):
                yield f"{case['sql']}: {error}"
        else:
            rows = [list(map(plain, row)) for row in zip(*columns)]
            if rows != case.get("rows"):
                yield f"{case['sql']}: {rows}, not {case.get('rows', 'an error')}"


@pytest.mark.parametrize(
    "recipe", everyday.RECIPES + rewrites.RECIPES, ids=lambda it: it.__name__
)
def test_answers_are_right_cold_and_cached(cluster, recipe, tmp_path):
    lake = Lake(tmp_path)
    recipe(lake)
    tables = list(tmp_path.iterdir())
    with cluster.hangar() as hangar:
        for table in tables:
            hangar.sql(f"DROP TABLE IF EXISTS {table.name}")
            hangar.sql(
                f"CREATE EXTERNAL TABLE {table.name} STORED AS PARQUET LOCATION '{table}'"
            )
        found = [f"cold: {it}" for it in failures(hangar, lake.cases)]
        for table in tables:
            hangar.sql(f"CACHE TABLE {table.name}")
        found += [f"cached: {it}" for it in failures(hangar, lake.cases)]
    assert lake.cases
    assert not found, "\n".join(found)
