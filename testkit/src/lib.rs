//! Data, servers and comparisons that Hangar's tests, benchmarks and drills share.
//!
//! ```
//! use hangar_testkit::answers::{Cell, compare_rows};
//!
//! // Answers are compared by value, whatever their types and order.
//! let decimals = vec![vec![Cell::Exact("1.50".into())], vec![Cell::Null]];
//! let floats = vec![vec![Cell::Null], vec![Cell::Float(1.5)]];
//! compare_rows(decimals, floats)?;
//! # anyhow::Ok(())
//! ```

pub mod answers;
mod client;
mod etcd;
mod files;
mod gate;
pub mod lakes;
mod order;
mod ports;
pub mod process;
pub mod release;
mod s3;
mod serve;
mod signal;
pub mod tpch;
mod wait;

pub use client::{Client, Connection};
pub use etcd::EtcdServer;
pub use files::{parquet_test_files, write_parquet};
pub use gate::Gate;
pub use ports::free_port;
pub use s3::{Fault, S3Server};
pub use serve::{Launch, Serve};
pub use wait::{PATIENCE, eventually};
