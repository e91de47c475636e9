import pyarrow as pa
import pyarrow.parquet as pq

import testbed


def test_plans_and_peer_reads_pass_tls_and_tokens_for_a_read_only_client(tmp_path):
    """A node that is refused reads the origin instead, so the right answer alone proves nothing."""
    rows, path = 120_000, tmp_path / "numbers.parquet"
    pq.write_table(pa.table({"n": range(rows)}), path, row_group_size=10_000)
    with testbed.cluster(nodes=3, secure=True, tables={"numbers": path}) as cluster:
        cluster.token = testbed.READ_TOKEN
        with cluster.hangar() as hangar:
            hangar.sql("SET datafusion.execution.target_partitions = 2")
            total = "SELECT sum(n) AS total FROM numbers"
            assert hangar.sql(total)["total"].to_pylist() == [rows * (rows - 1) // 2]
            placed, fetched = (
                str(hangar.sql(f"EXPLAIN ANALYZE {sql}").to_pylist())
                for sql in [total, "SELECT n FROM numbers"]
            )
    assert "ClusterExec" in placed and "chunks_local=12" in placed
    assert "chunks_peer=8" in fetched and "chunks_origin=0" in fetched
