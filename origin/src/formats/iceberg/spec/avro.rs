//! Reads the Avro files that hold manifests, into records whose fields are found by id.
//!
//! `arrow-avro` does not serve: it takes a truncated file for a shorter one, which would lose data
//! files in silence, and it never returns from a block whose count is too low.

use std::collections::HashMap;
use std::io::Read;

use bytes::Bytes;
use serde_json::Value as Json;

use super::literal::Literal;

type Result<T> = std::result::Result<T, String>;

const MAX_BLOCK_BYTES: u64 = 1 << 30;
const MAX_DEPTH: usize = 16;
const MAX_SHAPES: usize = 10_000;

#[derive(Debug)]
pub(super) enum Value {
    Null,
    Scalar(Literal),
    List(Vec<Value>),
    /// The fields that have an id.
    Record(Vec<(i32, Value)>),
}

impl Value {
    /// A field of a record. One that is absent is null.
    pub fn field(&self, id: i32) -> &Self {
        let found = self.fields().iter().find(|(other, _)| *other == id);
        found.map_or(&Self::Null, |(_, value)| value)
    }

    pub fn fields(&self) -> &[(i32, Self)] {
        match self {
            Self::Record(fields) => fields,
            _ => &[],
        }
    }

    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            _ => &[],
        }
    }

    pub fn literal(&self) -> Option<&Literal> {
        match self {
            Self::Scalar(literal) => Some(literal),
            _ => None,
        }
    }

    pub fn number<T: TryFrom<i128>>(&self) -> Option<T> {
        self.literal()?.number()
    }

    pub fn bytes(&self) -> Option<&Bytes> {
        self.literal()?.bytes()
    }

    pub fn text(&self) -> Option<&str> {
        str::from_utf8(self.bytes()?).ok()
    }
}

/// An Avro container whose header has been read.
pub(super) struct Container {
    header: HashMap<Bytes, Bytes>,
    marker: Bytes,
    blocks: Cursor,
}

impl Container {
    pub fn open(bytes: Bytes) -> Result<Self> {
        let mut cursor = Cursor::new(bytes);
        if cursor.take(4)? != b"Obj\x01"[..] {
            return Err("it is not an Avro file".into());
        }
        let header = cursor.items(|cursor| Ok((cursor.sized()?, cursor.sized()?)))?;
        Ok(Self {
            header: header.into_iter().collect(),
            marker: cursor.take(16)?,
            blocks: cursor,
        })
    }

    pub fn property(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.header.get(name.as_bytes())?).ok()
    }

    pub fn for_each(mut self, mut visit: impl FnMut(&Value) -> Result<()>) -> Result<()> {
        let schema = serde_json::from_str(self.property("avro.schema").unwrap_or_default());
        let schema: Json = schema.map_err(|error| format!("its schema is damaged: {error}"))?;
        let shape = Shapes::default().parse(&schema, 0)?;
        let codec = self.property("avro.codec").unwrap_or("null").to_owned();
        while !self.blocks.rest.is_empty() {
            let (records, block) = (self.blocks.long()?, self.blocks.sized()?);
            if self.blocks.take(16)? != self.marker {
                return Err("a block does not end in the file's marker".into());
            }
            let mut block = Cursor::new(decompress(&codec, block)?);
            for _ in 0..records {
                visit(&block.value(&shape)?)?;
            }
            if !block.rest.is_empty() {
                return Err("a block is longer than its records".into());
            }
        }
        Ok(())
    }
}

fn decompress(codec: &str, block: Bytes) -> Result<Bytes> {
    let damaged = |error: std::io::Error| format!("a block is damaged: {error}");
    match codec {
        "null" => Ok(block),
        "deflate" => bounded(flate2::read::DeflateDecoder::new(&block[..])),
        "zstandard" => bounded(zstd::Decoder::new(&block[..]).map_err(damaged)?),
        "snappy" => {
            let (body, checksum) = block.split_last_chunk().ok_or("a block is truncated")?;
            let fits = snap::raw::decompress_len(body).is_ok_and(|it| it as u64 <= MAX_BLOCK_BYTES);
            let plain = fits.then(|| snap::raw::Decoder::new().decompress_vec(body).ok());
            let is_whole = |plain: &Vec<u8>| crc32fast::hash(plain).to_be_bytes() == *checksum;
            Ok((plain
                .flatten()
                .filter(is_whole)
                .ok_or("a block is damaged")?)
            .into())
        }
        other => Err(format!("the Avro codec {other:?} is not supported")),
    }
}

/// All that a decompressor gives.
pub(super) fn bounded(reader: impl Read) -> Result<Bytes> {
    let mut plain = Vec::new();
    match reader.take(MAX_BLOCK_BYTES).read_to_end(&mut plain) {
        Ok(length) if (length as u64) < MAX_BLOCK_BYTES => Ok(plain.into()),
        Ok(_) => Err("it is over 1 GiB when decompressed".into()),
        Err(error) => Err(format!("it cannot be decompressed: {error}")),
    }
}

/// How a value is encoded.
enum Shape {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    /// Of a fixed size, or else after their length.
    Bytes(Option<usize>),
    Decimal(Option<usize>),
    UuidText,
    Union(Vec<Shape>),
    Array(Box<Shape>),
    Record(Vec<(Option<i32>, Shape)>),
}

#[derive(Default)]
struct Shapes<'a> {
    named: HashMap<&'a str, &'a Json>,
    made: usize,
}

