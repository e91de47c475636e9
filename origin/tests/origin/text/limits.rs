//! Files that ask too much are refused, and those just within the limits are read.

use super::*;

#[tokio::test]
async fn columns_are_limited() {
    let row = |count: usize| vec!["1"; count].join(",") + "\n";
    assert_eq!(csv(row(20_000), &[]).await.unwrap().columns.len(), 20_000);
    assert_refused(
        csv(row(20_001), &[("delimiter", ",")]).await,
        &["line 1", "20000 columns"],
    );
    assert_refused(csv(row(20_001), &[]).await, &["line 1", "20000 columns"]);
    let keys = String::from_iter((0..20_001).map(|at| format!("{{\"k{at}\":1}}\n")));
    assert_refused(json(keys, &[]).await, &["line 20001", "20000 columns"]);
}

#[tokio::test]
async fn nesting_is_limited() {
    let nested = |depth: usize| format!("{{\"a\":{}1{}}}", "[".repeat(depth), "]".repeat(depth));
    let read = json(nested(199), &[]).await.unwrap();
    assert_eq!(read.columns[0].matches("List").count(), 16);
    assert_eq!(read.rows[0].len(), 199 * 2 + 1);
    assert_refused(
        json(nested(100_000), &[]).await,
        &["line 1", "nesting limit of 200"],
    );
}

#[tokio::test]
async fn a_record_is_limited() {
    let start = format!("a,b\n{}2,", "1,x\n".repeat(300));
    let text = [start.as_bytes(), &vec![b'y'; 65 << 20]].concat();
    assert_refused(csv(text, &[]).await, &["line 302", "64 MiB"]);
}

#[tokio::test]
async fn expansion_is_limited() {
    let line = format!("{{\"a\":\"{}\"}}\n", "x".repeat(1 << 20));
    let packed = zstd::encode_all(line.as_bytes(), 1).unwrap().repeat(100);
    assert_refused(json(packed, &[]).await, &["500 times its size"]);
}
