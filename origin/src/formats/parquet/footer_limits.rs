//! Checks the counts that the parquet crate trusts as it parses a footer. It recurses once for
//! each level of the schema, and reserves room for every child and row group that is claimed.
//! Running out of stack or memory ends the process, where a panic could be caught.

use super::thrift::{ROW_GROUPS_FIELD, Thrift};

/// A list or a map takes two levels.
const MAX_DEPTH: usize = 100;

const SCHEMA_FIELD: i64 = 2;
const CHILDREN_FIELD: i64 = 5;

/// A footer that cannot be followed is refused, as the parser might get further than this did.
pub(crate) fn check(footer: &[u8]) -> Result<(), String> {
    match Thrift(footer).first_excess() {
        Some(excess) => excess.map_or(Ok(()), Err),
        None => Err("its footer is damaged".into()),
    }
}

impl Thrift<'_> {
    fn first_excess(&mut self) -> Option<Option<String>> {
        let mut id = 0;
        loop {
            let kind = self.field(&mut id)??;
            match id {
                SCHEMA_FIELD => {
                    if let Some(excess) = self.schema()? {
                        return Some(Some(excess));
                    }
                }
                ROW_GROUPS_FIELD => {
                    let (count, _) = self.list()?;
                    let too_many = count > self.0.len() as u64;
                    return Some(too_many.then(|| format!("its footer claims {count} row groups")));
                }
                _ => self.skip(kind, 0)?,
            }
        }
    }

    /// The schema is a tree written depth first, each element with its number of children.
    fn schema(&mut self) -> Option<Option<String>> {
        let (elements, _) = self.list()?;
        let mut children_left: Vec<i64> = Vec::new();
        for _ in 0..elements {
            let (mut id, mut children) = (0, 0);
            while let Some(kind) = self.field(&mut id)? {
                match id {
                    CHILDREN_FIELD => children = self.signed()?,
                    _ => self.skip(kind, 0)?,
                }
            }
            if children.unsigned_abs() > elements {
                return Some(Some(format!(
                    "its schema claims a group of {children} columns"
                )));
            }
            if let Some(siblings) = children_left.last_mut() {
                *siblings -= 1;
            }
            children_left.push(children);
            if children_left.len() > MAX_DEPTH {
                return Some(Some(format!(
                    "its schema is nested more than {MAX_DEPTH} deep"
                )));
            }
            while children_left.pop_if(|left| *left <= 0).is_some() {}
        }
        Some(None)
    }
}
