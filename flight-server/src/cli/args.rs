//! The flags that `sql` and `serve` share.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use hangar_datafusion::{Fill, SessionOptions};
use hangar_planner::parse_size;
use hangar_server::{NodeConfig, Token};
use humantime::parse_duration;

#[derive(Args)]
#[command(next_help_heading = "Cache")]
pub(super) struct CacheArgs {
    /// A table of any format: a file, a folder, a glob, or an s3://, gs://, az:// or https:// URL.
    /// Repeat it, or part several with `;`
    #[arg(long = "table", env = "HANGAR_TABLE", value_name = "NAME=LOCATION", value_delimiter = ';', value_parser = table)]
    pub(super) tables: Vec<(String, String)>,
    /// An Iceberg REST catalog, whose tables are then NAME.namespace.table. Its token comes from
    /// HANGAR_CATALOG_NAME_TOKEN, or its OAuth2 id:secret from HANGAR_CATALOG_NAME_CREDENTIAL.
    /// Repeat it, or part several with `;`
    #[arg(
        long = "catalog",
        env = "HANGAR_CATALOG",
        value_name = "NAME=URL",
        value_delimiter = ';'
    )]
    pub(super) catalogs: Vec<String>,
    /// The folder of cached chunks, which outlive the process there [default: a private folder under /dev/shm]
    #[arg(long, env = "HANGAR_CACHE_DIR", value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// The budget of --cache-dir, such as 512MB or 4GiB [default: half of what there is]
    #[arg(long, env = "HANGAR_MEMORY", value_name = "SIZE", value_parser = budget)]
    memory: Option<u64>,
    /// The folder of a second, larger tier
    #[arg(long, env = "HANGAR_DISK_DIR", value_name = "DIR", requires = "disk")]
    disk_dir: Option<PathBuf>,
    /// The budget of --disk-dir
    #[arg(long, env = "HANGAR_DISK", value_name = "SIZE", value_parser = budget, requires = "disk_dir")]
    disk: Option<u64>,
    /// How many splits are built at once [default: one for each core]
    #[arg(long, env = "HANGAR_BUILDERS", value_name = "N")]
    builders: Option<NonZeroUsize>,
    /// What is cached
    #[arg(long, env = "HANGAR_FILL", default_value = "on-read")]
    fill: FillArg,
}

#[derive(Clone, Copy, ValueEnum)]
enum FillArg {
    /// What the plan says, and what queries read while there is room
    OnRead,
    /// Only what the plan says
    Planned,
}

impl CacheArgs {
    pub(super) fn node(&self) -> Result<NodeConfig> {
        let mut node = NodeConfig::default();
        node.origins = Some(super::catalogs::origins(&self.catalogs)?);
        node.cache_dir.clone_from(&self.cache_dir);
        node.memory = self.memory;
        node.disk = self.disk_dir.clone().zip(self.disk);
        set(&mut node.builders, self.builders.map(usize::from));
        node.fill = match self.fill {
            FillArg::OnRead => Fill::OnRead,
            FillArg::Planned => Fill::Planned,
        };
        Ok(node)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Queries")]
pub(super) struct QueryArgs {
    /// The memory that queries share; sorts and aggregations spill past it [default: half of what there is]
    #[arg(long, env = "HANGAR_QUERY_MEMORY", value_name = "SIZE", value_parser = byte_count)]
    query_memory: Option<usize>,
    /// Where queries spill [default: the temporary folder]
    #[arg(long, env = "HANGAR_SPILL_DIR", value_name = "DIR")]
    spill_dir: Option<PathBuf>,
    /// The most that is spilled at one time [default: 100GiB]
    #[arg(long, env = "HANGAR_MAX_SPILL", value_name = "SIZE", value_parser = parse_size)]
    max_spill: Option<u64>,
    /// The longest statement or filter [default: 1MiB]
    #[arg(long, env = "HANGAR_MAX_SQL_BYTES", value_name = "SIZE", value_parser = byte_count)]
    max_sql_bytes: Option<usize>,
    /// The memory of the result cache; 0 turns it off [default: 256MiB]
    #[arg(long, env = "HANGAR_RESULT_CACHE", value_name = "SIZE", value_parser = byte_count)]
    result_cache: Option<usize>,
    /// The largest result that is kept [default: 16MiB]
    #[arg(long, env = "HANGAR_RESULT_ENTRY", value_name = "SIZE", value_parser = byte_count)]
    result_entry: Option<usize>,
    /// The longest that a result is kept [default: 24h]
    #[arg(long, env = "HANGAR_RESULT_RETENTION", value_name = "TIME", value_parser = parse_duration)]
    result_retention: Option<Duration>,
}

impl QueryArgs {
    pub(super) fn session(&self) -> SessionOptions {
        let mut session = SessionOptions::default();
        session.limits.query_memory = self.query_memory;
        session.limits.spill_dir.clone_from(&self.spill_dir);
        set(&mut session.limits.spill_bytes, self.max_spill);
        set(&mut session.limits.sql_bytes, self.max_sql_bytes);
        set(&mut session.results.budget_bytes, self.result_cache);
        set(&mut session.results.entry_bytes, self.result_entry);
        set(&mut session.results.max_retention, self.result_retention);
        session
    }
}

/// Overrides a library's default with a flag, if it was given.
pub(super) fn set<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

pub(super) fn byte_count(text: &str) -> Result<usize> {
    Ok(parse_size(text)?.try_into()?)
}

/// A time that is neither zero nor so long that adding it to a clock overflows.
pub(super) fn period(text: &str) -> Result<Duration> {
    let period = parse_duration(text)?;
    if period.is_zero() || period > Duration::from_secs(366 * 24 * 60 * 60) {
        bail!("it must be above zero, and at most a year");
    }
    Ok(period)
}

/// No chunk fits in less than a page, so such a number has lost its unit.
fn budget(text: &str) -> Result<u64> {
    match parse_size(text)? {
        bytes @ 1..4096 => bail!("{bytes} bytes hold nothing: give a unit, as in {bytes}GiB"),
        bytes => Ok(bytes),
    }
}

/// One of a list's values, without the spaces that people put around the separators.
pub(super) fn trimmed<T: FromStr>(text: &str) -> Result<T, T::Err> {
    text.trim().parse()
}

fn table(text: &str) -> Result<(String, String)> {
    let pair = text.split_once('=');
    match pair.map(|(name, location)| (name.trim(), location.trim())) {
        Some((name, location)) if !name.is_empty() && !location.is_empty() => {
            Ok((name.to_owned(), location.to_owned()))
        }
        _ => bail!("write NAME=LOCATION, as in trips=data/trips.parquet"),
    }
}

pub(super) fn read_token(flag: &str, path: Option<&Path>) -> Result<Option<Token>> {
    let read = |path: &Path| {
        let token = super::script::read(path).and_then(|text| Ok(Token::new(&text)?));
        token.with_context(|| format!("{flag} {}", path.display()))
    };
    path.map(read).transpose()
}
