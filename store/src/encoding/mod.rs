//! The ways in which a block's values are stored.

pub(crate) mod code_filter;
pub(crate) mod codes;
pub(crate) mod compact;
pub(crate) mod dictionary;
pub(crate) mod floats;
pub(crate) mod native;
pub(crate) mod needle;
pub(crate) mod numbers;
pub(crate) mod pack;
pub(crate) mod plain;
pub(crate) mod strings;
pub(crate) mod symbols;
pub(crate) mod text;
