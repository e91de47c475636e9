import subprocess

import pytest
import testbed


@pytest.fixture(scope="session")
def curl():
    """Fetches a URL, and returns the status, the HTTP version and the body."""

    def fetch(url, *flags):
        command = [testbed.program("curl", "curl"), "--silent", "--show-error"]
        command += ["--noproxy", "*", "--max-time", "60", *flags, url]
        command += ["--write-out", "\n%{http_code} %{http_version}"]
        output = subprocess.check_output(command, text=True)
        body, _, trailer = output.rpartition("\n")
        status, version = trailer.split()
        return int(status), version, body

    return fetch
