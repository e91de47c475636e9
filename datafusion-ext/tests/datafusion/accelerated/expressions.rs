use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::datatypes::DataType::Utf8View;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};

use super::{Both, ROWS};

const OURS: &str = "HangarProjectionExec";

#[tokio::test(flavor = "multi_thread")]
async fn decimal_arithmetic_is_exact_for_narrow_and_wide_values() {
    let both = Both::new().await;
    let long = "CAST(edge AS DECIMAL(19, 0))";
    for formula in [
        "price * (1 - price) + n",
        "price - CAST(0.00001 AS DECIMAL(6, 5))",
        "huge - price",
        "CAST(edge AS DOUBLE), CAST(tiny AS BIGINT), length(text), length(md5(text))",
        "CASE WHEN n > 0 THEN price * k ELSE -price END",
        &format!("{long} * {long}"),
        &format!("CAST(0.000000000000000001 AS DECIMAL(18, 18)) - {long}"),
    ] {
        both.check(
            &format!("SELECT id, {formula} FROM t WHERE id % 16 = 1"),
            OURS,
        )
        .await;
    }
    both.check(
        "SELECT sum(price * price), avg(price - n) FROM t",
        "AggregateExec",
    )
    .await;
    both.check_fails("SELECT huge * huge FROM u", "verflow")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_function_of_strings_gives_the_same_values_from_codes_and_from_text() {
    let both = Both::new().await;
    for column in ["city", "text"] {
        for formula in [
            "length($)",
            "coalesce(upper($), 'none')",
            "regexp_replace($, '^(\\w*).*(\\d)$', '\\2\\1')",
        ] {
            let formula = formula.replacen('$', column, 1);
            both.check(
                &format!("SELECT id, {formula} FROM t WHERE id % 4 = 1"),
                OURS,
            )
            .await;
        }
    }
    // The dictionary also has values that the filter drops, and on which the function fails.
    both.check(
        "SELECT CAST(substr(city, 4) AS INT) FROM t WHERE city LIKE 'Å%'",
        OURS,
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_function_of_a_dictionary_is_called_once_for_each_value() {
    let (both, calls) = (Both::new().await, Arc::new(AtomicUsize::new(0)));
    let counted = Arc::clone(&calls);
    let body = move |arguments: &[ColumnarValue]| {
        counted.fetch_add(arguments[0].to_array(1)?.len(), Relaxed);
        Ok(arguments[0].clone())
    };
    let same = create_udf(
        "same",
        vec![Utf8View],
        Utf8View,
        Volatility::Immutable,
        Arc::new(body),
    );
    let context = both.context(true).await.unwrap();
    context.register_udf(same);
    let sql = "SELECT same(city), count(*) FROM t GROUP BY 1";
    let actual = context.sql(sql).await.unwrap().collect().await.unwrap();
    let expected = both.run(&sql.replace("same", ""), false).await.unwrap();
    hangar_testkit::answers::compare(sql, &expected, &actual).unwrap();
    assert!(calls.load(Relaxed) < ROWS / 10, "{calls:?}");
}
