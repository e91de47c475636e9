//! Expressions that plain DataFusion gets wrong, so that their values are written out here.

mod constants;
mod guards;
mod overflow;

use arrow::compute::concat_batches;
use datafusion::prelude::SessionContext;

use super::harness::{Cluster, Setup, collect, text};
use super::port::ADMIN_TOKEN;
use crate::sql::fixture::{lines, try_rows};

/// Three nodes, and a program outside them whose queries run on their workers.
struct Tables {
    cluster: Cluster,
    outside: SessionContext,
    names: Vec<&'static str>,
}

impl Tables {
    /// Each table has the rows of its query, in splits of the given size.
    async fn new(tables: &[(&'static str, usize, &str)]) -> Self {
        let cluster = Cluster::start(Setup::default()).await;
        for (name, split_rows, sql) in tables {
            let batches = collect(&cluster.oracle, sql).await;
            let rows = concat_batches(&batches[0].schema(), &batches).unwrap();
            cluster.create(name, &rows, *split_rows).await;
        }
        let (_, outside) = cluster.outsider(ADMIN_TOKEN);
        let names = tables.iter().map(|table| table.0).collect();
        Self {
            cluster,
            outside,
            names,
        }
    }

    /// Checks each query on a node and from outside, before the tables are cached and after.
    /// An answer is its rows joined by spaces, or `error: ` and a part of the message.
    async fn check(&self, cases: &[(impl AsRef<str>, &str)]) {
        let mut wrong = Vec::new();
        for (node, cached) in [(0, false), (1, true)] {
            for name in self.names.iter().filter(|_| cached) {
                self.cluster.cache(name, |split| vec![split % 3]).await;
            }
            for (sql, expected) in cases {
                let sql = sql.as_ref();
                let on_node = try_rows(&self.cluster.nodes[node].session, sql).await;
                let outside = async { self.outside.sql(sql).await?.collect().await }.await;
                for answer in [
                    on_node.map_err(|error| error.to_string()),
                    (outside.map(|rows| lines(&rows))).map_err(|error| error.to_string()),
                ] {
                    let is_right = match (&answer, expected.strip_prefix("error: ")) {
                        (Ok(rows), None) => rows.join(" ") == *expected,
                        (Err(error), Some(naming)) => error.contains(naming),
                        _ => false,
                    };
                    if !is_right {
                        wrong.push(format!("{sql}\n  gave {answer:?}, not {expected}"));
                    }
                }
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    /// The plan of `sql` on a node.
    async fn plan(&self, sql: &str) -> String {
        self.cluster.nodes[0].text(&format!("EXPLAIN {sql}")).await
    }

    async fn plan_outside(&self, sql: &str) -> String {
        text(&collect(&self.outside, &format!("EXPLAIN {sql}")).await)
    }
}

/// `SELECT value FROM from` for each value.
fn selecting<'a>(from: &str, cases: &[(&str, &'a str)]) -> Vec<(String, &'a str)> {
    let query =
        |(value, answer): &(&str, &'a str)| (format!("SELECT {value} FROM {from}"), *answer);
    cases.iter().map(query).collect()
}

/// `SELECT id FROM from WHERE condition ORDER BY id` for each condition.
fn filtering<'a>(from: &str, cases: &[(&str, &'a str)]) -> Vec<(String, &'a str)> {
    let query = |(condition, answer): &(&str, &'a str)| {
        let sql = format!("SELECT id FROM {from} WHERE {condition} ORDER BY id");
        (sql, *answer)
    };
    cases.iter().map(query).collect()
}
