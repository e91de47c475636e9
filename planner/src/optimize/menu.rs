//! The sets of columns that are worth considering for one file.

use super::prices::{Price, PricedFile};

/// The most column sets of one file that are combined; the densest are taken.
const MAX_SETS: usize = 128;
/// About how many unions are tried over all files. Few files get long menus.
const EFFORT: usize = 2_000_000;

/// A union of column sets that are read together.
#[derive(Clone, Default)]
pub(super) struct Entry {
    /// Sorted positions.
    pub columns: Vec<usize>,
    pub price: Price,
}

/// Entries that grow in both bytes and worth, from the empty one.
pub(super) struct Menu {
    pub entries: Vec<Entry>,
}

impl Menu {
    pub fn for_files(files: &[PricedFile<'_>]) -> Vec<Self> {
        let sets: usize = files
            .iter()
            .map(|file| file.table.reads.sets(file.at).count())
            .sum();
        let width = (EFFORT / sets.max(1)).clamp(4, 512);
        files.iter().map(|file| Self::new(file, width)).collect()
    }

    fn new(file: &PricedFile<'_>, width: usize) -> Self {
        let mut prices = vec![Price::default(); file.table.sizes.columns.len()];
        for chunks in file.chunks() {
            prices
                .iter_mut()
                .zip(chunks)
                .for_each(|(sum, chunk)| *sum = sum.plus(chunk));
        }
        let sets = file.table.reads.sets(file.at);
        let mut sets: Vec<(f64, &[usize])> = sets
            .map(|(set, _)| (added(&prices, &[], set).density_over(Price::default()), set))
            .collect();
        sets.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
        sets.dedup_by_key(|(_, set)| *set);

        let mut menu = Self {
            entries: vec![Entry::default()],
        };
        for (_, set) in sets.into_iter().take(MAX_SETS) {
            menu.extend(&prices, set);
            // An entry that another beats can still be the best to build on, so prune late.
            if menu.entries.len() > width {
                menu.prune(width);
            }
        }
        menu.prune(width);
        menu
    }

    /// Adds the union of `set` with every entry.
    fn extend(&mut self, prices: &[Price], set: &[usize]) {
        for at in 0..self.entries.len() {
            let base = &self.entries[at];
            let mut columns = [&base.columns, set].concat();
            columns.sort();
            columns.dedup();
            if columns.len() > base.columns.len() {
                let price = base.price.plus(added(prices, &base.columns, set));
                self.entries.push(Entry { columns, price });
            }
        }
    }

    /// Drops the entries that a smaller one beats, and thins the rest to about `width`.
    fn prune(&mut self, width: usize) {
        self.entries.sort_by(|a, b| {
            let (a, b) = (a.price, b.price);
            a.bytes.cmp(&b.bytes).then(b.worth.total_cmp(&a.worth))
        });
        let mut best = f64::NEG_INFINITY;
        self.entries.retain(|entry| {
            let beats_smaller = entry.price.worth > best;
            best = best.max(entry.price.worth);
            beats_smaller
        });
        let (corners, stride) = (self.corners(), self.entries.len().div_ceil(width));
        let mut kept = (0..).map(|at| at % stride == 0 || corners.binary_search(&at).is_ok());
        self.entries.retain(|_| kept.next() == Some(true));
    }

    /// The entries along which the worth per added byte only falls.
    pub fn corners(&self) -> Vec<usize> {
        hull(self.entries.iter().map(|entry| entry.price))
    }
}

/// The price of the columns of `set` that are not in `held`.
pub(super) fn added(prices: &[Price], held: &[usize], set: &[usize]) -> Price {
    let new = set
        .iter()
        .filter(|column| held.binary_search(column).is_err());
    new.fold(Price::default(), |sum, &column| sum.plus(prices[column]))
}

/// The positions on the upper convex hull of prices that are sorted by bytes.
fn hull(prices: impl Iterator<Item = Price>) -> Vec<usize> {
    let mut hull: Vec<(usize, Price)> = Vec::new();
    for (at, price) in prices.enumerate() {
        while let [.., (_, before), (_, last)] = hull[..]
            && price.density_over(last) > last.density_over(before)
        {
            hull.pop();
        }
        hull.push((at, price));
    }
    hull.into_iter().map(|(at, _)| at).collect()
}
