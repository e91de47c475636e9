//! Sizes estimated from footers, against what the store makes of the same rows.

use parquet::basic::Compression;

use crate::shapes::{ColumnSizes, tables, write_and_measure};

#[test]
fn estimates_are_near_the_sizes_that_the_store_builds() {
    for (table, batch) in tables(32_768) {
        let columns = write_and_measure(&[batch], 16_384, Compression::SNAPPY);
        for ColumnSizes {
            name,
            real,
            estimated,
            ..
        } in &columns
        {
            assert!(
                (real / 2..real * 2 + 4096).contains(estimated),
                "{name}: {estimated} for {real}"
            );
        }
        let error = |guess: fn(&ColumnSizes) -> u64| -> u64 {
            columns
                .iter()
                .map(|column| guess(column).abs_diff(column.real))
                .sum()
        };
        let estimated = error(|column| column.estimated);
        assert!(
            estimated < columns.iter().map(|column| column.real).sum::<u64>() / 4,
            "{table}"
        );
        assert!(estimated < error(|column| column.uncompressed), "{table}");
        assert!(estimated < error(|column| column.compressed), "{table}");
    }
}
