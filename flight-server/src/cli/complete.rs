//! What Tab offers in the shell: tables, columns and keywords, and within quotes, files.

use std::collections::BTreeSet;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::utils::quote_identifier;
use futures::TryStreamExt;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use tokio::sync::{mpsc, oneshot};

use super::engine::Engine;

const TABLES: &str =
    "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'";
/// Until a statement names a table, the columns of this many are offered.
const MAX_GUESSED_TABLES: usize = 16;
const KEYWORDS: &str = "CACHE CREATE DESCRIBE DISTINCT EXPLAIN EXTERNAL FROM GROUP HAVING JOIN \
    LIMIT LOCATION ORDER SELECT STORED TABLE UNCACHE WHERE";

/// The statement so far, and where to send the names that it could use.
pub(super) type Question = (String, oneshot::Sender<BTreeSet<String>>);

/// It runs on the editor's thread, and asks the shell for names only when Tab is pressed.
pub(super) struct Completion {
    /// The lines of the statement before this one.
    pub earlier: String,
    pub questions: mpsc::Sender<Question>,
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = &line[..at];
        let is_within = |quote: char| before.matches(quote).count() % 2 == 1;
        if is_within('\'') {
            return FilenameCompleter::new().complete_path(line, at);
        }
        let start = match before.rfind('"').filter(|_| is_within('"')) {
            Some(quote) => quote,
            None => before.trim_end_matches(is_in_word).len(),
        };
        let typed = before[start..].trim_start_matches('"').to_lowercase();
        let (reply, names) = oneshot::channel();
        drop(
            self.questions
                .blocking_send((format!("{}{line}", self.earlier), reply)),
        );
        let names = names.blocking_recv().unwrap_or_default();

        let is_offered = |name: &&str| {
            name.to_lowercase().starts_with(&typed) && !name.contains(char::is_control)
        };
        let names = names.iter().map(String::as_str).filter(is_offered);
        let mut offers: Vec<String> = names.map(|name| quote_identifier(name).into()).collect();
        if offers.is_empty() && !typed.is_empty() {
            offers.extend(KEYWORDS.split(' ').filter(is_offered).map(String::from));
        }
        let pair = |text: String| Pair {
            display: text.clone(),
            replacement: text,
        };
        Ok((start, offers.into_iter().map(pair).collect()))
    }
}

impl Hinter for Completion {
    type Hint = String;
}

impl Highlighter for Completion {}
impl Validator for Completion {}
impl Helper for Completion {}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Adds the tables to `names`, and then the columns of those that `statement` reads.
pub(super) async fn gather(engine: &Engine, statement: &str, names: &mut BTreeSet<String>) {
    let tables = first_column(engine, TABLES).await.unwrap_or_default();
    names.extend(tables.iter().cloned());
    let lower = statement.to_lowercase();
    let is_named = |table: &&String| {
        let table = table.to_lowercase();
        lower.split(|c| !is_in_word(c)).any(|word| word == table)
            || lower.contains(&format!("\"{table}\""))
    };
    let quoted = |table: &String| format!("\"{}\"", table.replace('"', "\"\""));
    let mut sources: Vec<_> = tables.iter().filter(is_named).map(quoted).collect();
    let parts = Vec::from_iter(statement.split('\''));
    for pair in parts.chunks_exact(2) {
        let before = pair[0].trim_end().to_lowercase();
        if before.ends_with("from") || before.ends_with("join") {
            sources.push(format!("'{}'", pair[1]));
        }
    }
    if sources.is_empty() {
        sources.extend(tables.iter().take(MAX_GUESSED_TABLES).map(quoted));
    }
    for source in sources {
        names.extend(
            first_column(engine, &format!("DESCRIBE {source}"))
                .await
                .unwrap_or_default(),
        );
    }
}

async fn first_column(engine: &Engine, sql: &str) -> anyhow::Result<Vec<String>> {
    let (mut answer, mut texts) = (engine.sql(sql).await?, Vec::new());
    while let Some(batch) = answer.batches.try_next().await? {
        if let Some(column) = batch.columns().first() {
            let column = cast(column, &DataType::Utf8)?;
            texts.extend(column.as_string::<i32>().iter().flatten().map(String::from));
        }
    }
    Ok(texts)
}
