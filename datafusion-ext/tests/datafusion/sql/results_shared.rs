//! Identical queries that run at the same time.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::datatypes::DataType;
use async_trait::async_trait;
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::SessionContext;
use futures::future::join_all;
use hangar_datafusion::{Reuse, Session, SqlError};
use hangar_testkit::eventually;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::fixture::*;

/// `gate(a)` is `a`, once the gate is open. It counts the rows that reach it.
#[derive(Debug)]
struct Gate {
    signature: Signature,
    open: watch::Sender<bool>,
    rows: AtomicUsize,
}

impl PartialEq for Gate {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Gate {}

impl Hash for Gate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.signature.hash(state);
    }
}

impl ScalarUDFImpl for Gate {
    fn name(&self) -> &str {
        "gate"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int64)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("gate is asynchronous")
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Gate {
    async fn invoke_async_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.rows.fetch_add(call.number_rows, Ordering::SeqCst);
        self.open.subscribe().wait_for(|open| *open).await.unwrap();
        Ok(call.args.remove(0))
    }
}

type Caller = JoinHandle<Result<Vec<String>, SqlError>>;

struct Crowd {
    _lake: Lake,
    gate: Arc<Gate>,
    session: Session,
    /// The first is the one that started the query.
    callers: Vec<Caller>,
}

impl Crowd {
    /// 32 callers of `sql`, all waiting at the gate.
    async fn gather(sql: &'static str) -> Self {
        let lake = Lake::new().await;
        let gate = Arc::new(Gate {
            signature: Signature::exact(vec![DataType::Int64], Volatility::Immutable),
            open: watch::Sender::new(false),
            rows: AtomicUsize::new(0),
        });
        let context = SessionContext::new();
        context.register_udf(AsyncScalarUDF::new(gate.clone()).into_scalar_udf());
        let session = lake.hangar.attach(&context).unwrap();
        let call = || {
            let client = session.fork();
            tokio::spawn(async move { try_rows(&client, sql).await })
        };
        let mut callers = vec![call()];
        eventually("the query is at the gate", async || {
            gate.rows.load(Ordering::SeqCst) > 0
        })
        .await;
        callers.extend((1..32).map(|_| call()));
        eventually("the others have joined", async || {
            session.result_cache_stats().shared == 31
        })
        .await;
        Self {
            _lake: lake,
            gate,
            session,
            callers,
        }
    }

    async fn cancel(&mut self, count: usize) {
        for caller in self.callers.drain(..count) {
            caller.abort();
            assert!(caller.await.unwrap_err().is_cancelled());
        }
    }

    /// What each caller got, from one pass over the table's ten rows.
    async fn release(&mut self) -> Vec<Result<Vec<String>, SqlError>> {
        self.gate.open.send_replace(true);
        let answers = join_all(self.callers.drain(..)).await;
        assert_eq!(self.gate.rows.load(Ordering::SeqCst), 10);
        answers.into_iter().map(Result::unwrap).collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn identical_concurrent_queries_execute_once_whoever_leaves() {
    for (sql, expected) in [
        (
            "SELECT a FROM t WHERE gate(a) > 7 ORDER BY a",
            vec!["8", "9"],
        ),
        ("SELECT a FROM t WHERE gate(a) > 99", vec![]),
    ] {
        for leaving in [0, 1, 31] {
            let mut crowd = Crowd::gather(sql).await;
            crowd.cancel(leaving).await;
            let answers = crowd.release().await;
            assert_eq!(answers.len(), 32 - leaving);
            assert!(
                answers
                    .into_iter()
                    .all(|answer| answer.unwrap() == expected)
            );
            assert_eq!(reused(&crowd.session, sql).await.0, Some(Reuse::Exact));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_caller_gets_the_error_of_a_shared_query() {
    let mut crowd = Crowd::gather("SELECT 1 / gate(a) FROM t").await;
    for answer in crowd.release().await {
        assert!(answer.unwrap_err().to_string().contains("zero"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_is_cancelled_when_its_last_caller_leaves() {
    let mut crowd = Crowd::gather("SELECT gate(a) FROM t").await;
    assert_eq!(crowd.gate.open.receiver_count(), 1);
    crowd.cancel(32).await;
    eventually("nothing waits at the gate", async || {
        crowd.gate.open.receiver_count() == 0
    })
    .await;
    assert_eq!(crowd.session.result_cache_stats().entries, 0);
}

#[tokio::test]
async fn a_first_caller_who_stalls_holds_up_no_other_even_past_the_cap() {
    for (cap, expected) in [(1 << 20, Some(Reuse::Shared)), (150_000, None)] {
        let lake = Lake::with(|options, _| options.results.entry_bytes = cap).await;
        lake.write("t/0.parquet", &numbers(0..50_000));
        let sql = "SELECT a FROM t ORDER BY a";
        let all: Vec<_> = (0..50_000).map(|a| a.to_string()).collect();
        let stalled = lake.session.sql(sql).await.unwrap();
        assert_eq!(reused(&lake.session, sql).await, (expected, all.clone()));
        assert_eq!(lake.session.result_cache_stats().shared, 1);
        assert_eq!(read(stalled).await, all);
        assert_eq!(lake.session.result_cache_stats().recording_bytes, 0);
    }
}
