//! Several nodes in one process, which talk over loopback.

mod data;
mod doubts;
mod faults;
mod harness;
mod peers;
mod placement;
mod port;
mod queries;
