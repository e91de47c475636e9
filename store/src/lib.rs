//! Encoded Arrow column chunks in memory-mapped segments, filtered in place.
//!
//! A [`Chunk`] is one column of one row group, cut into blocks of [`BLOCK_ROWS`] rows that are
//! each encoded as suits their values. A [`Matcher`] narrows a block's [`Selection`] without
//! decoding it, and a [`ChunkReader`] decodes only the rows that are left. A [`Store`] keeps
//! chunks in mapped files under a byte budget.
//!
//! ```
//! use std::{ops::Bound, sync::Arc};
//! use arrow::{array::Int64Array, datatypes::DataType};
//! use hangar_store::{ChunkBuilder, Predicate, Selection};
//!
//! let mut builder = ChunkBuilder::new(DataType::Int64);
//! builder.push(&Int64Array::from_iter_values(0..100))?;
//! let chunk = builder.finish()?;
//!
//! let from_98 = Predicate::Range {
//!     lower: Bound::Included(Arc::new(Int64Array::from(vec![98]))),
//!     upper: Bound::Unbounded,
//! };
//! let chosen = chunk.matcher(&from_98)?.filter(0, Selection::all(100))?;
//! let values = chunk.reader().decode(0, &chosen)?;
//! assert_eq!(values.as_ref(), &Int64Array::from(vec![98, 99]));
//! # Ok::<(), hangar_store::StoreError>(())
//! ```
#![allow(unsafe_code)]

#[cfg(target_endian = "big")]
compile_error!("chunks are read in place, and their numbers are little-endian");

// The layers, lowest first. Each uses only those before it.
mod base;

mod simd;

mod selection;

mod encoding;

mod chunk;

mod filter;
mod segment;

mod store;

/// The Arrow whose arrays and types this crate takes and gives.
pub use arrow;
pub use base::BLOCK_ROWS;
pub use base::error::{Result, StoreError};
pub use base::key::{ChunkKey, Class, FileKey};
pub use chunk::{BlockBounds, Chunk, ChunkBuilder, ChunkReader, ChunkSummary, DistinctSketch};
pub use filter::{Matcher, Predicate, RowTest};
pub use selection::Selection;
// For hangar-compute, and for tests and benchmarks of each kernel. Not a promise.
#[doc(hidden)]
pub use simd::{Simd, prefetch};
pub use store::{
    ChangeFeed, ChunkInfo, Counters, Inserted, ReadOnlyStore, Refusal, Store, StoreConfig, Tier,
    TierUsage, Usage,
};
