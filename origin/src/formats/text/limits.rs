//! What a text file may ask of a node. Each is well above what real files need.

pub(super) const MAX_RECORD_BYTES: usize = 64 << 20;
/// A spreadsheet has at most 16,384.
pub(super) const MAX_COLUMNS: usize = 20_000;
pub(super) const MAX_NESTING: usize = 200;

/// A compressed file may grow to this many times its size, and `FREE_EXPANSION` more.
pub(super) const MAX_EXPANSION: u64 = 500;
pub(super) const FREE_EXPANSION: u64 = 64 << 20;

/// Values below this depth are kept as JSON text, since Arrow's readers limit the depth of types.
pub(super) const MAX_TYPED_DEPTH: usize = 16;
/// A column with more keys than this is a map in disguise, and is kept as JSON text.
pub(super) const MAX_TYPED_KEYS: usize = 1000;
