//! Parses the command line, sets up logs and runtimes, and turns a failure into a message.

mod answer;
mod args;
mod binary;
mod catalogs;
#[cfg(feature = "etcd")]
mod cluster;
mod complete;
mod demo;
mod engine;
mod fit;
mod json;
mod logs;
mod output;
mod progress;
mod remote;
mod script;
mod serve;
mod shell;
mod signals;
mod sql;
mod statement;
mod status;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use self::signals::Interrupted;

/// Room for planning a statement at the limit of nesting.
const STACK_BYTES: usize = 16 << 20;

/// A distributed columnar cache for Parquet, queried with SQL and Arrow Flight.
#[derive(Parser)]
#[command(name = "hangar", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logs: logs::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Make data, cache it, and show a query cold and warm with its plan
    Demo(demo::Args),
    /// Run SQL on an embedded node, or on a server
    Sql(Box<sql::Args>),
    /// Run a node, and serve Arrow Flight and Flight SQL
    Serve(Box<serve::Args>),
    /// Show the nodes and tables of a server's cluster
    Status(status::Args),
    /// Print what a cluster's queries have read lately, for `hangar-plan optimize`
    Workload(status::Target),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

pub(crate) fn main() -> ExitCode {
    let Cli { command, logs } = Cli::parse();
    let started = logs.start(matches!(command, Command::Serve(_)));
    let Err(error) = started.and_then(|()| run(command)) else {
        return ExitCode::SUCCESS;
    };
    let reader_left = |cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe;
    if error.downcast_ref().is_some_and(reader_left) {
        return ExitCode::SUCCESS;
    }
    if logs.takes_errors() {
        tracing::error!("{}", explain(&error));
    } else {
        report(&error);
    }
    ExitCode::from(error.downcast_ref().map_or(1, Interrupted::exit_code))
}

fn run(command: Command) -> Result<()> {
    let queries = runtime("hangar-query")?;
    let outcome = match command {
        Command::Demo(args) => queries.block_on(demo::run(args)),
        Command::Sql(args) => queries.block_on(sql::run(*args)),
        Command::Status(args) => queries.block_on(status::run(args)),
        Command::Workload(target) => queries.block_on(status::workload(target)),
        Command::Serve(args) => {
            let connections = runtime("hangar-io")?;
            let outcome = connections.block_on(serve::run(*args, queries.handle().clone()));
            connections.shutdown_background();
            outcome
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "hangar", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    };
    // A thread may still be waiting for a line of input.
    queries.shutdown_background();
    outcome
}

fn runtime(name: &str) -> Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder
        .enable_all()
        .thread_name(name)
        .thread_stack_size(STACK_BYTES);
    builder.build().context("cannot start threads")
}

fn report(error: &anyhow::Error) {
    note(format_args!("error: {}", explain(error)));
}

/// An error and its causes, but not a cause that its text already holds.
fn explain(error: &anyhow::Error) -> String {
    let mut message = error.to_string();
    // The text of an `SqlError` is whole; what lies below it says the same in other words.
    let explained = error
        .chain()
        .take_while(|error| !error.is::<hangar_datafusion::SqlError>());
    for cause in explained
        .filter_map(std::error::Error::source)
        .map(ToString::to_string)
    {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    message
}

/// Writes a line for the person at the terminal. That nobody is listening is no failure.
fn note(line: impl std::fmt::Display) {
    drop(writeln!(io::stderr(), "{line}"));
}
