//! From rules to demands.

use hangar_planner::*;

use crate::sample_tables;

fn wanted(tables: &[TableSizes], rules: Vec<Rule>) -> Vec<Demand> {
    demands(
        &Layouts::from([("events".into(), rules.into())]),
        tables,
        &Workload::default(),
    )
}

#[test]
fn a_chunk_takes_the_best_rank_and_the_most_replicas_of_its_rules() {
    let rules = vec![
        Rule::default()
            .with_columns(["time", "kind", "gone"])
            .with_priority(5),
        Rule::default().with_columns(["kind"]).with_replicas(2),
        Rule::default()
            .with_columns(["time", "amount", "day"])
            .with_priority(99)
            .with_source(RuleSource::Heat),
    ];
    let parts = wanted(&sample_tables(), rules).remove(0).parts;
    let parts: Vec<_> = parts
        .iter()
        .map(|p| {
            (
                p.columns.join(","),
                p.bytes,
                p.priority,
                p.replicas,
                p.source,
            )
        })
        .collect();
    let expected = [
        ("time".to_owned(), 3_000_000, 5, 1, RuleSource::Explicit),
        ("kind".to_owned(), 500_000, 5, 2, RuleSource::Explicit),
        ("amount".to_owned(), 2_000_000, 99, 1, RuleSource::Heat),
    ];
    assert_eq!(parts, expected);
}

#[test]
fn globs_match_whole_names_at_the_end_of_the_url() {
    let urls = [
        "/d/a.parquet",
        "/d/aa.parquet",
        "/d/x/a.parquet",
        "s3://b/c%20d/[1].parquet",
    ];
    let split = SplitSizes {
        rows: 1,
        cached: vec![1],
        origin: vec![1],
    };
    let files = urls.map(|url| FileSizes::new(url, "v", vec![split.clone()]));
    let tables = [TableSizes::new("events", ["a"], files.into())];
    for (glob, expected) in [
        ("a.parquet", &[0, 2][..]),
        ("d/*.parquet", &[0, 1]),
        ("d/**", &[0, 1, 2]),
        ("./x/*", &[2]),
        ("/d/a.parquet", &[0]),
        ("c d/*", &[3]),
        (urls[3], &[3]),
        ("[", &[]),
    ] {
        let found = wanted(&tables, vec![Rule::default().with_files([glob])]);
        let found: Vec<&str> = found.iter().map(|demand| &*demand.file).collect();
        assert_eq!(
            found,
            expected.iter().map(|&at| urls[at]).collect::<Vec<_>>(),
            "{glob}"
        );
    }
}

#[test]
fn a_filter_keeps_the_splits_that_can_match_or_all_when_unresolved() {
    let mut tables = sample_tables();
    let rules = vec![Rule::default().with_filter("amount > 5")];
    assert_eq!(wanted(&tables, rules.clone()).len(), 39);
    let url = tables[0].files[2].url.clone();
    tables[0]
        .filters
        .insert("amount > 5".into(), [(url.clone(), 1)].into());
    let found: Vec<_> = wanted(&tables, rules)
        .into_iter()
        .map(|d| (d.file, d.row_group))
        .collect();
    assert_eq!(found, [(url, 1)]);
}

#[test]
fn repeating_a_rule_replaces_its_options() {
    let mut layout = Layout::default();
    layout.add(Rule::default().with_columns(["a", "b"]).with_replicas(3));
    layout.add(Rule::default().with_columns(["b", "a"]));
    layout.add(Rule::default());
    assert_eq!(
        layout.rules,
        [Rule::default().with_columns(["b", "a"]), Rule::default()]
    );
}

#[test]
fn heat_is_the_cached_bytes_read_of_the_wanted_columns() {
    let mut workload = Workload::default();
    workload.record_table("events", ["time", "payload"], 2.0);
    let layouts = Layouts::from([(
        "events".into(),
        vec![Rule::default().with_columns(["time", "kind"])].into(),
    )]);
    assert_eq!(demands(&layouts, &sample_tables(), &workload)[0].heat, 6e6);
}
