"""The systemd unit, as far as it can be tried without a running systemd."""

import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq
import testbed
from hangar_client import Hangar
from pyarrow import flight

PACKAGING = Path(__file__).parent.parent / "packaging"
UNIT = (PACKAGING / "hangar.service").read_text()
SETTINGS = (PACKAGING / "hangar.env").read_text()
PROGRAM = "/usr/local/bin/hangar"


def assignments(text):
    return dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))


@contextmanager
def started(root):
    """Runs ExecStart as systemd would, but under `root`, on free ports and unconfined."""
    unit = assignments(UNIT)
    assert unit["EnvironmentFile"] == "/etc/hangar/hangar.env"
    for parent, key in [("run", "RuntimeDirectory"), ("var/lib", "StateDirectory")]:
        (root / parent / unit[key]).mkdir(0o700, parents=True, exist_ok=True)
    variables = assignments(
        unit["Environment"].replace("%t", "/run").replace(" ", "\n")
    )
    variables = {
        key: f"{root}{value}"
        if value.startswith("/")
        else re.sub(r":\d+$", ":0", value)
        for key, value in (variables | assignments(SETTINGS)).items()
    }
    command = shlex.split(unit["ExecStart"].replace(PROGRAM, testbed.hangar_binary()))
    with testbed.running(command, root / "log", variables) as node:
        yield node, *testbed.announced(node, root / "log")


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "hangar.service"
    unit.write_text(UNIT.replace(PROGRAM, testbed.hangar_binary()))
    command = [testbed.program("systemd-analyze", "systemd-analyze"), "verify", unit]
    verdict = subprocess.run(command, capture_output=True, text=True, check=False)
    # It only warns of a setting that it does not know. Other units are not our concern.
    assert (verdict.returncode, "hangar" in verdict.stderr) == (0, False), (
        verdict.stderr
    )


def test_systemd_waits_for_longer_than_a_drain():
    drain = assignments(SETTINGS)["HANGAR_DRAIN_TIMEOUT"]
    stop = assignments(UNIT)["TimeoutStopSec"]
    assert int(stop.removesuffix("s")) >= int(drain.removesuffix("s")) + 15


def test_every_example_is_a_variable_of_serve():
    usage = subprocess.check_output(
        [testbed.hangar_binary(), "serve", "--help"], text=True
    )
    names = r"HANGAR_\w+"
    assert set(re.findall(names, SETTINGS + UNIT)) <= set(re.findall(names, usage))


def test_the_service_drains_on_sigterm_and_restarts_with_its_cache(tmp_path, curl):
    items = tmp_path / "srv/lake/items.parquet"
    items.parent.mkdir(parents=True)
    pq.write_table(testbed.sample_table(), items, row_group_size=6000)
    query = "SELECT sum(id) AS n FROM items"
    answer = [{"n": sum(range(testbed.ROWS))}]

    with started(tmp_path) as (node, url, http), Hangar(url, timeout=60) as hangar:
        hangar.sql(f"CREATE EXTERNAL TABLE items STORED AS PARQUET LOCATION '{items}'")
        hangar.sql("CACHE TABLE items")
        assert hangar.sql(query).to_pylist() == answer

        # More than the connection's buffers hold, so the call lasts until it is read.
        rows = 20_000_000
        info = hangar.plan({"sql": f"SELECT * FROM generate_series(1, {rows})"})
        with flight.FlightClient(url) as client:
            call = client.do_get(info.endpoints[0].ticket)
            assert curl(f"{http}/readyz")[0] == 200
            node.terminate()
            testbed.wait_until(lambda: curl(f"{http}/readyz")[0] == 503, "the drain")
            assert curl(f"{http}/healthz")[0] == 200
            assert sum(chunk.data.num_rows for chunk in call) == rows
        assert node.wait(60) == 0

    assert assignments(UNIT)["RuntimeDirectoryPreserve"] == "yes"
    with started(tmp_path) as (node, url, http), Hangar(url, timeout=60) as hangar:
        assert hangar.sql(query).to_pylist() == answer
        metrics = curl(f"{http}/metrics")[2].splitlines()
        assert 'hangar_chunk_reads_total{source="local"} 4' in metrics
        assert "hangar_chunks_built_total 0" in metrics
