//! Chooses what to cache from what is read.
//!
//! A cached chunk is worth the origin bytes that its reads would cost. Each file offers a menu of
//! unions of the column sets read from it, and a knapsack picks at most one entry from each menu.

mod knapsack;
mod menu;
mod prices;

use std::collections::{BTreeMap, BTreeSet};

use crate::model::layout::{Layouts, Rule, RuleSource};
use crate::model::table::TableSizes;
use crate::model::workload::Workload;
use knapsack::Pick;
use menu::Menu;
use prices::{PricedFile, PricedTable, Totals};

/// Heat rules may outgrow their room by this factor before that alone forces new ones.
const OVERRUN: f64 = 1.05;

/// The budget of [`optimize`], and how readily it changes a layout.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OptimizeOptions {
    /// Cached bytes for all tables, explicit rules and their replicas included.
    pub budget: u64,
    /// What loading a chunk costs, in reads of it. At the default of 1, a chunk that was read once
    /// is not worth loading. Use 0 when counts are weights and not numbers of reads.
    pub load_cost: f64,
    /// How much more a chunk is worth for being chosen already, as a part of its worth.
    pub loyalty: f64,
    /// The least growth in bytes served that justifies a new layout, as a part of those served now.
    pub min_gain: f64,
    /// Tables that get no heat rules, and lose the ones they have.
    pub excluded: BTreeSet<String>,
}

impl OptimizeOptions {
    /// The defaults, for a budget.
    pub fn new(budget: u64) -> Self {
        Self {
            budget,
            load_cost: 1.0,
            loyalty: 0.15,
            min_gain: 0.03,
            excluded: BTreeSet::new(),
        }
    }
}

/// New layouts, and what they would gain and cost.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Proposal {
    /// The explicit rules as they were, and new heat rules.
    pub layouts: Layouts,
    /// Cached bytes that the explicit rules ask for, replicas included.
    pub explicit_bytes: u64,
    /// Cached bytes that the new heat rules add.
    pub heat_bytes: u64,
    /// Origin bytes to read in order to follow the new rules.
    pub load_bytes: u64,
    /// The part of the workload's origin bytes that the new layouts serve, if all they ask for fits.
    pub served_share: f64,
    /// The same for the layouts that were given.
    pub served_share_before: f64,
    worth_moving: bool,
}

impl Proposal {
    /// Whether to publish the new layouts: they serve clearly more, by enough to repay loading
    /// them, or the old heat rules are over budget or on an excluded table.
    pub fn is_worth_moving(&self) -> bool {
        self.worth_moving
    }
}

/// Replaces the heat rules of `tables` in `layouts` by those that save most origin bytes of
/// `workload`, in the room that the explicit rules leave. Columns that are read together are
/// chosen together. The layouts of other tables are returned as they are.
pub fn optimize(
    layouts: &Layouts,
    tables: &[TableSizes],
    workload: &Workload,
    options: &OptimizeOptions,
) -> Proposal {
    let mut tables: Vec<&TableSizes> = tables.iter().collect();
    tables.sort_by_key(|&table| &table.name);
    let priced: Vec<PricedTable<'_>> = tables
        .iter()
        .map(|table| PricedTable::new(table, layouts, workload, options))
        .collect();
    let before = Totals::of(&priced, layouts);
    let room = options.budget.saturating_sub(before.explicit_bytes);

    let is_excluded = |table: &TableSizes| options.excluded.contains(&*table.name);
    let eligible = priced.iter().filter(|table| !is_excluded(table.sizes));
    let files: Vec<PricedFile<'_>> = eligible.flat_map(PricedTable::files).collect();
    let menus = Menu::for_files(&files);
    let picks = knapsack::solve(&files, &menus, room);

    let mut proposed = layouts.clone();
    let mut must_change = before.heat_bytes as f64 > room as f64 * OVERRUN;
    for table in &tables {
        let Some(layout) = proposed.get_mut(&*table.name) else {
            continue;
        };
        let rules = layout.rules.len();
        layout
            .rules
            .retain(|rule| rule.source == RuleSource::Explicit);
        must_change |= is_excluded(table) && layout.rules.len() < rules;
        if layout.is_empty() && rules > 0 {
            proposed.remove(&*table.name);
        }
    }
    for (table, rule) in heat_rules(&files, &menus, &picks) {
        proposed
            .entry(table.to_owned())
            .or_default()
            .rules
            .push(rule);
    }

    let after = Totals::of(&priced, &proposed);
    let gain = after.served - before.served;
    let pays = gain > options.min_gain * before.served
        && gain > options.load_cost * after.load_bytes as f64;
    let share = |served: f64| {
        if after.read > 0.0 {
            served / after.read
        } else {
            0.0
        }
    };
    Proposal {
        worth_moving: (pays || must_change) && proposed != *layouts,
        layouts: proposed,
        explicit_bytes: after.explicit_bytes,
        heat_bytes: after.heat_bytes,
        load_bytes: after.load_bytes,
        served_share: share(after.served),
        served_share_before: share(before.served),
    }
}

/// One rule for each table and set of columns that was picked.
fn heat_rules<'a>(
    files: &[PricedFile<'a>],
    menus: &[Menu],
    picks: &[Pick],
) -> Vec<(&'a str, Rule)> {
    let mut groups = BTreeMap::new();
    for ((file, menu), pick) in files.iter().zip(menus).zip(picks) {
        let table = file.table.sizes;
        let leading = pick
            .leading
            .map(|(entry, row_groups)| (entry, Some(row_groups)));
        for (entry, row_groups) in [(pick.entry, None)].into_iter().chain(leading) {
            let key = (&*table.name, &menu.entries[entry].columns, row_groups);
            groups
                .entry(key)
                .or_insert((table, Vec::new()))
                .1
                .push(file.url());
        }
    }
    groups.retain(|(_, columns, _), _| !columns.is_empty());
    let rules = groups
        .into_iter()
        .map(|((name, columns, max_row_groups), (table, urls))| {
            let rule = Rule {
                max_row_groups,
                source: RuleSource::Heat,
                ..Rule::default()
            }
            .with_columns(columns.iter().map(|&column| &*table.columns[column]));
            // A rule for every file also covers the files that arrive later.
            (
                name,
                if urls.len() == table.files.len() {
                    rule
                } else {
                    rule.with_files(urls)
                },
            )
        });
    rules.collect()
}
