//! Access counts.

use std::time::Duration;

use hangar_planner::Workload;

fn counts(workload: &Workload) -> Vec<(&str, f64)> {
    workload
        .iter()
        .map(|(_, _, file, count)| (file, count))
        .collect()
}

#[test]
fn counts_add_up_whatever_the_order_of_columns_and_ignore_nonsense() {
    let (mut one, mut other) = (Workload::default(), Workload::default());
    one.record("t", ["a", "b"], [("f", 1.0), ("g", f64::NAN), ("h", -1.0)]);
    one.record("t", [""; 0], [("f", 1.0)]);
    other.record("t", ["b", "a", "b"], [("f", 0.5), ("g", 2.0)]);
    one.merge(&other);
    assert_eq!(counts(&one), [("f", 1.5), ("g", 2.0)]);
}

#[test]
fn counts_halve_in_each_half_life_and_are_forgotten_in_the_end() {
    let (mut workload, minute) = (Workload::default(), Duration::from_secs(60));
    workload.record("t", ["a"], [("f", 8.0)]);
    workload.decay(minute * 2, minute);
    assert_eq!(counts(&workload), [("f", 2.0)]);
    workload.decay(minute * 60, minute);
    assert_eq!(workload, Workload::default());
}

#[test]
fn a_workload_is_bounded_and_keeps_its_hottest_counts() {
    let files: Vec<String> = (0..=Workload::MAX_ENTRIES)
        .map(|at| format!("f{at}"))
        .collect();
    let mut workload = Workload::default();
    workload.record("t", ["a"], [("hot", 2.0)]);
    workload.record_table("t", ["b"], 1.0);
    workload.record("t", ["a"], files.iter().map(|file| (file.as_str(), 1.0)));
    assert!((Workload::MAX_ENTRIES / 2..=Workload::MAX_ENTRIES).contains(&workload.len()));
    workload.shrink_to_bytes(4096);
    assert!((2048..=4096).contains(&serde_json::to_string(&workload).unwrap().len()));
    assert!(counts(&workload).ends_with(&[("hot", 2.0), ("**", 1.0)]));
}

#[test]
fn an_exported_workload_reads_back_the_same() {
    let mut workload = Workload::parse(crate::sample("workload.toml").as_bytes()).unwrap();
    workload.record(
        "we\"ird\r\n",
        ["naïve 'x'\u{1b}"],
        [("s3://b/[1] *.parquet", 0.1), ("/a\\b", 0.1)],
    );
    assert_eq!(workload.len(), 6);
    assert_eq!(
        Workload::parse(workload.to_toml().as_bytes()).unwrap(),
        workload
    );
    let json = serde_json::to_vec(&workload).unwrap();
    assert_eq!(Workload::parse(&json).unwrap(), workload);
    assert_eq!(serde_json::from_slice::<Workload>(&json).unwrap(), workload);
}
