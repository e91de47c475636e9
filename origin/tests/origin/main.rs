//! Reads real files from disk and from servers on loopback.

mod clouds;
mod conformance;
mod damage;
mod folders;
mod freshness;
mod http;
mod iceberg;
mod ledger;
mod listing;
mod locations;
mod logical_types;
mod out_of_reach;
mod partitions;
mod reading;
mod s3;
mod schemas;
mod statistics;
mod support;
mod text;
mod web;
