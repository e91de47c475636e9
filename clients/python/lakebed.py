"""What tests and benchmarks of Delta Lake and Iceberg tables share: an S3 server on loopback, and a
node that can be started again on the same cache."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import testbed
from hangar_client import Hangar

BUCKET = "s3://lake"


def sibling(name: str) -> str:
    """A program that is built beside `hangar`."""
    return testbed.program(str(Path(testbed.hangar_binary()).with_name(name)), name)


@dataclass
class S3:
    process: subprocess.Popen[str]
    variables: dict[str, str]

    def requests(self) -> int:
        assert self.process.stdin and self.process.stdout
        print(file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline())


@contextmanager
def s3(folder: Path) -> Iterator[S3]:
    """Serves `folder` as the bucket."""
    command = [sibling("hangar-testkit"), "s3", str(folder)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        assert process.stdout
        yield S3(process, json.loads(process.stdout.readline()))


@dataclass
class Node:
    hangar: Hangar
    url: str
    http_url: str
    pid: int

    def metric(self, name: str) -> float:
        """`name` includes any labels."""
        with build_opener(ProxyHandler({})).open(f"{self.http_url}/metrics") as reply:
            lines = reply.read().decode().splitlines()
        return next(float(it.split()[-1]) for it in lines if it.startswith(f"{name} "))

    def data_bytes(self) -> float:
        """What has been read of the origin's column chunks."""
        return self.metric('hangar_origin_bytes_total{part="data"}')


@contextmanager
def node(folder: Path, *flags: str, variables: Mapping[str, str] | None = None) -> Iterator[Node]:
    """A node that keeps its tables and chunks in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [testbed.hangar_binary(), "serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0"]
    command += [f"--cache-dir={folder / 'cache'}", f"--state-dir={folder / 'state'}"]
    command += ["--heat-interval=off", *flags]
    with testbed.running(command, folder / "log", variables) as process:
        url, http_url = testbed.announced(process, folder / "log")
        with Hangar(url, timeout=300) as hangar:
            yield Node(hangar, url, http_url, process.pid)
