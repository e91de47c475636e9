//! Chunks and stores, through the public API.

mod arrays;
mod budget;
mod damage;
mod encodings;
mod filters;
mod fixture;
mod folders;
mod support;
mod tiers;
