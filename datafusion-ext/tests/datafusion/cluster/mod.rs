//! Several nodes in one process, which talk over loopback.

mod data;
mod doubts;
mod expressions;
mod faults;
mod folders;
mod harness;
#[path = "../../../../origin/tests/origin/ledger.rs"]
mod ledger;
mod masks;
mod peers;
mod placement;
mod port;
mod queries;
mod relational;
