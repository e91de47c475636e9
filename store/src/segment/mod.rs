//! Segment files: a directory of records, then the chunks. `docs/formats.md` has the layout.

mod folder;
mod guard;
mod record;

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use bytes::Bytes;
use memmap2::Mmap;
use xxhash_rust::xxh3::xxh3_64;

use self::guard::Guard;
pub(crate) use self::{
    folder::{Folder, list_segments},
    record::Record,
};
use crate::base::error::{Result, StoreError, ensure};
use crate::base::key::Class;
use crate::base::wire::{ALIGNMENT, Reader, Writer};

const MAGIC: &[u8; 8] = b"HGRSEGMT";
const FORMAT_VERSION: u32 = 1;
const HEADER_LEN: usize = 28;
const PAGE: u64 = 4096;

/// At most what a segment takes of a budget, when its records' footprints add up to this.
pub(crate) fn room_for(footprints: u64) -> u64 {
    let len = footprints.saturating_add((HEADER_LEN + ALIGNMENT) as u64);
    len.div_ceil(PAGE).saturating_mul(PAGE)
}

/// Counts bytes as used for as long as it lives.
struct Charge {
    used: Arc<AtomicU64>,
    bytes: u64,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// A mapped segment. It counts against its tier until the last reader lets go, even once its
/// file is deleted.
pub(crate) struct Mapping {
    pub path: PathBuf,
    map: Mmap,
    /// Only the store that owns the folder has one, as only it watches for writers.
    guard: Option<Guard>,
    /// After `map`, so that it is dropped after it.
    charge: Charge,
}

/// A chunk as a segment's directory lists it.
pub(crate) struct Listed {
    pub record: Record,
    pub class: Class,
    pub offset: usize,
}

struct Owner(Arc<Mapping>);

impl AsRef<[u8]> for Owner {
    fn as_ref(&self) -> &[u8] {
        &self.0.map
    }
}

impl Mapping {
    /// Maps and guards the file, and adds its pages to `used`. No descriptor stays open.
    pub fn open(path: PathBuf, used: &Arc<AtomicU64>) -> Result<Arc<Self>> {
        let file = File::open(&path).map_err(StoreError::io(&path))?;
        let guard = Guard::take(&file).map_err(StoreError::io(&path))?;
        Self::map(path, &file, Some(guard), used)
    }

    /// Maps a file of a folder that another store owns.
    pub fn visit(path: PathBuf) -> Result<Arc<Self>> {
        let file = File::open(&path).map_err(StoreError::io(&path))?;
        Self::map(path, &file, None, &Arc::default())
    }

    fn map(
        path: PathBuf,
        file: &File,
        guard: Option<Guard>,
        used: &Arc<AtomicU64>,
    ) -> Result<Arc<Self>> {
        // SAFETY: Hangar never writes to or truncates a published segment, and the guard holds
        // other programs back. Deleting it leaves a mapping as it is.
        let map = unsafe { Mmap::map(file) }.map_err(StoreError::io(&path))?;
        let bytes = (map.len() as u64).next_multiple_of(PAGE);
        used.fetch_add(bytes, Ordering::Relaxed);
        Ok(Arc::new(Self {
            path,
            map,
            guard,
            charge: Charge {
                used: Arc::clone(used),
                bytes,
            },
        }))
    }

    /// Whether another program has changed the file, or waits to.
    pub fn is_disturbed(&self) -> bool {
        let guard = self.guard.as_ref();
        guard.is_some_and(|guard| guard.is_disturbed(&self.path))
    }

    pub fn file_len(&self) -> u64 {
        self.map.len() as u64
    }

    /// What the segment takes of its tier's budget.
    pub fn room(&self) -> u64 {
        self.charge.bytes
    }

    /// The whole file. It holds one reference to the mapping.
    pub fn bytes(self: &Arc<Self>) -> Bytes {
        Bytes::from_owner(Owner(Arc::clone(self)))
    }

    /// Reads and checks the directory, without touching the chunks.
    pub fn directory(self: &Arc<Self>) -> Result<Vec<Listed>> {
        let bytes = self.bytes();
        let mut header = Reader::at(&bytes, 0);
        header.format("segment", MAGIC, FORMAT_VERSION)?;
        let (checksum, directory_len) = (header.u64()?, header.size()?);
        ensure(
            xxh3_64(header.raw(directory_len)?) == checksum,
            "a segment fails its checksum",
        )?;

        let directory = bytes.slice(HEADER_LEN..header.position());
        let mut reader = Reader::at(&directory, 0);
        let mut offset = header.position().next_multiple_of(ALIGNMENT);
        let mut listed: Vec<Listed> = Vec::new();
        while reader.position() < directory.len() {
            let (record, class) =
                Record::read(&mut reader, listed.last().map(|last| &last.record))?;
            ensure(
                record.len <= bytes.len().saturating_sub(offset),
                "a segment is cut short",
            )?;
            let next = (offset + record.len).next_multiple_of(ALIGNMENT);
            listed.push(Listed {
                record,
                class,
                offset,
            });
            offset = next;
        }
        ensure(
            offset == bytes.len(),
            "a segment does not have the size that it lists",
        )?;
        Ok(listed)
    }
}

/// Writes a segment, and returns each chunk's offset.
///
/// It goes through `write`, as a store to a mapping on a full filesystem raises SIGBUS. There is
/// no `fsync`: what a crash leaves unwritten fails its checksum, and is built again.
fn write(file: File, chunks: &[(&Record, Class, Bytes)]) -> io::Result<Vec<usize>> {
    let mut directory = Writer::default();
    chunks
        .iter()
        .for_each(|(record, class, _)| record.write(*class, &mut directory));
    let directory = directory.finish();
    let mut head = Writer::default();
    head.raw(MAGIC);
    head.u32(FORMAT_VERSION);
    head.u64(xxh3_64(&directory));
    head.size(directory.len());
    head.raw(&directory);

    let mut out = BufWriter::with_capacity(64 << 10, file);
    let (mut ends, mut end) = (Vec::new(), 0);
    for part in [&head.finish()]
        .into_iter()
        .chain(chunks.iter().map(|(.., bytes)| bytes))
    {
        let padded = part.len().next_multiple_of(ALIGNMENT);
        out.write_all(part)?;
        out.write_all(&[0; ALIGNMENT][..padded - part.len()])?;
        end += padded;
        ends.push(end);
    }
    out.flush()?;
    ends.pop();
    Ok(ends)
}

/// Deletes one of our files. One that is already gone is no concern.
pub(crate) fn delete(path: &Path) {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            tracing::warn!(?path, %error, "cannot delete a cache segment");
        }
        _ => {}
    }
}
