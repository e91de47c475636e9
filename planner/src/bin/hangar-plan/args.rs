//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use hangar_planner::{Node, parse_size};

use crate::Result;

/// Sizes a Hangar cluster: which node would hold which row groups, and what is worth caching
#[derive(Parser)]
#[command(name = "hangar-plan", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Place tables on nodes
    Allocate(Allocate),
    /// Show the fill and heat of a saved plan, and what it leaves out
    Explain {
        /// A plan in JSON
        plan: PathBuf,
        #[command(flatten)]
        style: Style,
    },
    /// Show what moves between two saved plans
    Diff {
        /// The earlier plan
        old: PathBuf,
        /// The later plan
        new: PathBuf,
        #[command(flatten)]
        style: Style,
    },
    /// Print the layout that serves most of a workload within a budget
    Optimize(Optimize),
    /// Print the sizes of tables as JSON, for planning with --manifest
    Manifest(Tables),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Tables {
    /// A table: a file, folder, glob or URL, of any format that Hangar reads. Repeat for more
    #[arg(long, value_name = "NAME=LOCATION", env = "HANGAR_TABLE", value_delimiter = ';', value_parser = table)]
    pub table: Vec<(String, String)>,
    /// Tables saved by `hangar-plan manifest`
    #[arg(long, value_name = "FILE", env = "HANGAR_MANIFEST")]
    pub manifest: Option<PathBuf>,
}

#[derive(Args)]
pub struct Style {
    /// What to print
    #[arg(long, value_enum, default_value_t = Format::Table, env = "HANGAR_FORMAT", ignore_case = true)]
    pub format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Table,
    Json,
}

#[derive(Args)]
pub struct Allocate {
    #[command(flatten)]
    pub tables: Tables,
    /// A node and its capacity, such as a=4GiB or a=4GiB@east. Repeat for more
    #[arg(long, value_name = "ID=SIZE[@ZONE]", env = "HANGAR_NODE", value_parser = node, value_delimiter = ',')]
    pub node: Vec<Node>,
    /// A file that lists nodes
    #[arg(long, value_name = "FILE", env = "HANGAR_NODES")]
    pub nodes: Option<PathBuf>,
    /// A file of rules. Without it, every column of every table is wanted
    #[arg(long, value_name = "FILE", env = "HANGAR_LAYOUT")]
    pub layout: Option<PathBuf>,
    /// Holders of each split, where no rule says otherwise
    #[arg(long, value_name = "N", default_value_t = 1, env = "HANGAR_REPLICAS", value_parser = clap::value_parser!(u32).range(1..))]
    pub replicas: u32,
    /// The plan in force, of which as little as possible is moved
    #[arg(long, value_name = "PLAN", env = "HANGAR_PREVIOUS")]
    pub previous: Option<PathBuf>,
    /// A file of access counts, to spread hot splits and prefer them
    #[arg(long, value_name = "FILE", env = "HANGAR_WORKLOAD")]
    pub workload: Option<PathBuf>,
    /// How far a node's fill may be from the mean before splits move
    #[arg(long, value_name = "PERCENT", default_value = "5%", env = "HANGAR_TOLERANCE", value_parser = percent)]
    pub tolerance: f64,
    /// Only relieve nodes that are too full; do not move splits to fill a new one
    #[arg(long, env = "HANGAR_LEAST_MOVES")]
    pub least_moves: bool,
    /// Also save the plan, as JSON
    #[arg(short, long, value_name = "FILE", env = "HANGAR_OUTPUT")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Optimize {
    #[command(flatten)]
    pub tables: Tables,
    /// A file of access counts
    #[arg(long, value_name = "FILE", env = "HANGAR_WORKLOAD")]
    pub workload: PathBuf,
    /// Cached bytes for all tables, such as 64GiB
    #[arg(long, value_name = "SIZE", env = "HANGAR_BUDGET", value_parser = parse_size)]
    pub budget: u64,
    /// The layout in force: its explicit rules come first, and its heat rules stay unless beaten
    #[arg(long, value_name = "FILE", env = "HANGAR_LAYOUT")]
    pub layout: Option<PathBuf>,
    /// What loading a chunk costs, in reads of it. A cluster uses 1
    #[arg(long, value_name = "READS", default_value_t = 0.0, env = "HANGAR_LOAD_COST", value_parser = reads)]
    pub load_cost: f64,
    #[command(flatten)]
    pub style: Style,
}

fn pair<'a>(text: &'a str, form: &str) -> Result<(&'a str, &'a str)> {
    let pair = text
        .split_once('=')
        .map(|(name, value)| (name.trim(), value.trim()));
    pair.filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or(format!("write {form}"))
}

fn table(text: &str) -> Result<(String, String)> {
    let (name, location) = pair(text, "NAME=LOCATION, such as events=data/events/")?;
    Ok((name.to_owned(), location.to_owned()))
}

fn node(text: &str) -> Result<Node> {
    let (id, rest) = pair(text, "ID=SIZE, such as a=4GiB or a=1.5GB@east")?;
    let (size, zone) = rest
        .split_once('@')
        .map_or((rest, None), |(size, zone)| (size, Some(zone.trim())));
    if zone == Some("") {
        return Err("the zone after @ is empty".into());
    }
    let capacity = parse_size(size).map_err(|error| error.to_string())?;
    Ok(Node::new(id, capacity).with_zone(zone.map(str::to_owned)))
}

fn percent(text: &str) -> Result<f64> {
    let number = text
        .trim()
        .strip_suffix('%')
        .and_then(|number| number.trim().parse::<f64>().ok());
    let number = number.filter(|&number| number > 0.0 && number <= 100.0);
    number
        .map(|number| number / 100.0)
        .ok_or("write a percentage above 0% and up to 100%, such as 5%".into())
}

fn reads(text: &str) -> Result<f64> {
    let number = text
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|number| (0.0..1e15).contains(number));
    number.ok_or("write a number, zero or more".into())
}
