//! The layout optimizer, against exact solutions.

use hangar_planner::*;
use rand::Rng;

use crate::sample_tables;
use crate::scenario::*;

fn options(lake: &Lake) -> OptimizeOptions {
    let mut options = OptimizeOptions::new(lake.table.cached_bytes() / 5);
    options.load_cost = 0.0;
    options
}

fn propose(lake: &Lake, layouts: &Layouts) -> Proposal {
    optimize(
        layouts,
        std::slice::from_ref(&lake.table),
        &lake.workload(&lake.queries),
        &options(lake),
    )
}

#[test]
fn it_serves_within_five_percent_of_the_best_and_keeps_columns_together() {
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let (files, sets) = (rng.random_range(1..14), rng.random_range(2..8));
        let lake = Lake::skewed(rng, files, sets);
        let proposal = propose(&lake, &Layouts::new());
        let (held, budget) = (lake.held(&proposal.layouts), options(&lake).budget);

        let bytes: u64 = held
            .iter()
            .enumerate()
            .map(|(file, &mask)| lake.cached_bytes(file, mask))
            .sum();
        assert!(
            bytes <= budget && bytes == proposal.heat_bytes,
            "seed {seed}"
        );
        let (share, best) = (lake.share(|file| held[file]), lake.best_share(budget, true));
        assert!(
            (0.95 * best..=best + 1e-9).contains(&share),
            "seed {seed}: {share} of {best}"
        );
        assert!((share - proposal.served_share).abs() < 1e-9, "seed {seed}");
        for mask in held {
            let whole_sets = lake
                .queries
                .iter()
                .map(|query| query.0)
                .filter(|set| set & mask == *set);
            assert_eq!(
                whole_sets.fold(0, |union, set| union | set),
                mask,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn noise_is_not_worth_a_move_and_a_shift_is() {
    for seed in 0..20 {
        let rng = &mut rng(seed);
        let mut lake = Lake::skewed(rng, 30, 5);
        let first = propose(&lake, &Layouts::new());
        assert!(first.is_worth_moving());
        lake.queries
            .iter_mut()
            .for_each(|query| query.2 *= rng.random_range(0.8..1.2));
        assert!(
            !propose(&lake, &first.layouts).is_worth_moving(),
            "seed {seed}"
        );
        lake.queries
            .iter_mut()
            .for_each(|query| query.1 = 29 - query.1);
        let shifted = propose(&lake, &first.layouts);
        assert!(shifted.is_worth_moving(), "seed {seed}");
        assert!(
            shifted.served_share > 0.95 * lake.best_share(options(&lake).budget, true),
            "seed {seed}"
        );
    }
}

fn reads(columns: &[&str], count: f64) -> Workload {
    let mut workload = Workload::default();
    workload.record_table("events", columns, count);
    workload
}

#[test]
fn explicit_rules_come_first_with_their_replicas() {
    let explicit = Layouts::from([(
        "users".into(),
        vec![Rule::default().with_replicas(2)].into(),
    )]);
    let (tables, workload) = (sample_tables(), reads(&["time"], 1000.0));
    let propose = |budget| optimize(&explicit, &tables, &workload, &OptimizeOptions::new(budget));
    assert_eq!(propose(60_000_000).layouts, explicit);
    let roomy = propose(76_000_000);
    assert_eq!(
        (roomy.explicit_bytes, &roomy.layouts["users"]),
        (66_000_000, &explicit["users"])
    );
    assert!(
        (9_000_000..=10_000_000).contains(&roomy.heat_bytes),
        "{roomy:?}"
    );
}

#[test]
fn a_single_scan_is_not_worth_loading() {
    let propose = |count| {
        optimize(
            &Layouts::new(),
            &sample_tables(),
            &reads(&["time"], count),
            &OptimizeOptions::new(1 << 40),
        )
    };
    assert!(!propose(1.0).is_worth_moving());
    let rule = Rule::default()
        .with_columns(["time"])
        .with_source(RuleSource::Heat);
    assert!(propose(2.0).is_worth_moving());
    assert_eq!(propose(2.0).layouts["events"].rules, [rule]);
}

#[test]
fn a_hot_file_larger_than_the_budget_is_cached_in_part() {
    let (tables, mut workload) = (sample_tables(), reads(&["kind"], 2.0));
    workload.record("events", ["payload"], [(&*tables[0].files[5].url, 500.0)]);
    let proposal = optimize(
        &Layouts::new(),
        &tables,
        &workload,
        &OptimizeOptions::new(95_000_000),
    );
    let wanted = demands(&proposal.layouts, &tables, &workload);
    let payloads = wanted
        .iter()
        .filter(|demand| demand.parts[0].columns.contains(&"payload".into()));
    assert_eq!(
        payloads.map(|demand| demand.row_group).collect::<Vec<_>>(),
        [0, 1, 2]
    );
    assert!(wanted_bytes(&wanted) <= 95_000_000);
}

#[test]
fn heat_rules_go_when_the_budget_shrinks_or_the_table_is_excluded() {
    let (tables, workload) = (sample_tables(), reads(&["time"], 50.0));
    let mut options = OptimizeOptions::new(1 << 40);
    let first = optimize(&Layouts::new(), &tables, &workload, &options).layouts;
    let shrunk = optimize(
        &first,
        &tables,
        &workload,
        &OptimizeOptions::new(20_000_000),
    );
    assert!(shrunk.is_worth_moving() && shrunk.heat_bytes <= 20_000_000);
    options.excluded.insert("events".into());
    let excluded = optimize(&first, &tables, &workload, &options);
    assert!(excluded.is_worth_moving() && excluded.layouts.is_empty());
    assert_eq!(optimize(&first, &[], &workload, &options).layouts, first);
}

#[test]
fn the_order_of_files_and_reads_does_not_change_the_choice() {
    for seed in 0..10 {
        let mut lake = Lake::skewed(&mut rng(seed), 20, 4);
        let expected = propose(&lake, &Layouts::new()).layouts;
        lake.queries.reverse();
        lake.queries
            .iter_mut()
            .for_each(|query| query.1 = 19 - query.1);
        lake.table.files.reverse();
        assert_eq!(
            propose(&lake, &Layouts::new()).layouts,
            expected,
            "seed {seed}"
        );
    }
}
