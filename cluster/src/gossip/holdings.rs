//! What a node holds of one file version, and its form in gossip.
//!
//! The key is `f<format>/<hash of URL and version>/<page>`. The value is base64 of a run of
//! groups, each being columns that are held for the same row groups:
//!
//! ```text
//! first row group: u32 | bitmap bytes: u16 | columns: u16 | bitmap | a u32 hash per column
//! ```
//!
//! Integers are little-endian. A collision of hashes is a wrong hint, which costs one fallback.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// With these limits a page is a fraction of a datagram, however wide or long the file.
const GROUP_ROW_GROUPS: u32 = 16_384;
const GROUP_COLUMNS: usize = 1_024;
const PAGE_BYTES: usize = 8_192;

/// The chunks that a node holds of one version of one file.
#[derive(Debug, Clone)]
pub struct Holdings {
    pub(super) prefix: String,
    row_groups: BTreeMap<u32, BTreeSet<u32>>,
}

impl Holdings {
    /// No chunks yet. Advertised so, it withdraws the file.
    pub fn new(url: &str, version: &str) -> Self {
        Self {
            prefix: file_prefix(url, version),
            row_groups: BTreeMap::new(),
        }
    }

    /// Adds a chunk.
    pub fn insert(&mut self, row_group: u32, column: &str) {
        let held = self.row_groups.entry(column_hash(column)).or_default();
        held.insert(row_group);
    }

    /// The keys and values to gossip.
    #[doc(hidden)]
    pub fn pages(&self) -> BTreeMap<String, String> {
        let mut pages: Vec<Vec<u8>> = Vec::new();
        for ((first, bitmap), columns) in self.groups() {
            for columns in columns.chunks(GROUP_COLUMNS) {
                let mut group = first.to_le_bytes().to_vec();
                group.extend((bitmap.len() as u16).to_le_bytes());
                group.extend((columns.len() as u16).to_le_bytes());
                group.extend(&bitmap);
                group.extend(columns.iter().flat_map(|hash| hash.to_le_bytes()));
                match pages.last_mut() {
                    Some(page) if page.len() + group.len() <= PAGE_BYTES => page.extend(group),
                    _ => pages.push(group),
                }
            }
        }
        let entry = |(number, page)| (format!("{}{number}", self.prefix), BASE64.encode(page));
        pages.iter().enumerate().map(entry).collect()
    }

    /// The columns that share each first row group and bitmap.
    fn groups(&self) -> BTreeMap<(u32, Vec<u8>), Vec<u32>> {
        let mut groups: BTreeMap<_, Vec<u32>> = BTreeMap::new();
        for (&column, row_groups) in &self.row_groups {
            let mut windows: BTreeMap<u32, Vec<u8>> = BTreeMap::new();
            for row_group in row_groups {
                let bit = row_group % GROUP_ROW_GROUPS;
                let bitmap = windows.entry(row_group - bit).or_default();
                let byte = bit as usize / 8;
                bitmap.resize(byte + 1, 0);
                bitmap[byte] |= 1 << (bit % 8);
            }
            for window in windows {
                groups.entry(window).or_default().push(column);
            }
        }
        groups
    }
}

pub(super) fn file_prefix(url: &str, version: &str) -> String {
    let hash = xxh3_64_with_seed(version.as_bytes(), xxh3_64(url.as_bytes()));
    format!("f1/{}/", BASE64.encode(hash.to_le_bytes()))
}

fn column_hash(column: &str) -> u32 {
    xxh3_64(column.as_bytes()) as u32
}

/// Whether a page lists a chunk. One that cannot be read lists nothing.
pub fn page_lists(page: &str, row_group: u32, column: &str) -> bool {
    let hash = column_hash(column).to_le_bytes();
    let page = BASE64.decode(page).unwrap_or_default();
    let mut rest = page.as_slice();
    while let Some((first, bitmap, columns)) = take_group(&mut rest) {
        let listed = row_group.checked_sub(first).is_some_and(|bit| {
            let byte = bitmap.get(bit as usize / 8);
            byte.is_some_and(|byte| byte & (1 << (bit % 8)) != 0)
        });
        if listed && columns.as_chunks::<4>().0.contains(&hash) {
            return true;
        }
    }
    false
}

fn take_group<'a>(rest: &mut &'a [u8]) -> Option<(u32, &'a [u8], &'a [u8])> {
    let (first, tail) = rest.split_first_chunk()?;
    let (bitmap_bytes, tail) = tail.split_first_chunk()?;
    let (columns, tail) = tail.split_first_chunk()?;
    let (bitmap, tail) = tail.split_at_checked(usize::from(u16::from_le_bytes(*bitmap_bytes)))?;
    let (columns, tail) = tail.split_at_checked(usize::from(u16::from_le_bytes(*columns)) * 4)?;
    *rest = tail;
    Some((u32::from_le_bytes(*first), bitmap, columns))
}
