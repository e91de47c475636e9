//! Queries a running cluster from a DataFusion program that holds no cache.
//!
//! ```text
//! cargo run --release --example connected -- http://127.0.0.1:2379 "SELECT count(*) FROM trips"
//! ```
//!
//! Filters and aggregates run on the nodes that hold the chunks. `HANGAR_TOKEN` gives the token,
//! if the cluster has one.

use datafusion::prelude::SessionContext;
use hangar_datafusion::{EtcdConfig, Hangar, PeerOptions};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [etcd, sql] = arguments.as_slice() else {
        return Err("usage: connected ETCD_URL SQL".into());
    };
    let mut peers = PeerOptions::default();
    peers.token = std::env::var("HANGAR_TOKEN").ok();

    let hangar = Hangar::connect(EtcdConfig::new([etcd.clone()]), peers).await?;
    let context = SessionContext::new();
    hangar.attach(&context)?;

    context.sql(sql).await?.show().await?;
    Ok(())
}
