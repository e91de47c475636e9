//! A progress bar for statements that wait for the cache to be built.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use hangar_planner::format_size;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::answer::Answer;
use super::engine::Engine;

const POLL: Duration = Duration::from_millis(150);
const TEMPLATE: &str = "{spinner} caching {prefix} {wide_bar} {pos}/{len} splits {msg} {elapsed}";

/// Runs a statement, under a bar if it caches and standard error is a terminal.
pub(super) async fn run(engine: &Engine, statement: &str) -> Result<Answer> {
    let answer = engine.sql(statement);
    if !std::io::stderr().is_terminal() || !builds_the_cache(statement) {
        return answer.await;
    }
    tokio::select! {
        answer = answer => answer,
        never = follow(engine) => match never {},
    }
}

fn builds_the_cache(statement: &str) -> bool {
    let tokens = Tokenizer::new(&GenericDialect {}, statement)
        .tokenize()
        .unwrap_or_default();
    match tokens
        .iter()
        .find(|token| !matches!(token, Token::Whitespace(_)))
    {
        Some(Token::Word(word)) => {
            ["CACHE", "REFRESH"].contains(&word.value.to_uppercase().as_str())
        }
        _ => false,
    }
}

async fn follow(engine: &Engine) -> std::convert::Infallible {
    tokio::time::sleep(POLL).await;
    let style =
        ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::no_length()
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    loop {
        let tables = engine
            .status()
            .await
            .map(|status| status.tables)
            .unwrap_or_default();
        let building: Vec<_> = tables.iter().filter(|table| table.pending > 0).collect();
        if !building.is_empty() {
            let names: Vec<_> = building.iter().map(|table| table.name.as_str()).collect();
            bar.set_prefix(names.join(", ").escape_debug().to_string());
            bar.set_length(building.iter().map(|table| table.splits).sum());
            bar.set_position(building.iter().map(|table| table.built).sum());
            bar.set_message(format_size(building.iter().map(|table| table.bytes).sum()));
        }
        bar.tick();
        tokio::time::sleep(POLL).await;
    }
}
