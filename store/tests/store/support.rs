use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, Instant},
};

use arrow::{
    array::{Array, ArrayRef, AsArray, Int64Array},
    buffer::BooleanBuffer,
    datatypes::{DataType, Int64Type},
};
use hangar_store::{
    Chunk, ChunkBuilder, ChunkKey, Class, FileKey, Inserted, Selection, Store, StoreConfig,
};
use rand::{Rng, SeedableRng, rngs::StdRng};

pub const KIB: u64 = 1024;

pub fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn chunk_of(array: &dyn Array) -> Chunk {
    let mut builder = ChunkBuilder::new(array.data_type().clone());
    builder.push(array).unwrap();
    builder.finish().unwrap()
}

pub fn decode_all(chunk: &Chunk) -> Vec<ArrayRef> {
    let decode = |block| {
        chunk
            .reader()
            .decode(block, &Selection::all(chunk.block_rows(block)))
            .unwrap()
    };
    (0..chunk.blocks()).map(decode).collect()
}

/// Masks of each density at which a kernel changes its method.
pub fn masks(rng: &mut StdRng, rows: usize) -> Vec<BooleanBuffer> {
    let mut masks: Vec<BooleanBuffer> = [0.0, 0.004, 0.07, 0.5, 0.98, 1.0]
        .map(|share| (0..rows).map(|_| rng.random_bool(share)).collect())
        .into();
    let from = rng.random_range(0..rows);
    masks.push(
        (0..rows + 3)
            .map(|row| row > from)
            .collect::<BooleanBuffer>()
            .slice(3, rows),
    );
    masks
}

pub fn key(number: u32) -> ChunkKey {
    let file = FileKey {
        url: format!("file:///t/{}.parquet", number / 100).into(),
        version: "v1".into(),
    };
    ChunkKey {
        file,
        row_group: number,
        column: "c".into(),
        data_type: DataType::Int64,
    }
}

fn values(number: u32, rows: usize) -> Int64Array {
    let mut rng = seeded(number.into());
    Int64Array::from_iter_values((0..rows).map(|_| rng.random()))
}

/// A chunk that does not compress, so that it takes a little over `kib` KiB.
pub fn numbered(number: u32, kib: usize) -> (ChunkKey, Chunk) {
    (key(number), chunk_of(&values(number, (kib * 128).max(1))))
}

pub fn put(store: &Store, class: Class, number: u32, kib: usize) -> Inserted {
    store.insert("t", class, vec![numbered(number, kib)])
}

pub fn assert_is_numbered(chunk: &Chunk, number: u32) {
    let blocks = decode_all(chunk);
    let found = blocks
        .iter()
        .flat_map(|block| block.as_primitive::<Int64Type>().iter());
    assert!(
        found.eq(&values(number, chunk.rows())),
        "chunk {number} has other values"
    );
}

pub fn open(folder: &Path, budget: u64) -> Store {
    Store::open(StoreConfig::new(folder, budget)).unwrap()
}

pub fn held(store: &Store) -> Vec<u32> {
    let mut numbers: Vec<u32> = store
        .chunks()
        .iter()
        .map(|info| info.key.row_group)
        .collect();
    numbers.sort_unstable();
    numbers
}

/// Oldest first.
pub fn segment_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|end| end == "segment"))
        .collect();
    paths.sort();
    paths
}

pub fn folder_bytes(folder: &Path) -> u64 {
    segment_files(folder)
        .iter()
        .filter_map(|path| Some(path.metadata().ok()?.len()))
        .sum()
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

const CHILD_FOLDER: &str = "HANGAR_TEST_CHILD_FOLDER";

/// The folder that this process was given, if it is the child of [`run_in_child`].
pub fn child_folder() -> Option<PathBuf> {
    std::env::var_os(CHILD_FOLDER).map(PathBuf::from)
}

/// Runs a test again in a second process, behind the words of `launcher`, and gives its output.
pub fn run_in_child(test: &str, launcher: &[&str], folder: &Path) -> String {
    let output = Command::new("env")
        .args(launcher)
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", test, "--nocapture"])
        .env(CHILD_FOLDER, folder)
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success() && text.contains("1 passed"),
        "{launcher:?} failed: {text}"
    );
    text
}
