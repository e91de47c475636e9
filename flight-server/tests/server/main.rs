//! Tests of nodes, servers and clusters.

mod cli;
mod cluster;
mod flight_sql;
mod formats;
mod harness;
mod limits;
mod node;
mod protocol;
mod release;
mod security;
mod serve;
mod served;
mod sessions;
mod sql;
mod tickets;
mod web;
mod wire;
