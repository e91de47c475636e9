//! Sessions and the result cache, on a process that holds no chunks.

mod attached;
pub mod fixture;
mod folders;
mod functions;
mod guards;
mod insert;
mod limits;
mod names;
mod parsing;
mod plans;
mod prepared;
mod relational;
mod results;
mod results_random;
mod results_shared;
mod statements;
mod text;
