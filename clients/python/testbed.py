"""Real Hangar processes on loopback, with sample tables, for tests and benchmarks.

As a program it serves the Java tests: it prints the URL, the token and the CA file, a line each,
kills the last node for each line that it reads, and stops when its input ends.
"""

from __future__ import annotations

import argparse
import datetime
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import flight

import typed_tables
from hangar_client import Hangar

ADMIN_TOKEN = "admin-token-for-tests"
READ_TOKEN = "read-token-for-tests"
ROWS = 24_000
HUGE_BYTES = 5 << 20


def sample_table() -> pa.Table:
    ids = range(ROWS)
    start = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
    colours = ["red", "green", "blue"]
    return pa.table(
        {
            "id": pa.array(ids, pa.int64()),
            "name": [None if i % 7 == 0 else f"név {i}" + "!" * (i % 20) for i in ids],
            "price": pa.array([Decimal(i) / 100 for i in ids], pa.decimal128(12, 2)),
            "seen": pa.array(
                [start + datetime.timedelta(seconds=i) for i in ids],
                pa.timestamp("us", "Asia/Tokyo"),
            ),
            "colour": pa.array([colours[i % 3] for i in ids]).dictionary_encode(),
            "tags": [[f"tag{i}"] * (i % 3) for i in ids],
            "point": [{"x": i, "label": f"p{i}"} for i in ids],
        }
    )


def write_samples(folder: Path) -> dict[str, Path]:
    """Writes the table `items`, in 24 row groups, and `huge`, which has one 5 MiB value."""
    (folder / "items").mkdir()
    table, step = sample_table(), ROWS // 4
    for start in range(0, ROWS, step):
        path = folder / "items" / f"{start:05}.parquet"
        pq.write_table(table.slice(start, step), path, row_group_size=1000)
    huge = pa.table({"id": [1, 2], "body": ["x" * HUGE_BYTES, "small"]})
    pq.write_table(huge, folder / "huge.parquet")
    return {"items": folder / "items", "huge": folder / "huge.parquet"}


@dataclass
class Cluster:
    urls: list[str]
    processes: list[subprocess.Popen[str]]
    token: str | None
    ca: Path | None
    http_urls: list[str] = field(default_factory=list)
    logs: list[Path] = field(default_factory=list)
    etcd: str | None = None

    def hangar(self) -> Hangar:
        return Hangar(self.urls[0], token=self.token, tls_ca=self.ca, timeout=60)

    def client(self, url: str | None = None) -> flight.FlightClient:
        roots = self.ca.read_bytes() if self.ca else None
        return flight.FlightClient(url or self.urls[0], tls_root_certs=roots)

    def options(self, **headers: str) -> flight.FlightCallOptions:
        if self.token:
            headers["authorization"] = f"Bearer {self.token}"
        pairs = [(key.replace("_", "-").encode(), text.encode()) for key, text in headers.items()]
        return flight.FlightCallOptions(headers=pairs, timeout=60)

    def count(self, what: str) -> int:
        """The length of a list in the first node's status."""
        with self.client() as client:
            (result,) = client.do_action(("status", b""), self.options())
        return len(json.loads(result.body.to_pybytes())[what])

    def kill_last(self) -> None:
        self.processes[-1].kill()
        self.processes[-1].wait()


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)


def program(name: str | None, hint: str) -> str:
    path = shutil.which(name) if name else None
    if path is None:
        raise FileNotFoundError(f"{hint} was not found; scripts/test provides it")
    return path


def hangar_binary() -> str:
    return program(os.environ.get("HANGAR_BIN"), "the binary that HANGAR_BIN should name")


@contextmanager
def running(
    command: Sequence[object], log: Path, variables: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[str]]:
    env = {key: value for key, value in os.environ.items() if not key.startswith("HANGAR_")}
    env |= variables or {}
    words = [str(word) for word in command]
    with (
        log.open("w") as errors,
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors, text=True, env=env) as child,
    ):
        try:
            yield child
        finally:
            child.kill()


