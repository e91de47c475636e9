//! A cache statement that runs stores the rule that it asks for, and one that fails stores none.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use hangar_cluster::{ControlPlane, TableDef};
use hangar_datafusion::{
    CacheRequest, ErrorKind, Hangar, Session, SessionOptions, SqlError, split_statements,
};
use hangar_planner::Rule;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::runtime;
use crate::Target;

const STATEMENTS: [&str; 12] = [
    "CACHE TABLE t",
    "CACHE LAZY TABLE public.t OPTIONS ('replicas' = '2', priority = -1, files '*.parquet, 0*')",
    "CACHE LAZY SELECT x.a, s FROM t x WHERE x.a > 5 OPTIONS (replicas 1024);",
    "cache lazy select * from \"t\" -- all of it",
    "UNCACHE TABLE IF EXISTS t",
    "REFRESH TABLE t",
    "CREATE OR REPLACE EXTERNAL TABLE u STORED AS PARQUET LOCATION 'u' OPTIONS (heat = off)",
    "CREATE VIEW v (x) AS SELECT a FROM t",
    "DROP TABLE IF EXISTS u, v",
    "SET hangar.max_staleness = '1s'",
    "SHOW COLUMNS FROM t",
    "PREPARE p (INT) AS SELECT $1 + a FROM t",
];

const FILTERS: [&str; 6] = [
    "a >= -5 AND NOT (s = 'it''s')",
    "a BETWEEN 1 AND 2 + 3 OR \"s\" LIKE 'a\\%' ESCAPE '\\'",
    "a IN (1, 2.5, NULL) IS NOT TRUE",
    "CASE WHEN a::INT <> 0 THEN s || $$x$$ ELSE E'\\n' END < 'é'",
    "CAST(s AS DATE) > DATE '2026-01-01' - INTERVAL '1' DAY",
    "abs(a) /* the size */ IS DISTINCT FROM [1, 2][1]",
];

const WORDS: &str = "' '' \" \"\" ` \\ $ $$ $1 ? /* */ -- ; , . ( ) [ ] { } : - + * / % ~ ! = < \
    > @ # & | \0 \n 💥 X N U& LIMIT ORDER BY GROUP JOIN UNION DISTINCT OPTIONS EXPLAIN ANY \
    ILIKE SIMILAR TO AT TIME ZONE TIMESTAMP DECIMAL EXTRACT SUBSTRING TRIM STRUCT";

/// A session with one table and no node, so that statements change layouts and build nothing.
struct Lake {
    session: Session,
    runtime: Runtime,
    _folder: TempDir,
}

impl Lake {
    fn new() -> Self {
        let (runtime, folder) = (runtime(), TempDir::new().unwrap());
        let a: ArrayRef = Arc::new(Int64Array::from(vec![1, 7]));
        let s: ArrayRef = Arc::new(StringArray::from(vec!["a", "b"]));
        let rows = RecordBatch::try_from_iter([("a", a), ("s", s)]).unwrap();
        let file = folder.path().join("0.parquet");
        hangar_testkit::write_parquet(&file, &rows, 1).unwrap();
        let session = runtime.block_on(async {
            let control = ControlPlane::embedded(None).unwrap();
            let table = TableDef::new(file.to_str().unwrap());
            control.create_table("t", table).await.unwrap();
            let mut options = SessionOptions::default();
            options.allowed_locations = Some(Vec::new());
            options.limits.cache_patience = Duration::ZERO;
            Hangar::builder(control).build().session(options).unwrap()
        });
        Self {
            session,
            runtime,
            _folder: folder,
        }
    }

