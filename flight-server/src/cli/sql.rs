//! `hangar sql`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use hangar_datafusion::split_statements;
use tempfile::NamedTempFile;

use super::args::{CacheArgs, QueryArgs};
use super::engine::Engine;
use super::output::{Format, Style, Width};
use super::remote::{Credentials, Remote};
use super::signals::Signals;
use super::statement::print;
use super::{note, script, shell};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Statements to run. Without -c or -f they are read from a shell, or from standard input
    #[arg(
        short,
        long = "command",
        env = "HANGAR_COMMAND",
        value_name = "SQL",
        allow_hyphen_values = true
    )]
    commands: Vec<String>,
    /// A file of statements, run after those of -c
    #[arg(short, long = "file", env = "HANGAR_FILE", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// How to print results. By default it is table, unless -o ends in .parquet or .arrow
    #[arg(long, env = "HANGAR_FORMAT")]
    format: Option<Format>,
    /// Fit tables to this many characters a line, or 0 for any. By default, the terminal's width
    #[arg(long, env = "HANGAR_MAX_WIDTH", value_name = "N")]
    max_width: Option<usize>,
    /// Write results to this file, which is replaced only if every statement succeeds
    #[arg(short, long, env = "HANGAR_OUTPUT", value_name = "FILE")]
    output: Option<PathBuf>,
    /// Run on this server, such as grpc://127.0.0.1:50051, and not on an embedded node
    #[arg(long, env = "HANGAR_SERVER", value_name = "URL")]
    server: Option<String>,
    #[command(flatten)]
    credentials: Credentials,
    #[command(flatten)]
    cache: CacheArgs,
    #[command(flatten)]
    queries: QueryArgs,
}

/// Statements, and the file that they came from.
type Script = (Option<PathBuf>, String);

pub(super) async fn run(args: Args) -> Result<()> {
    let mut scripts: Vec<Script> = args
        .commands
        .iter()
        .map(|sql| (None, sql.clone()))
        .collect();
    for file in &args.files {
        scripts.push((Some(file.clone()), script::read(file)?));
    }
    if scripts.is_empty() && !io::stdin().is_terminal() {
        scripts.push((None, script::read(Path::new("-"))?));
    }

    let style = style(&args, scripts.is_empty())?;
    let mut signals = Signals::listen()?;
    let destination = Destination::open(args.output.as_deref(), scripts.is_empty())?;
    let engine = signals.guard(start(&args)).await?;
    let mut out = BufWriter::with_capacity(1 << 16, destination.writer());
    if style.format == Format::Excel {
        out.write_all("\u{feff}".as_bytes())?;
    }
    let outcome = if scripts.is_empty() {
        shell::run(&engine, style, &mut out, &mut signals).await
    } else {
        signals
            .guard(run_scripts(&engine, &scripts, style, &mut out))
            .await
    };
    drop(out);
    engine.close().await;
    outcome?;
    destination.commit()
}

fn style(args: &Args, is_shell: bool) -> Result<Style> {
    let file = args
        .output
        .as_deref()
        .filter(|path| *path != Path::new("-"));
    let extension = file
        .and_then(Path::extension)
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let format = args.format.unwrap_or_else(|| match &*extension {
        "parquet" => Format::Parquet,
        "arrow" => Format::Arrow,
        "csv" | "json" => {
            note(format_args!(
                "writing a table; for {0}, add --format {0}",
                extension
            ));
            Format::Table
        }
        _ => Format::Table,
    });
    let is_on_terminal = file.is_none() && io::stdout().is_terminal();
    if format.is_binary() && (is_shell || is_on_terminal) {
        bail!("a Parquet or Arrow file holds one result: give -c or -f, and -o FILE");
    }
    let width = match args.max_width {
        None if is_on_terminal => Width::OfTerminal,
        None | Some(0) => Width::Any,
        Some(width) => Width::AtMost(width),
    };
    Ok(Style { format, width })
}

async fn start(args: &Args) -> Result<Engine> {
    let tables = &args.cache.tables;
    let Some(url) = &args.server else {
        return Engine::embedded(args.cache.node()?, args.queries.session(), tables).await;
    };
    if !args.cache.catalogs.is_empty() {
        bail!("--catalog is for an embedded node; with --server, give it to `hangar serve`");
    }
    if !tables.is_empty() {
        bail!("--table is for an embedded node; with --server, use CREATE EXTERNAL TABLE");
    }
    Ok(Engine::Remote(Box::new(
        Remote::connect(url, &args.credentials).await?,
    )))
}

/// Stops at the first statement that fails.
async fn run_scripts(
    engine: &Engine,
    scripts: &[Script],
    style: Style,
    out: &mut dyn Write,
) -> Result<()> {
    let counts = scripts.iter().map(|(_, text)| split_statements(text).len());
    let mut left: usize = counts.sum();
    if style.format.is_binary() && left == 0 {
        bail!("there is no statement to write the rows of");
    }
    for (file, text) in scripts {
        for statement in split_statements(text) {
            left -= 1;
            let outcome = match style.format.is_binary() && left > 0 {
                true => print(engine, statement, Format::Table.into(), &mut io::stderr()).await,
                false => print(engine, statement, style, out).await,
            };
            let Some(file) = file else {
                outcome?;
                continue;
            };
            outcome.with_context(|| {
                let offset = statement
                    .as_ptr()
                    .addr()
                    .saturating_sub(text.as_ptr().addr());
                let line = text
                    .bytes()
                    .take(offset)
                    .filter(|&byte| byte == b'\n')
                    .count()
                    + 1;
                format!("{}, statement at line {line}", file.display())
            })?;
        }
    }
    Ok(())
}

enum Destination {
    Stdout,
    /// A pipe, a device, or the file that a shell writes as it goes.
    Direct(File),
    Staged(NamedTempFile, PathBuf),
}

impl Destination {
    fn open(path: Option<&Path>, interactive: bool) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::Stdout);
        };
        let open = || -> io::Result<Self> {
            // Follows a link, so that its target is what gets replaced.
            let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let existing = path.metadata().ok();
            if interactive || existing.as_ref().is_some_and(|it| !it.is_file()) {
                return File::create(path).map(Self::Direct);
            }
            let usual = std::fs::Permissions::from_mode(0o666);
            let staged = tempfile::Builder::new()
                .permissions(existing.map_or(usual, |it| it.permissions()))
                .tempfile_in(target.parent().unwrap_or(&target));
            // The error would name the temporary file.
            Ok(Self::Staged(staged.map_err(|error| error.kind())?, target))
        };
        open().with_context(|| format!("cannot write {}", path.display()))
    }

    fn writer(&self) -> Box<dyn Write + '_> {
        match self {
            Self::Stdout => Box::new(io::stdout()),
            Self::Direct(file) => Box::new(file),
            Self::Staged(file, _) => Box::new(file.as_file()),
        }
    }

    fn commit(self) -> Result<()> {
        if let Self::Staged(file, path) = self {
            file.persist(&path)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }
}
