//! Checks the counts that the parquet crate trusts as it parses a footer. It recurses once for
//! each level of the schema, and reserves room for every child and row group that is claimed.
//! Running out of stack or memory ends the process, where a panic could be caught.

/// A list or a map takes two levels.
const MAX_DEPTH: usize = 100;
/// A schema element holds Thrift structs only a few deep.
const MAX_STRUCT_DEPTH: usize = 16;

const SCHEMA_FIELD: i64 = 2;
const ROW_GROUPS_FIELD: i64 = 4;
const CHILDREN_FIELD: i64 = 5;

/// A footer that cannot be followed passes, for the parser to say what is wrong with it.
pub(crate) fn check(footer: &[u8]) -> Result<(), String> {
    Thrift(footer).first_excess().map_or(Ok(()), Err)
}

/// The unread bytes of a message in Thrift's compact protocol.
struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    fn first_excess(&mut self) -> Option<String> {
        let mut id = 0;
        loop {
            let kind = self.field(&mut id)??;
            match id {
                SCHEMA_FIELD => {
                    if let Some(excess) = self.schema()? {
                        return Some(excess);
                    }
                }
                ROW_GROUPS_FIELD => {
                    let (count, _) = self.list()?;
                    return (count > self.0.len() as u64)
                        .then(|| format!("its footer claims {count} row groups"));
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

    /// Moves `id` to the next field and returns its type, or `Some(None)` at the struct's end.
    fn field(&mut self, id: &mut i64) -> Option<Option<u8>> {
        let header = self.byte()?;
        let (delta, kind) = (header >> 4, header & 15);
        if kind == 0 {
            return Some(None);
        }
        *id = if delta == 0 {
            self.signed()?
        } else {
            id.checked_add(delta.into())?
        };
        Some(Some(kind))
    }

    /// A list's length, and its elements' type.
    fn list(&mut self) -> Option<(u64, u8)> {
        let header = self.byte()?;
        let length = if header >> 4 == 15 {
            self.unsigned()?
        } else {
            (header >> 4).into()
        };
        Some((length, header & 15))
    }

    /// Skips a value of any type that a schema element holds.
    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        const TRUE: u8 = 1;
        const FALSE: u8 = 2;
        const BYTE: u8 = 3;
        const I16: u8 = 4;
        const I64: u8 = 6;
        const BINARY: u8 = 8;
        const STRUCT: u8 = 12;
        match kind {
            TRUE | FALSE => {}
            BYTE => _ = self.byte()?,
            I16..=I64 => _ = self.unsigned()?,
            BINARY => {
                let length = usize::try_from(self.unsigned()?).ok()?;
                self.0 = self.0.get(length..)?;
            }
            STRUCT if depth < MAX_STRUCT_DEPTH => {
                while let Some(kind) = self.field(&mut 0)? {
                    self.skip(kind, depth + 1)?;
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn signed(&mut self) -> Option<i64> {
        let zigzag = self.unsigned()?;
        Some((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn unsigned(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }
}
