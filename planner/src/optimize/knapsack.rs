//! Picks one menu entry per file, under a budget.
//!
//! Taking the densest steps first is best but for the last few, where whole files no longer fit.
//! Two ways of ending are tried: taking only the leading row groups of those files, and solving
//! the files near that point by dynamic programming.

use std::collections::BTreeSet;

use super::menu::{Menu, added};
use super::prices::{Price, PricedFile};

/// How many steps on each side of the first misfit have their files solved together.
const CORE_STEPS: usize = 48;
/// Sums of bytes that differ by less than this part of the budget compete as one.
const RESOLUTION: u64 = 2048;
/// How many files are tried in part.
const PARTIAL_FILES: usize = 64;

/// What is cached of one file.
#[derive(Clone, Copy, Default)]
pub(super) struct Pick {
    /// The menu entry for all row groups.
    pub entry: usize,
    /// A further entry, and how many leading row groups get it.
    pub leading: Option<(usize, u32)>,
}

/// Raises one file to a larger entry.
struct Step {
    density: f64,
    file: usize,
    entry: usize,
    bytes: u64,
}

pub(super) fn solve(files: &[PricedFile<'_>], menus: &[Menu], budget: u64) -> Vec<Pick> {
    let mut steps = Vec::new();
    for (file, menu) in menus.iter().enumerate() {
        steps.extend(menu.corners().windows(2).map(|pair| {
            let (from, to) = (menu.entries[pair[0]].price, menu.entries[pair[1]].price);
            Step {
                density: to.density_over(from),
                file,
                entry: pair[1],
                bytes: to.bytes - from.bytes,
            }
        }));
    }
    steps.sort_by(|a, b| b.density.total_cmp(&a.density));

    let greedy = top_up(files, menus, &steps, vec![0; menus.len()], budget);
    let exact = top_up(
        files,
        menus,
        &steps,
        solve_core(menus, &steps, budget),
        budget,
    );
    if exact.0 > greedy.0 {
        exact.1
    } else {
        greedy.1
    }
}

fn price(menus: &[Menu], entries: &[usize]) -> Price {
    let prices = menus
        .iter()
        .zip(entries)
        .map(|(menu, &entry)| menu.entries[entry].price);
    prices.fold(Price::default(), Price::plus)
}

/// Takes every further step that fits, whole or in part. Returns the worth and the picks.
fn top_up(
    files: &[PricedFile<'_>],
    menus: &[Menu],
    steps: &[Step],
    entries: Vec<usize>,
    budget: u64,
) -> (f64, Vec<Pick>) {
    let mut sum = price(menus, &entries);
    let mut picks: Vec<Pick> = entries
        .into_iter()
        .map(|entry| Pick {
            entry,
            leading: None,
        })
        .collect();
    let mut partial_files = 0;
    for step in steps {
        let (pick, file) = (&mut picks[step.file], &files[step.file]);
        if step.entry <= pick.entry || pick.leading.is_some() {
            continue;
        }
        let [from, to] = [pick.entry, step.entry].map(|entry| &menus[step.file].entries[entry]);
        let room = budget.saturating_sub(sum.bytes);
        let whole = Price {
            bytes: to.price.bytes - from.price.bytes,
            worth: to.price.worth - from.price.worth,
        };
        if whole.bytes <= room {
            pick.entry = step.entry;
            sum = sum.plus(whole);
        } else if file.row_groups() > 1 && partial_files < PARTIAL_FILES {
            partial_files += 1;
            let sums = file.chunks().scan(Price::default(), |part, prices| {
                *part = part.plus(added(&prices, &from.columns, &to.columns));
                (part.bytes <= room).then_some(*part)
            });
            if let Some((part, row_groups)) =
                sums.zip(1..).last().filter(|(part, _)| part.worth > 0.0)
            {
                pick.leading = Some((step.entry, row_groups));
                sum = sum.plus(part);
            }
        }
    }
    (sum.worth, picks)
}

/// One way to choose entries for the core files so far.
#[derive(Clone, Copy, Default)]
struct State {
    price: Price,
    entry: usize,
    /// The state of the file before that this one grows from.
    parent: usize,
}

/// Takes the steps up to the first misfit, then chooses again for the files around it.
fn solve_core(menus: &[Menu], steps: &[Step], budget: u64) -> Vec<usize> {
    let mut entries = vec![0; menus.len()];
    let mut room = budget;
    let Some(misfit) = steps.iter().position(|step| {
        let fits = step.bytes <= room;
        if fits {
            room -= step.bytes;
            entries[step.file] = step.entry;
        }
        !fits
    }) else {
        return entries;
    };
    let near = steps
        .iter()
        .skip(misfit.saturating_sub(CORE_STEPS))
        .take(2 * CORE_STEPS);
    let core: BTreeSet<usize> = near.map(|step| step.file).collect();
    core.iter().for_each(|&file| entries[file] = 0);
    let room = budget.saturating_sub(price(menus, &entries).bytes);

    let mut levels = vec![vec![State::default()]];
    for &file in &core {
        levels.push(next_level(&levels[levels.len() - 1], &menus[file], room));
    }
    let mut at = levels[core.len()].len() - 1;
    for (&file, level) in core.iter().zip(&levels[1..]).rev() {
        entries[file] = level[at].entry;
        at = level[at].parent;
    }
    entries
}

/// The states after one more file, growing in bytes and worth. Never empty.
fn next_level(states: &[State], menu: &Menu, room: u64) -> Vec<State> {
    let bucket_bytes = room / RESOLUTION + 1;
    let mut buckets: Vec<Option<State>> = vec![None; RESOLUTION as usize + 1];
    for (parent, state) in states.iter().enumerate() {
        let prices = menu
            .entries
            .iter()
            .map(|entry| state.price.plus(entry.price));
        for (entry, price) in prices.take_while(|price| price.bytes <= room).enumerate() {
            let bucket = &mut buckets[(price.bytes / bucket_bytes) as usize];
            if bucket.is_none_or(|best| price.worth > best.price.worth) {
                *bucket = Some(State {
                    price,
                    entry,
                    parent,
                });
            }
        }
    }
    let mut level: Vec<State> = Vec::new();
    for state in buckets.into_iter().flatten() {
        if level
            .last()
            .is_none_or(|last| state.price.worth > last.price.worth)
        {
            level.push(state);
        }
    }
    level
}
