//! Manifest lists, which name a snapshot's manifests, and manifests, which name its files.
//!
//! The numbers here are the field ids that the specification gives.

use bytes::Bytes;

use super::avro::{Container, Value};
use super::literal::Literal;

type Result<T> = std::result::Result<T, String>;

/// A manifest as a list names it, with what its entries inherit.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct ManifestRef {
    pub path: String,
    pub is_encrypted: bool,
    length: usize,
    spec_id: Option<i32>,
    sequence: i64,
    added_by: i64,
    live_files: usize,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Content {
    Data,
    /// Rows of data files, by path and position.
    Positions,
    /// The deleted positions of one data file, at these bytes of a Puffin file.
    Vector(std::ops::Range<u64>),
    /// Rows by the values of these fields.
    Equality(Vec<i32>),
}

/// A file that is part of the table.
#[derive(Debug)]
pub(crate) struct Entry {
    pub content: Content,
    /// As it was written, which is how deletes name it.
    pub path: String,
    /// In upper case.
    pub format: String,
    pub is_encrypted: bool,
    pub size: u64,
    pub rows: u64,
    /// The data sequence number, which says which deletes came after which data.
    pub sequence: i64,
    /// The id of the snapshot that added it.
    pub added_by: i64,
    pub spec_id: i32,
    /// By the ids of the spec's fields.
    pub partition: Vec<(i32, Option<Literal>)>,
    /// The one data file that these deletes are for, if that is known.
    pub target: Option<String>,
    bounds: [Vec<(i32, Bytes)>; 2],
    nulls: Vec<(i32, u64)>,
}

/// The columns of a file of position deletes.
pub(crate) const DELETED_PATH: i32 = 2_147_483_546;
pub(crate) const DELETED_POSITION: i32 = 2_147_483_545;

impl ManifestRef {
    /// A manifest that a snapshot of version 1 names without a list.
    pub fn unlisted(path: &str) -> Self {
        Self {
            path: path.into(),
            ..Self::default()
        }
    }

    pub fn parse_list(bytes: Bytes) -> Result<Vec<Self>> {
        let mut manifests = Vec::new();
        Container::open(bytes)?.for_each(|record| {
            let count = |id| record.field(id).number::<u32>().unwrap_or(0) as usize;
            manifests.push(Self {
                path: required(record.field(500).text(), "manifest_path")?.into(),
                is_encrypted: record.field(519).bytes().is_some_and(|it| !it.is_empty()),
                length: count(501),
                spec_id: record.field(502).number(),
                sequence: record.field(515).number().unwrap_or(0),
                added_by: record.field(503).number().unwrap_or(0),
                live_files: count(504) + count(505),
            });
            Ok(())
        })?;
        Ok(manifests)
    }

    /// The live files of the manifest.
    pub fn parse(&self, bytes: Bytes) -> Result<Vec<Entry>> {
        const EXISTING: u8 = 0;
        const ADDED: u8 = 1;
        const DELETED: u8 = 2;
        let is_short = bytes.len() < self.length;
        let container = Container::open(bytes)?;
        let own_spec = || container.property("partition-spec-id")?.parse().ok();
        let spec_id = self.spec_id.or_else(own_spec).unwrap_or(0);
        let mut entries = Vec::new();
        container.for_each(|record| {
            let inherits = match required(record.field(0).number(), "status")? {
                ADDED => true,
                EXISTING => self.sequence == 0,
                DELETED => return Ok(()),
                other => return Err(format!("an entry has the unknown status {other}")),
            };
            let sequence = (record.field(3).number()).or(inherits.then_some(self.sequence));
            let sequence = required(sequence, "sequence_number")?;
            let added_by = record.field(1).number().unwrap_or(self.added_by);
            entries.push(Entry::new(record.field(2), spec_id, sequence, added_by)?);
            Ok(())
        })?;
        // Either alone happens to a table whose paths were rewritten, or whose writer miscounts.
        if is_short && entries.len() < self.live_files {
            return Err("it is truncated".into());
        }
        Ok(entries)
    }
}

impl Entry {
    fn new(file: &Value, spec_id: i32, sequence: i64, added_by: i64) -> Result<Self> {
        let format = required(file.field(101).text(), "file_format")?.to_ascii_uppercase();
        let bounds = [(125, 126), (128, 129)]
            .map(|(map, key)| by_column(file.field(map), key, |it| it.bytes().cloned()));
        let partition = file.field(102).fields().iter();
        let mut entry = Self {
            content: content(file, &format)?,
            path: required(file.field(100).text(), "file_path")?.into(),
            format,
            is_encrypted: file.field(131).bytes().is_some_and(|it| !it.is_empty()),
            size: required(file.field(104).number(), "file_size_in_bytes")?,
            rows: required(file.field(103).number(), "record_count")?,
            sequence,
            added_by,
            spec_id,
            partition: (partition.map(|(id, it)| (*id, it.literal().cloned()))).collect(),
            target: file.field(143).text().map(Into::into),
            bounds,
            nulls: by_column(file.field(110), 121, Value::number),
        };
        if let (Content::Positions, None, [Some(first), Some(last)]) =
            (&entry.content, &entry.target, entry.bounds(DELETED_PATH))
            && first == last
        {
            entry.target = String::from_utf8(first.to_vec()).ok();
        }
        if matches!(entry.content, Content::Vector(_)) {
            required(entry.target.as_ref(), "referenced_data_file")?;
        }
        Ok(entry)
    }

    /// The lower and the upper bound of a field.
    pub fn bounds(&self, id: i32) -> [Option<&Bytes>; 2] {
        self.bounds.each_ref().map(|bounds| find(bounds, id))
    }

    pub fn nulls(&self, id: i32) -> Option<u64> {
        find(&self.nulls, id).copied().filter(|it| *it <= self.rows)
    }

    /// The value of a partition field, which may be null, if the entry has that field.
    pub fn partition_value(&self, id: Option<i32>) -> Option<Option<&Literal>> {
        find(&self.partition, id?).map(Option::as_ref)
    }
}

fn content(file: &Value, format: &str) -> Result<Content> {
    Ok(match file.field(134).number::<i64>().unwrap_or(0) {
        0 => Content::Data,
        1 if format == "PUFFIN" => {
            let start: u64 = required(file.field(144).number(), "content_offset")?;
            let length: u32 = required(file.field(145).number(), "content_size_in_bytes")?;
            Content::Vector(start..start + u64::from(length))
        }
        1 => Content::Positions,
        2 => {
            let ids: Option<Vec<_>> = file.field(135).items().iter().map(Value::number).collect();
            Content::Equality(required(ids.filter(|it| !it.is_empty()), "equality_ids")?)
        }
        other => return Err(format!("an entry has the unknown content {other}")),
    })
}

/// A map from column ids. The field of its values has the id after that of its keys.
fn by_column<T>(map: &Value, key: i32, read: impl Fn(&Value) -> Option<T>) -> Vec<(i32, T)> {
    let pair = |it: &Value| Some((it.field(key).number()?, read(it.field(key + 1))?));
    map.items().iter().filter_map(pair).collect()
}

fn find<T>(pairs: &[(i32, T)], id: i32) -> Option<&T> {
    pairs.iter().find(|it| it.0 == id).map(|it| &it.1)
}

fn required<T>(value: Option<T>, name: &str) -> Result<T> {
    value.ok_or_else(|| format!("an entry has no valid {name}"))
}
