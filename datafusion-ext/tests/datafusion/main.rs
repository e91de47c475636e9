//! Tests of the table provider and the session that need no running node.

mod accelerated;
mod claims;
mod cluster;
mod fills;
mod fixture;
mod joins;
mod random_rows;
mod scans;
mod sql;
