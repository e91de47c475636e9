import json
import subprocess

import testbed


def events(log):
    whole_lines = log.read_text().split("\n")[:-1]
    return [json.loads(line) for line in whole_lines]


def wait_for(log, message, **fields):
    def matches(event):
        return event["message"].startswith(message) and fields.items() <= event.items()

    testbed.wait_until(lambda: any(map(matches, events(log))), f"{message} {fields}")


def test_one_log_tells_of_joins_builds_a_death_and_a_stop():
    flags = ["--log-format=json", "--grace=1s"]
    with testbed.cluster(3, flags=flags, names=["a", "b", "c"]) as cluster:
        log = cluster.logs[0]
        wait_for(log, "started", node="a", chunks_kept=0, other_nodes=0)
        wait_for(log, "a table was defined", table="items")
        wait_for(log, "a node has joined", node="c")
        wait_for(log, "a table has a new layout", table="items")
        wait_for(log, "a plan was published", nodes=3, splits=24)
        wait_for(log, "this node has caught up")

        cluster.kill_last()
        wait_for(log, "a node is gone", node="c", level="WARN")
        wait_for(log, "a plan was published", nodes=2, splits=24)

        cluster.processes[0].terminate()
        assert cluster.processes[0].wait(60) == 0
        assert events(log)[-1]["message"] == "stopped"
        wait_for(cluster.logs[1], "a coordinator was elected", node="b")


def test_the_error_that_ends_a_node_is_json_too(tmp_path):
    command = [testbed.hangar_binary(), "serve", "--log-format=json"]
    command += ["--listen=127.0.0.1:0", f"--token-file={tmp_path}/absent"]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    event = json.loads(ended.stderr)
    assert (ended.returncode, event["level"]) == (1, "ERROR")
    assert "--token-file" in event["message"]