    /// Whether `work` succeeds, and the rule that it leaves, which is then removed.
    fn run<T>(&self, work: impl Future<Output = Result<T, SqlError>>) -> (bool, Option<Rule>) {
        let error = self.runtime.block_on(work).err();
        if let Some(error) = &error {
            // An internal error with no cause is a panic that was caught, or a fault of ours.
            assert!(
                error.kind() != ErrorKind::Internal || error.source().is_some(),
                "{error}"
            );
        }
        // With no node, a statement that waits for its chunks gives up.
        let succeeded = error.is_none_or(|error| error.kind() == ErrorKind::Unavailable);
        let control = self.session.hangar().control();
        let rule = control
            .state()
            .layouts
            .get("t")
            .map(|it| it.rules[0].clone());
        if rule.is_some() {
            assert!(succeeded, "a statement that failed left {rule:?}");
            self.runtime.block_on(control.uncache_table("t")).unwrap();
        }
        (succeeded, rule)
    }
}

pub struct Statements(Lake);

impl Statements {
    pub fn new() -> Self {
        Self(Lake::new())
    }
}

impl Target for Statements {
    fn seeds(&self) -> Vec<Vec<u8>> {
        STATEMENTS.map(Vec::from).into()
    }

    fn check(&self, input: &[u8]) -> bool {
        let (sql, session) = (&*String::from_utf8_lossy(input), &self.0.session);
        for part in split_statements(sql) {
            assert!(
                sql.contains(part) && split_statements(part).len() <= 1,
                "{part:?}"
            );
        }
        let keyword = first_keyword(sql);
        if ![Keyword::CACHE, Keyword::UNCACHE, Keyword::REFRESH].contains(&keyword) {
            // Others are only checked, so that no mutant touches a file or runs for ever.
            return self.0.run(session.prepare(sql)).0;
        }
        let (succeeded, rule) = self.0.run(session.sql(sql));
        assert_eq!(rule.is_some(), succeeded && keyword == Keyword::CACHE);
        if let Some(rule) = rule {
            let mut request = lazy_request(rule.filter.clone());
            (request.columns, request.files) = (rule.columns.clone(), rule.files.clone());
            (request.replicas, request.priority) = (rule.replicas, rule.priority);
            assert_eq!(self.0.run(session.cache(&request)).1, Some(rule));
        }
        succeeded
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}

/// The `WHERE` of `CACHE SELECT`, which is stored as text and read again by the coordinator.
pub struct Filters(Lake);

impl Filters {
    pub fn new() -> Self {
        Self(Lake::new())
    }
}

impl Target for Filters {
    fn seeds(&self) -> Vec<Vec<u8>> {
        FILTERS.map(Vec::from).into()
    }

    fn check(&self, input: &[u8]) -> bool {
        let (filter, session) = (&*String::from_utf8_lossy(input), &self.0.session);
        let request = lazy_request(Some(filter.to_owned()));
        if !self.0.run(session.cache(&request)).0 {
            return false;
        }
        // Under this alias no qualifier is dropped, so the two trees must be equal.
        let sql = format!("CACHE LAZY SELECT a FROM t AS unheard_of WHERE {filter}");
        let (_, rule) = self.0.run(async {
            let outcome = session.sql(&sql).await;
            // The statement is a level deeper than its filter.
            let is_deep = |error: &SqlError| error.kind() == ErrorKind::ResourceExhausted;
            assert!(outcome.as_ref().err().is_none_or(is_deep), "{outcome:?}");
            outcome
        });
        if let Some(stored) = rule.map(|rule| rule.filter.unwrap()) {
            assert_eq!(tree(&stored), tree(filter), "stored as {stored:?}");
        }
        true
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}

fn lazy_request(filter: Option<String>) -> CacheRequest {
    let mut request = CacheRequest::new("t");
    (request.lazy, request.filter) = (true, filter);
    request
}

fn tree(filter: &str) -> Expr {
    let parser = Parser::new(&GenericDialect).with_recursion_limit(1000);
    parser.try_with_sql(filter).unwrap().parse_expr().unwrap()
}

fn first_keyword(sql: &str) -> Keyword {
    let tokens = Tokenizer::new(&GenericDialect, sql).tokenize();
    let mut tokens = tokens.unwrap_or_default().into_iter();
    match tokens.find(|token| !matches!(token, Token::Whitespace(_) | Token::SemiColon)) {
        Some(Token::Word(word)) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}
