//! Each of Hangar's own operators gives the rows of the DataFusion operator that it replaces.

mod aggregates;
mod expressions;
mod joins;
mod subplans;
mod windows;

use std::sync::Arc;

use arrow::array::*;
use arrow::util::pretty::pretty_format_batches;
use datafusion::error::Result;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use hangar_datafusion::Fill;
use hangar_testkit::answers;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::fixture::Fixture;
use crate::random_rows;

const ROWS: usize = 70_000;
/// Its last block is short, yet long enough that the scan does not join it to the next.
const ROWS_PER_GROUP: usize = 18_000;

/// The cached tables `t`, which is large, and `u`, and the settings of the next queries.
struct Both {
    fixture: Fixture,
    partitions: usize,
    batch_rows: usize,
    memory: usize,
}

/// The columns of `random_rows`, and:
/// - `edge`, `tiny` and `huge`, which reach the ends of their types,
/// - `city`, whose dictionary is another in each row group,
/// - `visit`, which ascends in runs.
fn rows(random: &mut StdRng, count: usize) -> RecordBatch {
    let mut pick = |values: &[i128]| -> Vec<Option<i128>> {
        let mut value = || {
            random
                .random_ratio(7, 8)
                .then(|| *values.choose(random).unwrap())
        };
        (0..count).map(|_| value()).collect()
    };
    let edge = pick(&[i64::MIN.into(), -1, 0, 1, i64::MAX.into()]);
    let tiny = pick(&[-128, -1, 0, 127]);
    let huge = pick(&[
        1 - 10_i128.pow(37),
        -(1 << 64),
        -(1 << 63),
        0,
        1 << 63,
        1 << 64,
        250,
    ]);
    let city = (0..count).map(|row| {
        let number = row / ROWS_PER_GROUP * 3 + row * 7919 % 11;
        (row % 13 > 0).then(|| format!("{} {number}", ["Ås", "Saint-Germain-en-Laye"][number % 2]))
    });
    let huge = Decimal128Array::from(huge).with_precision_and_scale(38, 2);
    let more: [(_, ArrayRef); _] = [
        (
            "edge",
            Arc::new(Int64Array::from_iter(
                edge.iter().map(|it| it.map(|it| it as i64)),
            )),
        ),
        (
            "tiny",
            Arc::new(Int8Array::from_iter(
                tiny.iter().map(|it| it.map(|it| it as i8)),
            )),
        ),
        ("huge", Arc::new(huge.unwrap())),
        ("city", Arc::new(StringViewArray::from_iter(city))),
        (
            "visit",
            Arc::new(Int64Array::from_iter_values(
                (0..count as i64).map(|row| row / 3),
            )),
        ),
    ];
    let (schema, columns, _) = random_rows::rows(random, count, 3000).into_parts();
    let names = schema.fields().iter().map(|field| field.name().as_str());
    RecordBatch::try_from_iter(names.zip(columns).chain(more)).unwrap()
}

impl Both {
    async fn new() -> Self {
        let (fixture, mut random) = (Fixture::new(Fill::Planned), StdRng::seed_from_u64(1));
        for (table, count) in [("t", ROWS), ("u", 300)] {
            fixture
                .put(table, &rows(&mut random, count), ROWS_PER_GROUP)
                .await;
            fixture.cache(table, |_, _| true).await;
        }
        Self {
            fixture,
            partitions: 2,
            batch_rows: 8192,
            memory: 1 << 32,
        }
    }

    fn vary(&mut self, random: &mut StdRng) {
        self.partitions = *[1, 2, 3].choose(random).unwrap();
        self.batch_rows = *[333, 8192, 8192].choose(random).unwrap();
    }

    async fn run(&self, sql: &str, accelerate: bool) -> Result<Vec<RecordBatch>> {
        self.context(accelerate)
            .await?
            .sql(sql)
            .await?
            .collect()
            .await
    }

    async fn context(&self, accelerate: bool) -> Result<SessionContext> {
        let config = SessionConfig::new()
            .with_target_partitions(self.partitions)
            .with_sort_spill_reservation_bytes(1 << 16)
            .with_batch_size(self.batch_rows);
        let pool = FairSpillPool::new(if accelerate { self.memory } else { 1 << 32 });
        let runtime = RuntimeEnvBuilder::new().with_memory_pool(Arc::new(pool));
        let context = SessionContext::new_with_config_rt(config, runtime.build_arc()?);
        self.fixture.hangar.attach(&context).unwrap();
        context
            .sql(&format!("SET hangar.accelerate = {accelerate}"))
            .await?;
        Ok(context)
    }

    async fn explain(&self, sql: &str, accelerate: bool) -> String {
        let plan = self
            .run(&format!("EXPLAIN {sql}"), accelerate)
            .await
            .unwrap();
        pretty_format_batches(&plan).unwrap().to_string()
    }

    /// Asserts that the plan shows `operator`, and that the rows are those without it. Returns how many.
    async fn check(&self, sql: &str, operator: &str) -> usize {
        let plan = self.explain(sql, true).await;
        let (partitions, batch_rows) = (self.partitions, self.batch_rows);
        let case = format!("{sql}\n{partitions} partitions, batches of {batch_rows}\n{plan}");
        assert!(plan.contains(operator), "no {operator} in {case}");
        let expected = self
            .run(sql, false)
            .await
            .unwrap_or_else(|error| panic!("{error}: {case}"));
        let actual = self
            .run(sql, true)
            .await
            .unwrap_or_else(|error| panic!("{error}: {case}"));
        answers::compare(sql, &expected, &actual).unwrap_or_else(|error| panic!("{error}: {case}"));
        actual.iter().map(RecordBatch::num_rows).sum()
    }

    /// Asserts that the query fails with these words either way.
    async fn check_fails(&self, sql: &str, words: &str) {
        for accelerate in [false, true] {
            let error = self.run(sql, accelerate).await.unwrap_err().to_string();
            assert!(error.contains(words), "{sql}: {error}");
        }
    }

    /// Operators that spill may fill the whole pool, so the query must have no other that needs memory.
    async fn check_spills(&self, sql: &str, operator: &str) {
        self.check(sql, operator).await;
        let plan = self.explain(&format!("ANALYZE {sql}"), true).await;
        let mut lines = plan.lines().filter(|line| line.contains(operator));
        let spills =
            |line: &str| line.contains("spilled_rows=") && !line.contains("spilled_rows=0");
        assert!(lines.any(spills), "{plan}");
    }
}

/// From one to `most` of `items`, with commas between them.
fn some_of(random: &mut StdRng, items: &[&str], most: usize) -> String {
    let count = random.random_range(1..=most);
    Vec::from_iter(items.choose_multiple(random, count).copied()).join(", ")
}

#[tokio::test]
async fn with_acceleration_off_no_operator_is_hangars_but_the_scan() {
    let both = Both::new().await;
    let sql = "WITH g AS (SELECT k, sum(price * price) s FROM t GROUP BY k) \
               SELECT rank() OVER (ORDER BY a.s), upper(word) FROM g a, g b, u WHERE a.s = b.s AND a.k = u.n + b.k";
    let (on, off) = (
        both.explain(sql, true).await,
        both.explain(sql, false).await,
    );
    for operator in ["Aggregate", "HashJoin", "Projection", "Shared", "Window"] {
        let operator = format!("Hangar{operator}Exec");
        assert!(
            on.contains(&operator) && !off.contains(&operator),
            "{operator}\n{on}\n{off}"
        );
    }
}
