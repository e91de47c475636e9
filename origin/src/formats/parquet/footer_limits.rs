//! Checks the counts that the parquet crate trusts as it parses a footer. It recurses once for
//! each level of the schema, and reserves room for every child and row group that is claimed.
//! Running out of stack or memory ends the process, where a panic could be caught.

/// A list or a map takes two levels.
const MAX_DEPTH: usize = 100;
/// Parquet nests Thrift's structs and lists only a few deep.
const MAX_THRIFT_DEPTH: usize = 16;

const SCHEMA_FIELD: i64 = 2;
const ROW_GROUPS_FIELD: i64 = 4;
const CHILDREN_FIELD: i64 = 5;

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// A footer that cannot be followed is refused, as the parser might get further than this did.
pub(crate) fn check(footer: &[u8]) -> Result<(), String> {
    match Thrift(footer).first_excess() {
        Some(excess) => excess.map_or(Ok(()), Err),
        None => Err("its footer is damaged".into()),
    }
}

/// The unread bytes of a message in Thrift's compact protocol. Each method gives `None` if they
/// are malformed.
struct Thrift<'a>(&'a [u8]);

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

    /// Skips a field's value of any type: later versions of Parquet add fields.
    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_THRIFT_DEPTH => return None,
            TRUE | FALSE => {}
            BYTE => self.skip_bytes(1)?,
            I16..=I64 => _ = self.unsigned()?,
            DOUBLE => self.skip_bytes(8)?,
            UUID => self.skip_bytes(16)?,
            BINARY => {
                let length = self.unsigned()?;
                self.skip_bytes(length)?;
            }
            LIST | SET => {
                let (length, kind) = self.list()?;
                (0..length).try_for_each(|_| self.skip_element(kind, depth + 1))?;
            }
            MAP => {
                let length = self.unsigned()?;
                let kinds = if length > 0 { self.byte()? } else { 0 };
                for _ in 0..length {
                    self.skip_element(kinds >> 4, depth + 1)?;
                    self.skip_element(kinds & 15, depth + 1)?;
                }
            }
            STRUCT => {
                while let Some(kind) = self.field(&mut 0)? {
                    self.skip(kind, depth + 1)?;
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// A boolean takes a byte here, where a field's is in its header.
    fn skip_element(&mut self, kind: u8, depth: usize) -> Option<()> {
        self.skip(
            if matches!(kind, TRUE | FALSE) {
                BYTE
            } else {
                kind
            },
            depth,
        )
    }

    fn skip_bytes(&mut self, length: u64) -> Option<()> {
        self.0 = self.0.get(usize::try_from(length).ok()?..)?;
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
