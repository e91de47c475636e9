//! Adds a cache, held in this process, to an existing `SessionContext`.
//!
//! ```text
//! cargo run --release --example embedded
//! ```

use datafusion::prelude::SessionContext;
use hangar_datafusion::CacheRequest;
use hangar_server::{Node, NodeConfig};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    // A program with a context, a table of its own, and some Parquet.
    let context = SessionContext::new();
    let folder = tempfile::tempdir()?;
    let trips = format!("{}/", folder.path().display());
    for sql in [
        "CREATE TABLE zones (id BIGINT, name TEXT) AS VALUES (0, 'airport'), (1, 'harbour')",
        &format!(
            "COPY (SELECT value % 2 AS zone, value % 50 AS fare FROM range(100000)) \
             TO '{trips}' STORED AS PARQUET"
        ),
    ] {
        context.sql(sql).await?.collect().await?;
    }

    // These four lines are all that Hangar needs.
    let node = Node::start(NodeConfig::default()).await?;
    let session = node.hangar().attach(&context)?;
    session.create_table("trips", &trips).await?;
    let cached = session.cache(&CacheRequest::new("trips")).await?;
    println!("cached {} chunks in {} bytes", cached.chunks, cached.bytes);

    // The context now reads `trips` from the cache, in SQL and in DataFrames alike.
    let fares = "SELECT name, sum(fare) FROM trips JOIN zones ON zone = id GROUP BY name";
    context.sql(fares).await?.show().await?;
    let chunks = context.table("hangar.chunks").await?;
    chunks
        .select_columns(&["column_name", "encoding", "bytes", "hits"])?
        .show()
        .await?;

    node.shutdown().await;
    Ok(())
}
