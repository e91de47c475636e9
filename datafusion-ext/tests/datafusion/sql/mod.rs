//! Sessions and the result cache, on a process that holds no chunks.

mod attached;
pub mod fixture;
mod guards;
mod insert;
mod limits;
mod parsing;
mod prepared;
mod results;
mod results_random;
mod results_shared;
mod statements;
