//! One node from SQL to files and back, held to independent answers; and the benchmark command.

mod command;
mod differential;
mod freshness;
mod lakes;
mod parquet_testing;
mod plans;
mod support;
mod tpch;
