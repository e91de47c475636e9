//! Where logs go, and in what form.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tracing_subscriber::EnvFilter;

#[derive(clap::Args)]
#[group(id = "logs")]
#[command(next_help_heading = "Logs")]
pub(super) struct Args {
    /// Which logs to write to standard error, such as `debug` or `warn,hangar_server=debug`
    #[arg(long, global = true, env = "HANGAR_LOG", value_name = "FILTER")]
    log: Option<String>,
    /// How to write them
    #[arg(
        long,
        global = true,
        env = "HANGAR_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    log_format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    pub(super) fn start(&self, serving: bool) -> Result<()> {
        let filter = self.log.as_deref().unwrap_or(match serving {
            true => "warn,hangar=info",
            false => "error,hangar=warn",
        });
        let filter = EnvFilter::try_new(filter)
            .with_context(|| format!("--log {filter:?} is not a filter"))?;
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .log_internal_errors(false);
        match self.log_format {
            Format::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Format::Json => {
                logs.json().flatten_event(true).init();
                std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "a task panicked")));
            }
        }
        Ok(())
    }

    /// Whether the error that ends the program belongs in the log: a collector of JSON would drop
    /// a plain line.
    pub(super) fn takes_errors(&self) -> bool {
        self.log_format == Format::Json
            && tracing::enabled!(target: "hangar::cli", tracing::Level::ERROR)
    }
}