def announced(node: subprocess.Popen[str], log: Path) -> tuple[str, str]:
    """Waits for a node that was given `--http` to start, and returns the URLs of its two ports."""
    flight_line, http_line = (node.stdout.readline() if node.stdout else "" for _ in range(2))
    if not flight_line.startswith("listening on "):
        raise RuntimeError(f"hangar serve did not start: {log.read_text()}")
    return flight_line.split()[-1], http_line.split()[-1]


def start_etcd(stack: ExitStack, folder: Path) -> str:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        port, peer_port = a.getsockname()[1], b.getsockname()[1]
    url, peer = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{peer_port}"
    command: list[object] = [program("etcd", "etcd"), "--data-dir", folder / "etcd"]
    command += ["--listen-client-urls", url, "--advertise-client-urls", url]
    command += ["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer]
    command += ["--initial-cluster", f"default={peer}", "--unsafe-no-fsync"]
    stack.enter_context(running(command, folder / "etcd.log"))
    wait_until(lambda: "serving client traffic" in (folder / "etcd.log").read_text(), "etcd")
    return url


def secure_flags(folder: Path) -> list[object]:
    """Makes a CA, a certificate for 127.0.0.1 and both tokens."""

    def certificate(name: str, *more: str) -> None:
        command = [program("openssl", "openssl"), "req", "-x509", "-days", "2", "-nodes"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN={name}"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.pem", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    certificate("ca")
    certificate(
        "node",
        *("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"),
        *("-addext", "subjectAltName=IP:127.0.0.1"),
    )
    (folder / "admin.token").write_text(ADMIN_TOKEN + "\n")
    (folder / "read.token").write_text(READ_TOKEN + "\n")
    files = {"tls-cert": "node.pem", "tls-key": "node.key", "tls-ca": "ca.pem"}
    files |= {"token-file": "admin.token", "read-token-file": "read.token"}
    return [f"--{flag}={folder / name}" for flag, name in files.items()]


@contextmanager
def cluster(
    nodes: int = 1,
    secure: bool = False,
    tables: Mapping[str, Path] | None = None,
    memory: str = "128MiB",
    flags: Sequence[str] = (),
    names: Sequence[str] = (),
    variables: Mapping[str, str] | None = None,
) -> Iterator[Cluster]:
    """Starts the nodes, and caches the first of the tables, which default to the samples."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hangar-testbed-")))
        tables = tables or write_samples(folder)
        command: list[object] = [hangar_binary(), "serve", "--listen=127.0.0.1:0"]
        command += [f"--memory={memory}", *(f"--table={n}={p}" for n, p in tables.items())]
        command += [f"--allow-location={folder}", "--heat-interval=off", "--http=127.0.0.1:0"]
        command += flags
        command += secure_flags(folder) if secure else []
        etcd = start_etcd(stack, folder) if nodes > 1 else None
        command += ["--etcd", etcd] if etcd else []
        token, ca = (ADMIN_TOKEN, folder / "ca.pem") if secure else (None, None)
        started = Cluster([], [], token, ca, etcd=etcd)
        for index in range(nodes):
            log = folder / f"node{index}.log"
            own = [f"--cache-dir={folder / f'cache{index}'}"]
            own += [f"--node-id={names[index]}"] if names else []
            child = stack.enter_context(running([*command, *own], log, variables))
            url, http_url = announced(child, log)
            started.urls.append(url)
            started.http_urls.append(http_url)
            started.logs.append(log)
            started.processes.append(child)
        wait_until(lambda: started.count("nodes") == nodes, "every node to join")
        with started.hangar() as hangar:
            hangar.sql(f"CACHE TABLE {next(iter(tables))}")
        yield started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=1)
    parser.add_argument("--secure", action="store_true")
    parser.add_argument("--typed", action="store_true", help="serve a column of each type")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hangar-typed-")))
        tables = typed_tables.write(folder) if args.typed else None
        started = stack.enter_context(cluster(args.nodes, args.secure, tables))
        print(started.urls[0], started.token or "", started.ca or "", sep="\n", flush=True)
        for _ in sys.stdin:
            started.kill_last()
            print("killed", flush=True)


if __name__ == "__main__":
    main()
