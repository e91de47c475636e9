//! The owner of a folder and a visitor see the same chunks in a segment, which survive a rewrite.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::Path;

use hangar_store::{ChunkKey, Class, FileKey, ReadOnlyStore, Store, StoreConfig};
use tempfile::tempdir;
use xxhash_rust::xxh3::xxh3_64;

use super::columns::{chunk_of, samples};
use super::fixture;
use crate::Target;

const NAME: &str = "hangar-0000000000000001.segment";

pub struct Segments;

impl Target for Segments {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let folder = tempdir().unwrap();
        let file = FileKey {
            url: "s3://lake/0.parquet".into(),
            version: "v1".into(),
        };
        let columns = samples().into_iter().filter(|column| column.len() == 3);
        let chunks = columns.zip(0..).map(|(column, row_group)| {
            let key = ChunkKey {
                file: file.clone(),
                row_group,
                column: "c".into(),
                data_type: column.data_type().clone(),
            };
            (key, chunk_of(&column))
        });
        open(folder.path()).insert("t", Class::OnRead, chunks.collect());
        let files = fs::read_dir(folder.path()).unwrap();
        let paths = files.map(|file| file.unwrap().path());
        let segments = paths.filter(|path| path.extension().is_some_and(|end| end == "segment"));
        let small = segments.map(|path| fs::read(path).unwrap());
        small
            .chain([fixture(&format!("segment-v1/{NAME}"))])
            .collect()
    }

    fn check(&self, input: &[u8]) -> bool {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join(NAME), with_checksum(input)).unwrap();
        let visitor = ReadOnlyStore::open(folder.path()).unwrap();
        let owner = open(folder.path());
        let keys: HashSet<_> = owner.chunks().into_iter().map(|info| info.key).collect();
        assert_eq!(keys, visitor.keys().cloned().collect());

        let mut sound = sound_chunks(&owner);
        for key in &keys {
            let visited = visitor.get(key).map(|chunk| chunk.to_bytes());
            assert_eq!(visited, owner.peek(key).map(|chunk| chunk.to_bytes()));
        }
        let least = sound.iter().min_by_key(|(_, description)| *description);
        let Some(removed) = least.map(|(key, _)| key.clone()) else {
            return false;
        };
        assert_eq!(owner.remove(|info| info.key == removed), 1);
        sound.remove(&removed);
        drop((owner, visitor));
        assert_eq!(sound_chunks(&open(folder.path())), sound);
        true
    }
}

fn open(folder: &Path) -> Store {
    Store::open(StoreConfig::new(folder, 1 << 20)).unwrap()
}

fn with_checksum(input: &[u8]) -> Vec<u8> {
    let mut bytes = input.to_vec();
    if let Some((header, rest)) = bytes.split_at_mut_checked(28) {
        let length = u64::from_le_bytes(header[20..].try_into().unwrap());
        let directory = rest.get(..length as usize).unwrap_or_default();
        header[12..20].copy_from_slice(&xxh3_64(directory).to_le_bytes());
    }
    bytes
}

/// All that is stored about each chunk that opens, as text.
fn sound_chunks(store: &Store) -> HashMap<ChunkKey, String> {
    let described = store.chunks().into_iter().filter_map(|info| {
        let chunk = store.peek(&info.key)?;
        assert_eq!(chunk.data_type(), &info.key.data_type);
        assert_eq!(chunk.rows() as u64, info.rows);
        let hash = xxh3_64(&chunk.to_bytes());
        let stored = (hash, info.table, info.class, info.encoding, info.created);
        Some((info.key, format!("{stored:?}")))
    });
    described.collect()
}
