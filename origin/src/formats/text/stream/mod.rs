//! A file's bytes as UTF-8 text. Every offset in a survey counts the bytes of that text.

pub(super) mod cursors;
pub(super) mod encoding;
pub(super) mod reader;
pub(super) mod unpack;
