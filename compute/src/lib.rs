//! The hash tables and inner loops of Hangar's query operators, on Arrow arrays.
//!
//! They are a crate of their own so that they compile without DataFusion. Only `hangar-datafusion`
//! uses them, and nothing here is promised to other programs.
//!
//! ```
//! use std::sync::Arc;
//! use arrow::{array::StringViewArray, datatypes::DataType};
//! use hangar_compute::{Groups, KeyLayout};
//!
//! let layout = KeyLayout::new([DataType::Utf8View]).unwrap();
//! let (mut groups, mut ids) = (Groups::new(&layout), Vec::new());
//! groups.assign(&[Arc::new(StringViewArray::from(vec!["b", "a", "b"]))], &mut ids)?;
//! assert_eq!(ids, [0, 1, 0]);
//! # Ok::<(), arrow::error::ArrowError>(())
//! ```

// The layers, lowest first. Each uses only those before it.
mod lanes;

mod conversions;
mod decimals;
mod few_groups;
mod keys;
mod running;
mod runs;

mod join;

#[doc(hidden)]
pub use self::{
    conversions::{ascii_lengths, can_widen, positions, widened},
    decimals::{Arithmetic, narrow_decimals},
    few_groups::FewGroups,
    join::JoinIndex,
    keys::{Groups, KeyLayout, KeyRows, NO_GROUP, decoded},
    running::{Reach, Running, WindowFunction},
    runs::Runs,
};