impl<'a> Shapes<'a> {
    fn parse(&mut self, schema: &'a Json, depth: usize) -> Result<Shape> {
        self.made += 1;
        if depth > MAX_DEPTH || self.made > MAX_SHAPES {
            return Err("its schema is too large".into());
        }
        let depth = depth + 1;
        if let Some(branches) = schema.as_array() {
            let branches = branches.iter().map(|it| self.parse(it, depth));
            return branches.collect::<Result<_>>().map(Shape::Union);
        }
        let Some(kind) = schema.as_str().or(schema["type"].as_str()) else {
            return self.parse(&schema["type"], depth);
        };
        let unqualified = |name: &'a str| name.rsplit('.').next().unwrap_or(name);
        if let Some(name) = schema["name"].as_str() {
            self.named.insert(unqualified(name), schema);
        }
        let size = schema["size"].as_u64().map(|size| size as usize);
        Ok(match (kind, schema["logicalType"].as_str()) {
            ("null", _) => Shape::Null,
            ("boolean", _) => Shape::Boolean,
            ("int" | "long" | "enum", _) => Shape::Long,
            ("float", _) => Shape::Float,
            ("double", _) => Shape::Double,
            ("bytes" | "fixed", Some("decimal")) => Shape::Decimal(size),
            ("string", Some("uuid")) => Shape::UuidText,
            ("bytes" | "fixed" | "string", _) => Shape::Bytes(size),
            ("array", _) => Shape::Array(Box::new(self.parse(&schema["items"], depth)?)),
            ("map", _) => {
                let value = self.parse(&schema["values"], depth)?;
                let pair = vec![(None, Shape::Bytes(None)), (None, value)];
                Shape::Array(Box::new(Shape::Record(pair)))
            }
            ("record", _) => {
                let fields = schema["fields"].as_array().into_iter().flatten();
                let fields = fields.map(|field| {
                    let id = field["field-id"].as_i64().and_then(|it| it.try_into().ok());
                    Ok((id, self.parse(&field["type"], depth)?))
                });
                Shape::Record(fields.collect::<Result<_>>()?)
            }
            (name, _) => match self.named.get(unqualified(name)).copied() {
                Some(schema) => self.parse(schema, depth)?,
                None => return Err(format!("its schema has the unknown type {name:?}")),
            },
        })
    }
}

struct Cursor {
    rest: Bytes,
    /// How many more values may be read. Some take no bytes, so a damaged count could ask for any.
    allowance: usize,
}

impl Cursor {
    fn new(rest: Bytes) -> Self {
        let allowance = MAX_SHAPES + 4 * rest.len();
        Self { rest, allowance }
    }

    fn take(&mut self, length: usize) -> Result<Bytes> {
        match length <= self.rest.len() {
            true => Ok(self.rest.split_to(length)),
            false => Err("it is truncated".into()),
        }
    }

    fn fixed<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = *self.rest.first_chunk().ok_or("it is truncated")?;
        bytes::Buf::advance(&mut self.rest, N);
        Ok(bytes)
    }

    fn long(&mut self) -> Result<i64> {
        let mut zigzag = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.fixed()?;
            zigzag |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed());
            }
        }
        Err("a number is too long".into())
    }

    fn sized(&mut self) -> Result<Bytes> {
        let length = usize::try_from(self.long()?).map_err(|_| "a length is negative")?;
        self.take(length)
    }

    fn bytes(&mut self, size: Option<usize>) -> Result<Bytes> {
        match size {
            Some(size) => self.take(size),
            None => self.sized(),
        }
    }

    fn items<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        loop {
            let count = self.long()?;
            if count == 0 {
                return Ok(items);
            }
            if count < 0 {
                // The length of the run in bytes follows.
                self.long()?;
            }
            for _ in 0..count.unsigned_abs() {
                items.push(item(self)?);
            }
        }
    }

    fn value(&mut self, shape: &Shape) -> Result<Value> {
        self.allowance = (self.allowance.checked_sub(1)).ok_or("a count is too high")?;
        Ok(Value::Scalar(match shape {
            Shape::Null => return Ok(Value::Null),
            Shape::Boolean => Literal::Int(u8::from_le_bytes(self.fixed()?).into()),
            Shape::Long => Literal::Int(self.long()?.into()),
            Shape::Float => Literal::float(f32::from_le_bytes(self.fixed()?).into()),
            Shape::Double => Literal::float(f64::from_le_bytes(self.fixed()?)),
            Shape::Bytes(size) => Literal::Bytes(self.bytes(*size)?),
            Shape::Decimal(size) => {
                Literal::decimal(&self.bytes(*size)?).ok_or("a decimal is damaged")?
            }
            Shape::UuidText => Literal::uuid(&self.sized()?).ok_or("a UUID is damaged")?,
            Shape::Union(branches) => {
                let branch = usize::try_from(self.long()?).ok();
                let branch = branch.and_then(|branch| branches.get(branch));
                return self.value(branch.ok_or("a value is of none of its types")?);
            }
            Shape::Array(item) => return self.items(|it| it.value(item)).map(Value::List),
            Shape::Record(shapes) => {
                let mut fields = Vec::with_capacity(shapes.len());
                for (id, shape) in shapes {
                    let value = self.value(shape)?;
                    fields.extend(id.map(|id| (id, value)));
                }
                return Ok(Value::Record(fields));
            }
        }))
    }
}
