//! Deals the rows of a scan to its partitions.
//!
//! The deal is fixed when the scan is planned. Partitions never take each other's work, so each
//! returns the same rows whether or not the others run, and returns them in the table's order.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, make_comparator};
use arrow::compute::SortOptions;
use hangar_store::{BLOCK_ROWS, Chunk};

/// Fewer rows than this are not worth a task of their own.
const MIN_PARTITION_ROWS: usize = 4 * BLOCK_ROWS;

/// A partition gets its share of sorted rows in about this many stretches.
const TURNS: usize = 16;

/// Whole blocks of one split.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Piece {
    pub(super) split: usize,
    pub(super) rows: Range<usize>,
}

/// How many partitions, of at most `most`, are worth using for `rows` rows.
pub(super) fn worthwhile(rows: usize, most: usize) -> usize {
    (rows / MIN_PARTITION_ROWS).min(most).max(1)
}

/// Gives each split, whose rows are listed, to the partition with the fewest so far. Neighbours
/// thus go to different partitions, which shares out the work of a filter that favours some range.
/// A split is cut only when it would leave a partition clearly over its share.
pub(super) fn deal(
    splits: impl Iterator<Item = usize> + Clone,
    partitions: usize,
) -> Vec<Vec<Piece>> {
    let share = splits
        .clone()
        .fold(0, usize::saturating_add)
        .div_ceil(partitions);
    let mut dealt = vec![(0_usize, Vec::new()); partitions];
    for (split, rows) in splits.enumerate() {
        let mut start = 0;
        while start < rows {
            let Some((load, pieces)) = dealt.iter_mut().min_by_key(|(load, _)| *load) else {
                break;
            };
            let room = share.saturating_sub(*load);
            let length = match rows - start {
                rest if rest <= room.saturating_add(share / 16) => rest,
                rest => room
                    .div_ceil(BLOCK_ROWS)
                    .max(1)
                    .saturating_mul(BLOCK_ROWS)
                    .min(rest),
            };
            pieces.push(Piece {
                split,
                rows: start..start + length,
            });
            *load = load.saturating_add(length);
            start += length;
        }
    }
    dealt.into_iter().map(|(_, pieces)| pieces).collect()
}

/// Deals the blocks of `chunks`, which ascend, and changes partition only where a block starts with a
/// new value. `None` if that would leave one partition with most of the work.
pub(super) fn deal_whole_values(chunks: &[Chunk], partitions: usize) -> Option<Vec<Vec<Piece>>> {
    let share = chunks.iter().map(Chunk::rows).sum::<usize>() / partitions;
    let mut dealt = vec![(0, Vec::<Piece>::new()); partitions];
    let (mut current, mut last_block) = (0, None::<(&ArrayRef, usize)>);
    let mut turn_ends = 0;
    for (split, chunk) in chunks.iter().enumerate() {
        let (least, greatest) = (
            chunk.block_bounds().min.as_ref()?,
            chunk.block_bounds().max.as_ref()?,
        );
        for block in 0..chunk.blocks() {
            let is_new = |(before, at): (&ArrayRef, usize)| {
                let order = make_comparator(before, least, SortOptions::default());
                before.is_valid(at)
                    && least.is_valid(block)
                    && order.is_ok_and(|it| it(at, block).is_lt())
            };
            if dealt[current].0 >= turn_ends && last_block.is_none_or(is_new) {
                current = (0..partitions).min_by_key(|&partition| dealt[partition].0)?;
                turn_ends = dealt[current].0 + share / TURNS;
            }
            last_block = Some((greatest, block));
            let rows = block * BLOCK_ROWS..block * BLOCK_ROWS + chunk.block_rows(block);
            let (load, pieces) = &mut dealt[current];
            *load += rows.len();
            match pieces.last_mut() {
                Some(last) if last.split == split && last.rows.end == rows.start => {
                    last.rows.end = rows.end
                }
                _ => pieces.push(Piece { split, rows }),
            }
        }
    }
    let is_even = dealt
        .iter()
        .all(|(load, _)| *load <= share + share / 2 + MIN_PARTITION_ROWS);
    is_even.then(|| dealt.into_iter().map(|(_, pieces)| pieces).collect())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn every_row_is_dealt_once_in_whole_blocks_and_about_evenly() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let largest = [10, 20_000, 10_000_000][random.random_range(0..3)];
            let splits: Vec<usize> = (0..random.random_range(0..40))
                .map(|_| random.random_range(0..largest))
                .collect();
            let partitions = random.random_range(1..9);
            let dealt = deal(splits.iter().copied(), partitions);
            assert_eq!(dealt.len(), partitions);

            let share = splits.iter().sum::<usize>().div_ceil(partitions);
            for pieces in &dealt {
                assert!(pieces.is_sorted_by_key(|piece| (piece.split, piece.rows.start)));
                let load: usize = pieces.iter().map(|piece| piece.rows.len()).sum();
                assert!(
                    load <= share + share / 16 + BLOCK_ROWS,
                    "{load} rows for a share of {share}"
                );
            }
            let mut pieces = dealt.concat();
            pieces.sort_by_key(|piece| (piece.split, piece.rows.start));
            let mut covered = vec![0; splits.len()];
            for piece in pieces {
                assert_eq!(piece.rows.start, covered[piece.split]);
                assert_eq!(piece.rows.start % BLOCK_ROWS, 0);
                covered[piece.split] = piece.rows.end;
            }
            assert_eq!(covered, splits);
        }
    }
}
