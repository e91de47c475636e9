//! Replaces estimated sizes by what managers have built.

use std::collections::HashMap;
use std::sync::Arc;

use super::demand::{Demand, Part};
use super::plan::{Assignment, SplitKey};
use super::table::total;

/// Corrects `demands` by `built`: assignments that managers have built whole, with `bytes` set to
/// their real size. (They travel well as [`encode_pages`](crate::encode_pages).)
///
/// A measured split takes its real size. The others are scaled by the error seen in the same
/// columns of the same table, so a sample is enough, and a split that was dropped for being larger
/// than its estimate does not come back at that estimate.
pub fn apply_measured<'a>(demands: &mut [Demand], built: impl IntoIterator<Item = &'a Assignment>) {
    let mut widest: HashMap<SplitKey<'_>, &Assignment> = HashMap::new();
    for assignment in built {
        let best = widest.entry(assignment.split()).or_insert(assignment);
        let width = |a: &'a Assignment| (a.columns.len(), a.bytes, &a.columns);
        if width(assignment) > width(best) {
            *best = assignment;
        }
    }

    // Estimated and real bytes, by table and columns.
    let mut errors: HashMap<_, (u64, u64)> = HashMap::new();
    let mut unmeasured: Vec<(Arc<str>, &mut Part)> = Vec::new();
    for demand in demands {
        let measured = widest.get(&demand.split()).copied();
        let names = measured.map_or(&[][..], |assignment| &assignment.columns);
        let (mut held, mut rest): (Vec<_>, Vec<_>) = demand.parts.iter_mut().partition(|part| {
            *part.columns == *names || part.columns.iter().all(|name| names.contains(name))
        });
        // A measurement of other columns than are wanted now says nothing of these.
        if held.iter().map(|part| part.columns.len()).sum::<usize>() != names.len() {
            rest.append(&mut held);
        }
        let estimated = total(held.iter().map(|part| part.bytes));
        for part in held {
            let real = scaled(
                part.bytes,
                estimated,
                measured.map_or(0, |built| built.bytes),
            );
            let error = errors
                .entry((demand.table.clone(), part.columns.clone()))
                .or_default();
            *error = (
                error.0.saturating_add(part.bytes),
                error.1.saturating_add(real),
            );
            part.bytes = real;
        }
        unmeasured.extend(rest.into_iter().map(|part| (demand.table.clone(), part)));
    }
    for (table, part) in unmeasured {
        if let Some(&(estimated, real)) = errors.get(&(table, part.columns.clone())) {
            part.bytes = scaled(part.bytes, estimated, real);
        }
    }
}

fn scaled(bytes: u64, estimated: u64, real: u64) -> u64 {
    if estimated == 0 {
        return bytes.max(real);
    }
    let exact = (u128::from(bytes) * u128::from(real)).div_ceil(u128::from(estimated));
    u64::try_from(exact).unwrap_or(u64::MAX)
}
