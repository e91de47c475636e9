pub mod chunk;
pub mod gossip;
pub mod peer;
pub mod plan;
pub mod planning;
pub mod segment;
pub mod sql;
pub mod state;
pub mod text;
pub mod ticket;

mod columns;

use std::path::Path;

use tokio::runtime::{Builder, Runtime};

/// A file of `testdata/`.
fn fixture(name: &str) -> Vec<u8> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata");
    std::fs::read(path.join(name)).unwrap_or_else(|error| panic!("testdata/{name}: {error}"))
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}
