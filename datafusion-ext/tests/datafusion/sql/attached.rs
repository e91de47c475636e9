use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::datatypes::DataType;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{Volatility, create_udf};
use datafusion::prelude::SessionContext;
use hangar_datafusion::ErrorKind::*;
use hangar_origin::OriginError;

use super::fixture::*;

async fn on_context(context: &SessionContext, sql: &str) -> Vec<String> {
    lines(&context.sql(sql).await.unwrap().collect().await.unwrap())
}

#[tokio::test]
async fn a_context_keeps_its_own_tables_and_gains_hangars() {
    let lake = Lake::new().await;
    let context = SessionContext::new();
    context.register_batch("own", numbers(8..20)).unwrap();
    let session = lake.hangar.attach(&context).unwrap();
    rows(&session, "CREATE VIEW v AS SELECT a FROM t").await;

    let join = "SELECT sum(a) FROM v JOIN own USING (a)";
    assert_eq!(on_context(&context, join).await, ["17"]);
    assert_eq!(rows(&session, join).await, ["17"]);
    assert_eq!(
        rows(&session, "INSERT INTO own (a) VALUES (1)").await,
        ["1"]
    );
    assert_eq!(rows(&session, join).await, ["18"]);
    assert_fails(
        &session,
        "CREATE OR REPLACE VIEW own AS SELECT 1",
        AlreadyExists,
        "own",
    )
    .await;
    assert!(lake.hangar.attach(&context).is_err());

    drop(session);
    assert_eq!(
        on_context(&context, "SELECT count(*) FROM v, hangar.tables").await,
        ["10"]
    );
}

#[tokio::test]
async fn a_view_of_the_programs_own_never_gives_an_old_result() {
    let lake = Lake::new().await;
    let context = SessionContext::new();
    let session = lake.hangar.attach(&context).unwrap();
    let sql = "SELECT count(*) FROM own WHERE a IN (SELECT a FROM t)";
    for (least, count) in [(5, "5"), (8, "2")] {
        let view = format!("CREATE OR REPLACE VIEW own AS SELECT a FROM t WHERE a >= {least}");
        on_context(&context, &view).await;
        assert_eq!(rows(&session, sql).await, [count]);
        assert_eq!(rows(&session, "SELECT count(*) FROM own").await, [count]);
    }
    lake.write("t/1.parquet", &numbers(10..13));
    assert_eq!(rows(&session, sql).await, ["5"]);
    assert_eq!(rows(&session, "SELECT count(*) FROM own").await, ["5"]);
}

#[tokio::test]
async fn restarts_are_bounded_and_a_panic_is_an_error() {
    let lake = Lake::new().await;
    let (context, calls) = (SessionContext::new(), Arc::new(AtomicUsize::new(0)));
    let register = |name, call| {
        let int = DataType::Int64;
        context.register_udf(create_udf(
            name,
            vec![int.clone()],
            int,
            Volatility::Volatile,
            call,
        ));
    };
    let counted = Arc::clone(&calls);
    register(
        "always_changed",
        Arc::new(move |_| {
            counted.fetch_add(1, Ordering::Relaxed);
            let url = "restless.parquet".into();
            Err(DataFusionError::External(Box::new(OriginError::Changed {
                url,
            })))
        }),
    );
    register(
        "broken",
        Arc::new(|_| std::panic::resume_unwind(Box::new("it broke"))),
    );
    let session = lake.hangar.attach(&context).unwrap();

    assert_fails(
        &session,
        "SELECT always_changed(a) FROM t",
        Aborted,
        "restless.parquet",
    )
    .await;
    assert_eq!(calls.load(Ordering::Relaxed), 5);
    assert_fails(&session, "SELECT broken(a) FROM t", Internal, "it broke").await;
    assert_eq!(rows(&session, "SELECT max(a) FROM t").await, ["9"]);
}
