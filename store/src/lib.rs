//! Encoded Arrow column chunks in memory-mapped segments, filtered in place.
