//! Times a store that is filled one small chunk at a time, and its restart.
//!
//! `cargo run --release --example many_chunks -- /dev/shm 500000`

use std::{error::Error, time::Instant};

use arrow::{array::Int64Array, datatypes::DataType};
use hangar_store::{ChunkBuilder, ChunkKey, Class, FileKey, Store, StoreConfig};

fn key(number: u32) -> ChunkKey {
    let file = FileKey {
        url: format!("s3://bucket/table/{}.parquet", number / 50).into(),
        version: "1".into(),
    };
    ChunkKey {
        file,
        row_group: 0,
        column: format!("c{}", number % 50).into(),
        data_type: DataType::Int64,
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let [parent, count] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: many_chunks FOLDER COUNT".into());
    };
    let (folder, count) = (tempfile::tempdir_in(parent)?, count.parse::<u32>()?);
    let config = StoreConfig::new(folder.path(), 4 << 30);
    let mut builder = ChunkBuilder::new(DataType::Int64);
    builder.push(&Int64Array::from_iter_values(0..100))?;
    let chunk = builder.finish()?;
    let mut since = Instant::now();
    let mut lap = |what: &str| {
        let took = std::mem::replace(&mut since, Instant::now()).elapsed();
        println!(
            "{what:10} {took:10.2?} {:10.2?} a chunk",
            took / count.max(1)
        );
    };

    let store = Store::open(config.clone())?;
    for number in 0..count {
        assert_eq!(
            store
                .insert("t", Class::Planned, vec![(key(number), chunk.clone())])
                .chunks,
            1
        );
    }
    lap("insert");
    println!(
        "{:?}, {} bytes written",
        store.usage().memory,
        store.counters().bytes_written
    );
    drop(store);
    lap("close");
    let store = Store::open(config)?;
    lap("restart");
    for what in ["first get", "second get"] {
        assert!((0..count).all(|number| store.get(&key(number)).is_some()));
        lap(what);
    }
    assert_eq!(store.remove(|_| true), count as usize);
    lap("remove");
    Ok(())
}
