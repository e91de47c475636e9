//! Data, servers and comparisons that Hangar's tests and benchmarks share.

pub mod answers;
mod files;
pub mod lakes;
mod s3;
pub mod tpch;

pub use files::{parquet_test_files, write_parquet};
pub use s3::{Fault, S3Server};
