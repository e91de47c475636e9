//! The interactive shell of `hangar sql`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hangar_datafusion::split_finished_statements;
use rustyline::error::ReadlineError;
use rustyline::history::{FileHistory, History};
use rustyline::{Behavior, CompletionType, Config, Editor};
use tokio::sync::mpsc;

use super::complete::{Completion, gather};
use super::engine::Engine;
use super::output::{Style, Width};
use super::signals::{Interrupted, Signals};
use super::statement::print;
use super::{note, report};

const HELP: &str = "End a statement with ;  Tab completes, Ctrl-C cancels, and Ctrl-D leaves.
  \\d          list the tables
  \\d TABLE    list its columns
  \\w          show wide results whole, or fit them again
  \\q          leave
  SELECT * FROM 'data/trips.csv' LIMIT 10;
  CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'data/';
  CACHE TABLE t;";
/// How long Tab waits for names. It then offers those that have come.
const PATIENCE: Duration = Duration::from_secs(3);
const TABLES: &str = "SELECT * FROM hangar.tables ORDER BY table_name;";

pub(super) async fn run(
    engine: &Engine,
    mut style: Style,
    out: &mut dyn Write,
    signals: &mut Signals,
) -> Result<()> {
    let mut prompt = Prompt::open()?;
    note(format_args!(
        "Hangar {}. Type \\? for help.",
        env!("CARGO_PKG_VERSION")
    ));
    let (mut typed, mut other_width) = (String::new(), Width::Any);
    loop {
        let line = match signals.guard(prompt.read(engine, &typed)).await? {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => {
                typed.clear();
                continue;
            }
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error).context("cannot read from the terminal"),
        };
        match (typed.is_empty(), line.trim().trim_end_matches(';')) {
            (true, "\\q" | "quit" | "exit") => return Ok(()),
            (true, "\\w") => std::mem::swap(&mut style.width, &mut other_width),
            (true, "\\d") => typed.push_str(TABLES),
            (true, command) if command.starts_with("\\d ") => {
                typed = format!("DESCRIBE {};", &command[3..])
            }
            (true, command) if command.starts_with('\\') || command == "help" => note(HELP),
            _ => typed.extend([&line, "\n"]),
        }

        let (statements, rest) = split_finished_statements(&typed);
        for statement in &statements {
            prompt.remember(statement);
        }
        let mut rest = rest.to_owned();
        for statement in statements {
            let started = Instant::now();
            match signals.guard(print(engine, statement, style, out)).await {
                Ok(rows) => note(summary(rows, started)),
                Err(error) if error.downcast_ref() == Some(&Interrupted::Terminated) => {
                    return Err(error);
                }
                Err(error) => {
                    drop(out.flush());
                    report(&error);
                    rest.clear();
                    break;
                }
            }
        }
        typed = rest;
    }
}

fn summary(rows: Option<usize>, started: Instant) -> String {
    let elapsed = started.elapsed();
    match rows {
        None => format!("Done in {elapsed:.1?}"),
        Some(1) => format!("1 row in {elapsed:.1?}"),
        Some(rows) => format!("{rows} rows in {elapsed:.1?}"),
    }
}

struct Prompt {
    history: FileHistory,
    file: Option<PathBuf>,
}

impl Prompt {
    fn open() -> Result<Self> {
        let mut history = FileHistory::new();
        history.set_max_len(1000)?;
        let file = std::env::var_os("HANGAR_HISTORY").map(PathBuf::from);
        let file = file.or_else(|| Some(std::env::home_dir()?.join(".hangar_history")));
        if let Some(file) = &file {
            // There is none on the first run.
            drop(history.load(file));
        }
        Ok(Self { history, file })
    }

    /// Waits on a thread of its own, so that a signal can still end the shell.
    async fn read(&mut self, engine: &Engine, earlier: &str) -> Result<rustyline::Result<String>> {
        let (questions, mut asked) = mpsc::channel(1);
        let (continuing, earlier) = (!earlier.is_empty(), earlier.to_owned());
        let history = std::mem::take(&mut self.history);
        let reading = tokio::task::spawn_blocking(move || {
            // An editor takes over SIGINT for as long as it lives, so each line gets its own.
            let config = Config::builder().behavior(Behavior::PreferTerm);
            let config = config.completion_type(CompletionType::List).build();
            let mut editor = Editor::with_history(config, history)?;
            editor.set_helper(Some(Completion { earlier, questions }));
            let line = editor.readline(if continuing { "     -> " } else { "hangar> " });
            rustyline::Result::Ok((std::mem::take(editor.history_mut()), line))
        });
        // The questions end with the editor.
        while let Some((statement, reply)) = asked.recv().await {
            let mut names = BTreeSet::new();
            let _ = tokio::time::timeout(PATIENCE, gather(engine, &statement, &mut names)).await;
            drop(reply.send(names));
        }
        let (history, line) = reading.await?.context("cannot use the terminal")?;
        self.history = history;
        Ok(line)
    }

    fn remember(&mut self, statement: &str) {
        let added = self.history.add(&format!("{statement};"));
        if let (Ok(true), Some(file)) = (added, &self.file)
            && let Err(error) = self.history.append(file)
        {
            note(format_args!(
                "history is not saved to {}: {error}",
                file.display()
            ));
            self.file = None;
        }
    }
}
