//! Random queries and writes, with the result cache on and off.

use std::sync::Arc;

use arrow::array::{Date32Array, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray};
use hangar_datafusion::{Rows, Session};
use rand::prelude::*;

use super::fixture::*;

const FLOATS: [f64; 8] = [
    -1.5,
    -0.0,
    0.0,
    0.5,
    2.0,
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
];
const TEXTS: [&str; 6] = ["", "1", "10", "9", "a", "a text that is not inlined"];

/// What conditions test, and the constants that each is compared with.
const SUBJECTS: [(&str, &[&str]); 8] = [
    (
        "i",
        &["-2", "0", "1", "2", "3", "1.5", "'2'", "3000000000", "NULL"],
    ),
    ("i", &["-1", "0", "1", "2"]),
    (
        "f",
        &[
            "-1.5",
            "-0.0",
            "0.0",
            "0.5",
            "1",
            "2.0",
            "'NaN'::DOUBLE",
            "'inf'::DOUBLE",
        ],
    ),
    ("s", &["''", "'1'", "'10'", "'9'", "'a'", "NULL"]),
    (
        "d",
        &[
            "'1970-01-02'",
            "DATE '1970-01-03'",
            "TIMESTAMP '1970-01-02 12:00:00'",
        ],
    ),
    ("CAST(i AS VARCHAR)", &["'-1'", "'0'", "'2'"]),
    ("TRY_CAST(f AS INT)", &["-1", "0", "1"]),
    ("TRY_CAST(s AS INT)", &["1", "9", "10"]),
];

struct Dice {
    random: StdRng,
    next_id: i64,
}

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn column<T: Copy>(&mut self, values: &[T]) -> Vec<Option<T>> {
        (0..40)
            .map(|_| Some(self.pick(values)).filter(|_| self.random.random_ratio(5, 6)))
            .collect()
    }

    fn file(&mut self) -> RecordBatch {
        self.next_id += 40;
        batch([
            (
                "id",
                Arc::new(Int64Array::from_iter_values(
                    self.next_id - 40..self.next_id,
                )),
            ),
            (
                "i",
                Arc::new(Int32Array::from(self.column(&[-2, -1, 0, 1, 2, 3]))),
            ),
            ("f", Arc::new(Float64Array::from(self.column(&FLOATS)))),
            ("s", Arc::new(StringArray::from(self.column(&TEXTS)))),
            ("d", Arc::new(Date32Array::from(self.column(&[0, 1, 2, 3])))),
        ])
    }

    fn condition(&mut self, (subject, constants): (&str, &[&str])) -> String {
        let not = self.pick(&["", "", "NOT "]);
        let [x, y, z, w] = [(); 4].map(|()| self.pick(constants));
        let op = self.pick(&["=", "<>", "<", "<=", ">", ">="]);
        match self.random.random_range(0..12) {
            0 => format!("{subject} IS {not}NULL"),
            1 => format!("{subject} {not}IN ({x}, {y})"),
            2 => format!("{subject} {not}IN ({x}, {y}, {z}, {w})"),
            3 => format!("{subject} {not}BETWEEN {x} AND {y}"),
            4 => format!("({subject} IS {not}DISTINCT FROM {x})"),
            5 => format!(
                "{not}({subject} {op} {x} OR {})",
                self.condition(SUBJECTS[0])
            ),
            6 => format!("{x} {op} {subject}"),
            _ => format!("{subject} {op} {x}"),
        }
    }

    /// Most of its conditions are on `subject`, so that one query often implies another.
    fn query(&mut self, subject: (&str, &[&str])) -> Query {
        let mut filter = self.condition(subject);
        if self.random.random_ratio(1, 3) {
            let other = self.pick(&SUBJECTS);
            filter += &format!(" AND {}", self.condition(other));
        }
        let columns = self.pick(&[
            "*",
            "*",
            "*",
            "id, i, f",
            "s, id",
            "f AS i, i AS f",
            "i + 1, d",
        ]);
        let order = self.pick(&[
            "",
            "",
            "",
            "id",
            "id DESC",
            "f DESC NULLS LAST, id",
            "s, id",
        ]);
        Query {
            select: format!("SELECT {columns} FROM t WHERE {filter}"),
            order,
            limit: self.pick(&[None, None, None, Some(0), Some(3), Some(20)]),
        }
    }
}

#[derive(Clone)]
struct Query {
    select: String,
    /// Empty, or total.
    order: &'static str,
    limit: Option<usize>,
}

impl Query {
    async fn run(&self, session: &Session) -> (String, Rows) {
        let mut sql = self.select.clone();
        if !self.order.is_empty() {
            sql += &format!(" ORDER BY {}", self.order);
        }
        if let Some(limit) = self.limit {
            sql += &format!(" LIMIT {limit}");
        }
        let rows = session
            .sql(&sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        (sql, rows)
    }

    async fn check(&self, on: &Session, off: &Session) {
        let ((sql, cached), (_, plain)) = (self.run(on).await, self.run(off).await);
        let sql = format!("{sql} ({:?})", cached.reuse());
        assert_eq!(plain.reuse(), None);
        assert_eq!(cached.schema(), plain.schema(), "{sql}");
        let (mut cached, mut plain) = (read(cached).await, read(plain).await);
        if self.order.is_empty() && self.limit.is_some() {
            // Any of the matching rows will do, each no more often than it occurs.
            assert_eq!(cached.len(), plain.len(), "{sql}");
            let mut matching = rows(off, &self.select).await;
            for row in cached {
                let found = matching.iter().position(|other| *other == row);
                matching.swap_remove(found.unwrap_or_else(|| panic!("{sql} gave {row}")));
            }
            return;
        }
        if self.order.is_empty() {
            cached.sort();
            plain.sort();
        }
        assert_eq!(cached, plain, "{sql}");
    }
}

#[tokio::test]
async fn answers_are_the_same_with_the_result_cache_on_and_off() {
    let lake = Lake::with(|options, _| options.results.budget_bytes = 150_000).await;
    let (on, off) = (
        &lake.session,
        lake.session
            .with_settings([("hangar.result_ttl", "0")])
            .unwrap(),
    );
    let mut dice = Dice {
        random: StdRng::seed_from_u64(8),
        next_id: 0,
    };
    lake.write("t/0.parquet", &dice.file());
    for round in 0..16 {
        let subject = SUBJECTS[round % SUBJECTS.len()];
        let mut asked: Vec<Query> = Vec::new();
        for _ in 0..50 {
            let mut query = dice.query(subject);
            match (
                dice.random.random_range(0..40),
                asked.choose(&mut dice.random),
            ) {
                (0, _) => lake.write(dice.pick(&["t/0.parquet", "t/1.parquet"]), &dice.file()),
                (1, _) => {
                    dice.next_id += 1;
                    let id = dice.next_id - 1;
                    lake.rows(&format!("INSERT INTO t VALUES ({id}, 1, 0.5, 'a', NULL)"))
                        .await;
                }
                (2..6, Some(earlier)) => query = earlier.clone(),
                (6..12, Some(earlier)) => {
                    query = Query {
                        limit: query.limit,
                        ..earlier.clone()
                    }
                }
                _ => {}
            }
            query.check(on, &off).await;
            asked.push(query);
        }
    }
    let stats = on.result_cache_stats();
    assert!(
        stats.subsumed_hits > 75 && stats.exact_hits > 25 && stats.misses > 200,
        "{stats:?}"
    );
}
