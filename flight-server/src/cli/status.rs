//! `hangar status` and `hangar workload`.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{ArrayRef, RecordBatch, StringArray};
use futures::StreamExt;
use hangar_planner::format_size;

use super::answer::Answer;
use super::output::{self, Format};
use super::remote::{Credentials, Remote};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print the node's own answer, as JSON
    #[arg(long, env = "HANGAR_JSON", value_parser = clap::builder::BoolishValueParser::new())]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(super) struct Target {
    /// Any node of the cluster
    #[arg(
        long,
        env = "HANGAR_SERVER",
        value_name = "URL",
        default_value = "grpc://127.0.0.1:50051"
    )]
    server: String,
    #[command(flatten)]
    credentials: Credentials,
}

impl Target {
    async fn connect(&self) -> Result<Remote> {
        Remote::connect(&self.server, &self.credentials).await
    }
}

pub(super) async fn workload(target: Target) -> Result<()> {
    let toml = target.connect().await?.act("workload").await?;
    Ok(io::stdout().write_all(&toml)?)
}

pub(super) async fn run(args: Args) -> Result<()> {
    let status = args.target.connect().await?.status().await?;
    let out = &mut io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string(&status)?)?);
    }

    let coordinator = status.coordinator.as_deref().unwrap_or("none");
    writeln!(
        out,
        "Hangar {}, plan {}, coordinator {coordinator}",
        status.version, status.cache_version
    )?;
    if let Some(outage) = &status.outage {
        writeln!(
            out,
            "The control plane is out of reach, so this may be old: {outage}"
        )?;
    }
    let nodes = status.nodes.iter().map(|node| {
        [
            node.id.to_string(),
            hangar_cluster::flight_location(&node.address),
            node.status.to_string(),
            node.cache_version.to_string(),
            format_size(node.used_bytes),
            format_size(node.capacity_bytes),
            node.version.clone().unwrap_or_default(),
        ]
    });
    table(
        [
            "node", "address", "status", "plan", "used", "capacity", "version",
        ],
        nodes.collect(),
        out,
    )
    .await?;
    let tables = status.tables.iter().map(|table| {
        let built = format!("{} of {}", table.built, table.splits);
        [
            table.name.clone(),
            table.location.clone(),
            built,
            format_size(table.bytes),
        ]
    });
    table(
        ["table", "location", "planned splits built", "size"],
        tables.collect(),
        out,
    )
    .await?;
    for node in &status.nodes {
        for (table, build) in &node.builds {
            if let Some(error) = &build.error {
                writeln!(out, "{table:?} on {}: {error}", node.id)?;
            }
        }
    }
    Ok(())
}

async fn table<const N: usize>(
    header: [&str; N],
    rows: Vec<[String; N]>,
    out: &mut dyn Write,
) -> Result<()> {
    let column = |index: usize| {
        Arc::new(StringArray::from_iter_values(
            rows.iter().map(|row| &row[index]),
        )) as ArrayRef
    };
    let batch = RecordBatch::try_from_iter(header.into_iter().zip((0..N).map(column)))?;
    let answer = Answer {
        schema: batch.schema(),
        batches: futures::stream::iter([Ok(batch)]).boxed(),
    };
    output::write(answer, Format::Table.into(), out)
        .await
        .map(drop)
}
