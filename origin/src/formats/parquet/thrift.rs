//! Steps over the fields of a footer, without building anything from them.

/// Parquet nests Thrift's structs and lists only a few deep.
const MAX_THRIFT_DEPTH: usize = 16;

pub(super) const ROW_GROUPS_FIELD: i64 = 4;

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
pub(super) const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
pub(super) const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
pub(super) const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// The unread bytes of a message in Thrift's compact protocol. Each method gives `None` if they
/// are malformed.
pub(super) struct Thrift<'a>(pub &'a [u8]);

impl Thrift<'_> {
    /// Moves `id` to the next field and returns its type, or `Some(None)` at the struct's end.
    pub fn field(&mut self, id: &mut i64) -> Option<Option<u8>> {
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
    pub fn list(&mut self) -> Option<(u64, u8)> {
        let header = self.byte()?;
        let length = if header >> 4 == 15 {
            self.unsigned()?
        } else {
            (header >> 4).into()
        };
        Some((length, header & 15))
    }

    /// Skips a field's value of any type: later versions of Parquet add fields.
    pub fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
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

    pub fn signed(&mut self) -> Option<i64> {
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
