//! Tests of nodes, servers and clusters.

mod harness;
mod node;
