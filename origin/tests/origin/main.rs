//! Reads real files from disk and from servers on loopback.

mod clouds;
mod conformance;
mod damage;
mod freshness;
mod http;
mod ledger;
mod listing;
mod locations;
mod partitions;
mod reading;
mod s3;
mod schemas;
mod statistics;
mod support;
mod web;
