//! Times building, filtering and decoding TPC-H columns beside Parquet's and Arrow's own code.
//!
//! `cargo run --release --example kernels [SCALE]`

use std::{error::Error, hint::black_box, ops::Bound, sync::Arc, time::Instant};

use arrow::{
    array::{
        Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchReader, Scalar, StringArray,
    },
    buffer::BooleanBuffer,
    compute::{
        and, cast, filter,
        kernels::{cmp, comparison::like},
        or,
    },
    datatypes::Int64Type,
    error::ArrowError,
};
use bytes::Bytes;
use hangar_store::{BLOCK_ROWS, Chunk, ChunkBuilder, Predicate, Selection, Simd};
use parquet::{
    arrow::{ArrowWriter, arrow_reader::ParquetRecordBatchReaderBuilder},
    basic::Compression,
    file::properties::WriterProperties,
};
use rand::{Rng, SeedableRng, rngs::StdRng};
use tpchgen::generators::{LineItemGenerator, OrderGenerator};
use tpchgen_arrow::{LineItemArrow, OrderArrow};

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type ArrowKernel = Box<dyn Fn(&ArrayRef) -> std::result::Result<BooleanArray, ArrowError>>;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const BLOCKS_PER_ROW_GROUP: usize = 15;

struct Column {
    name: String,
    arrays: Vec<ArrayRef>,
    chunks: Vec<Chunk>,
}

/// The last result and the best time of a few runs, in nanoseconds.
fn time<T>(runs: usize, mut work: impl FnMut() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    let result = work()?;
    let nanos = start.elapsed().as_nanos() as f64;
    if runs == 1 {
        Ok((result, nanos))
    } else {
        time(runs - 1, work).map(|(result, best)| (result, best.min(nanos)))
    }
}

fn build(table: impl RecordBatchReader) -> Result<Vec<Column>> {
    let schema = table.schema();
    let batches = table.collect::<std::result::Result<Vec<RecordBatch>, _>>()?;
    let rows = batches.iter().map(RecordBatch::num_rows).sum::<usize>() as f64;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(BLOCKS_PER_ROW_GROUP * BLOCK_ROWS));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), Arc::clone(&schema), Some(properties.build()))?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    let parquet = Bytes::from(writer.into_inner()?);
    let reader = || {
        ParquetRecordBatchReaderBuilder::try_new(parquet.clone())?
            .with_batch_size(BLOCK_ROWS)
            .build()
    };
    let ((), read) = time(3, || Ok(reader()?.try_for_each(|batch| batch.map(drop))?))?;
    let batches = reader()?.collect::<std::result::Result<Vec<RecordBatch>, _>>()?;

    let (mut columns, mut all_bytes, mut all_nanos) = (Vec::new(), 0, 0.0);
    for (index, field) in schema.fields().iter().enumerate() {
        let arrays: Vec<ArrayRef> = batches
            .iter()
            .map(|batch| Arc::clone(batch.column(index)))
            .collect();
        let encode = |blocks: &[ArrayRef]| {
            let mut builder = ChunkBuilder::new(field.data_type().clone());
            blocks.iter().try_for_each(|block| builder.push(block))?;
            Ok(builder.finish()?)
        };
        let (chunks, nanos): (Vec<Chunk>, _) = time(2, || {
            arrays.chunks(BLOCKS_PER_ROW_GROUP).map(encode).collect()
        })?;
        let ((), check) = time(1, || {
            Ok(chunks
                .iter()
                .try_for_each(|chunk| Chunk::from_bytes(chunk.to_bytes()).map(drop))?)
        })?;
        let bytes: usize = chunks.iter().map(Chunk::byte_len).sum();
        let (name, encoding, bits) = (
            field.name().clone(),
            chunks[0].encoding(),
            bytes as f64 * 8.0 / rows,
        );
        println!(
            "{name:16} {encoding:11} {bits:6.1} bits  build {:5.1} ns  validate {:5.2} ns",
            nanos / rows,
            check / rows
        );
        (all_bytes, all_nanos) = (all_bytes + bytes, all_nanos + nanos);
        columns.push(Column {
            name,
            arrays,
            chunks,
        });
    }
    let size = all_bytes as f64 / parquet.len() as f64;
    println!(
        "=> {size:.2}x the Snappy Parquet bytes, encoded in {:.2}x one Parquet read\n",
        all_nanos / read
    );
    Ok(columns)
}

impl Column {
    fn constant(&self, texts: &[&str]) -> Result<ArrayRef> {
        Ok(cast(
            &StringArray::from(texts.to_vec()),
            self.arrays[0].data_type(),
        )?)
    }

    /// Prints nanoseconds a row for Arrow and for each instruction set, which must agree.
    fn race(
        &self,
        what: &str,
        arrow: impl Fn(&ArrayRef) -> Result<usize>,
        ours: impl Fn(&Chunk, Simd) -> Result<usize>,
    ) -> Result<()> {
        let rows = self.arrays.iter().map(Array::len).sum::<usize>() as f64;
        let (expected, baseline): (usize, _) = time(3, || self.arrays.iter().map(&arrow).sum())?;
        print!(
            "{:44} Arrow {:6.3}",
            format!("{} {what}", self.name),
            baseline / rows
        );
        for simd in Simd::available() {
            let (found, nanos): (usize, _) = time(5, || {
                self.chunks.iter().map(|chunk| ours(chunk, simd)).sum()
            })?;
            assert_eq!(found, expected, "{what} with {simd}");
            print!("  {simd} {:6.3}", nanos / rows);
        }
        println!();
        Ok(())
    }

