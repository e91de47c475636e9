//! JSON objects, one after another or in an array.
//!
//! Arrow's JSON reader is not used, because its inference passes numbers through doubles, and it
//! can neither skip a bad record nor keep a value of changing shape as text.

pub(crate) mod keys;
pub(crate) mod records;
pub(crate) mod scanner;
