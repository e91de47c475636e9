//! Parses the command line, sets up logs and runtimes, and turns a failure into a message.

mod args;
#[cfg(feature = "etcd")]
mod cluster;
mod demo;
mod engine;
mod json;
mod output;
mod progress;
mod remote;
mod script;
mod serve;
mod shell;
mod signals;
mod sql;
mod status;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::EnvFilter;

use self::signals::Interrupted;

/// Room for planning a statement at the limit of nesting.
const STACK_BYTES: usize = 16 << 20;

/// A distributed columnar cache for Parquet, queried with SQL and Arrow Flight.
#[derive(Parser)]
#[command(name = "hangar", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Which logs to write to standard error, such as `debug` or `warn,hangar_server=debug`
    #[arg(
        long,
        global = true,
        env = "HANGAR_LOG",
        value_name = "FILTER",
        help_heading = "Logs"
    )]
    log: Option<String>,
    /// How to write them
    #[arg(
        long,
        global = true,
        env = "HANGAR_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        help_heading = "Logs"
    )]
    log_format: LogFormat,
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

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub(crate) fn main() -> ExitCode {
    let Err(error) = run(Cli::parse()) else {
        return ExitCode::SUCCESS;
    };
    let reader_left = |cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe;
    if error.downcast_ref().is_some_and(reader_left) {
        return ExitCode::SUCCESS;
    }
    report(&error);
    ExitCode::from(error.downcast_ref().map_or(1, Interrupted::exit_code))
}

fn run(cli: Cli) -> Result<()> {
    let serving = matches!(cli.command, Command::Serve(_));
    let usual = if serving {
        "warn,hangar=info"
    } else {
        "error,hangar=warn"
    };
    start_logs(cli.log.as_deref().unwrap_or(usual), cli.log_format)?;

    let queries = runtime("hangar-query")?;
    let outcome = match cli.command {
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

fn start_logs(filter: &str, format: LogFormat) -> Result<()> {
    let filter =
        EnvFilter::try_new(filter).with_context(|| format!("--log {filter:?} is not a filter"))?;
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => {
            logs.json().flatten_event(true).init();
            std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "a task panicked")));
        }
    }
    Ok(())
}

/// Prints an error and its causes, but not a cause that its text already holds.
fn report(error: &anyhow::Error) {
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
    note(format_args!("error: {message}"));
}

/// Writes a line for the person at the terminal. That nobody is listening is no failure.
fn note(line: impl std::fmt::Display) {
    drop(writeln!(io::stderr(), "{line}"));
}