    fn filter(&self, what: &str, predicate: Predicate, kernel: ArrowKernel) -> Result<()> {
        self.race(
            what,
            |array| Ok(kernel(array)?.true_count()),
            |chunk, simd| {
                let matcher = chunk.matcher(&predicate)?.with_simd(simd);
                (0..chunk.blocks())
                    .map(|block| {
                        Ok(matcher
                            .filter(block, Selection::all(chunk.block_rows(block)))?
                            .count())
                    })
                    .sum()
            },
        )
    }

    fn between(&self, low: &str, high: &str) -> Result<()> {
        let what = format!("from {low} to {high}");
        let (low, high) = (self.constant(&[low])?, self.constant(&[high])?);
        let range = Predicate::Range {
            lower: Bound::Included(low.clone()),
            upper: Bound::Excluded(high.clone()),
        };
        let (low, high) = (Scalar::new(low), Scalar::new(high));
        self.filter(
            &what,
            range,
            Box::new(move |array| and(&cmp::gt_eq(array, &low)?, &cmp::lt(array, &high)?)),
        )
    }

    fn among(&self, texts: &[&str]) -> Result<()> {
        let values = self.constant(texts)?;
        let list = Predicate::In {
            values: values.clone(),
            negated: false,
        };
        let kernel = move |array: &ArrayRef| {
            let equal = |index| cmp::eq(array, &Scalar::new(values.slice(index, 1)));
            (1..values.len()).try_fold(equal(0)?, |any, index| or(&any, &equal(index)?))
        };
        self.filter(&format!("in {}", texts.join(", ")), list, Box::new(kernel))
    }

    fn like(&self, pattern: &str) -> Result<()> {
        let scalar = Scalar::new(self.constant(&[pattern])?);
        let predicate = Predicate::Like {
            pattern: pattern.into(),
            negated: false,
        };
        self.filter(
            &format!("like {pattern}"),
            predicate,
            Box::new(move |array| like(array, &scalar)),
        )
    }

    fn in_bitmap(&self, bits: BooleanBuffer) -> Result<()> {
        let predicate = Predicate::InBitmap {
            first: 0,
            bits: bits.clone(),
        };
        let is_set = move |key: i64| (key as usize) < bits.len() && bits.value(key as usize);
        let kernel = move |array: &ArrayRef| {
            Ok(BooleanArray::from_unary(
                array.as_primitive::<Int64Type>(),
                &is_set,
            ))
        };
        self.filter("in a bitmap", predicate, Box::new(kernel))
    }

    /// Beside Arrow's `filter`, which has nothing to do when every row is chosen.
    fn decode(&self, mask: &BooleanBuffer) -> Result<()> {
        let what = format!(
            "decode {:.1}%",
            mask.count_set_bits() as f64 * 100.0 / mask.len() as f64
        );
        let arrow = |array: &ArrayRef| {
            Ok(black_box(filter(array, &mask.slice(0, array.len()).into())?).len())
        };
        self.race(&what, arrow, |chunk, simd| {
            let reader = chunk.reader().with_simd(simd);
            let chosen = |block| Selection::from_mask(mask.slice(0, chunk.block_rows(block)));
            (0..chunk.blocks())
                .map(|block| Ok(black_box(reader.decode(block, &chosen(block))?).len()))
                .sum()
        })
    }
}

fn main() -> Result<()> {
    let scale = std::env::args()
        .nth(1)
        .map_or(Ok(0.25), |text| text.parse())?;
    let mut columns =
        build(LineItemArrow::new(LineItemGenerator::new(scale, 1, 1)).with_batch_size(BLOCK_ROWS))?;
    columns.extend(build(
        OrderArrow::new(OrderGenerator::new(scale, 1, 1)).with_batch_size(BLOCK_ROWS),
    )?);
    let column = |name| {
        columns
            .iter()
            .find(|column| column.name == name)
            .ok_or(name)
    };
    let mut rng = StdRng::seed_from_u64(0);
    let mut mask = |len, share| {
        (0..len)
            .map(|_| rng.random_bool(share))
            .collect::<BooleanBuffer>()
    };

    column("l_shipdate")?.between("1994-01-01", "1995-01-01")?;
    column("l_discount")?.between("0.05", "0.08")?;
    column("l_orderkey")?.among(&["300001"])?;
    column("l_partkey")?.among(&["7777"])?;
    column("l_partkey")?.in_bitmap(mask(200_000, 0.05))?;
    column("l_shipmode")?.among(&["AIR", "MAIL"])?;
    column("l_comment")?.like("%special%")?;
    column("o_comment")?.like("%special%requests%")?;
    for name in [
        "l_shipdate",
        "l_orderkey",
        "l_extendedprice",
        "l_shipmode",
        "l_comment",
    ] {
        for share in [1.0, 0.98, 0.3, 0.02, 0.001] {
            column(name)?.decode(&mask(BLOCK_ROWS, share))?;
        }
    }
    Ok(())
}
