//! Stored formats: fixtures, newer versions and damage.

use hangar_planner::*;
use rand::Rng;
use rand::rngs::StdRng;

use crate::scenario::*;
use crate::{plan, sample, sample_tables};

#[test]
fn the_plan_fixture_opens_and_is_written_the_same() {
    let plan = Plan::parse(sample("plan-v1.json").as_bytes()).unwrap();
    assert_eq!(
        (plan.cache_version(), plan.layout_version()),
        (CacheVersion(7), LayoutVersion(3))
    );
    let holders = plan.holders("t", "s3://lake/t/0.parquet", "v1", 0);
    assert_eq!(
        holders
            .iter()
            .map(|a| (a.node.as_str(), a.bytes))
            .collect::<Vec<_>>(),
        [("a", 400), ("b", 100)]
    );
    assert!(
        plan.holders("t", "s3://lake/t/0.parquet", "v2", 0)
            .is_empty()
    );
    assert_eq!(plan.to_json(), sample("plan-v1.json"));
}

#[test]
fn the_page_fixture_opens_and_is_written_the_same() {
    let plan = Plan::parse(sample("plan-v1.json").as_bytes()).unwrap();
    let held: Vec<Assignment> = plan.on_node(&"a".into()).cloned().collect();
    assert_eq!(
        decode_page(sample("page-v1.json").as_bytes()).unwrap(),
        held
    );
    assert_eq!(encode_pages(&held), [sample("page-v1.json").trim_end()]);
}

#[test]
fn the_manifest_fixture_opens_and_reads_back_the_same() {
    let tables = sample_tables();
    assert_eq!(
        (&*tables[1].name, tables[1].cached_bytes()),
        ("users", 33_000_000)
    );
    assert_eq!(
        parse_manifest(write_manifest(&tables).as_bytes()).unwrap(),
        tables
    );
}

#[test]
fn the_fixtures_of_typed_files_open() {
    let tables = sample_tables();
    let layouts = parse_layouts(
        sample("layout.toml").as_bytes(),
        LayoutContext::new(&tables),
    );
    let all = Rule::default;
    let users = vec![all().with_priority(10).with_replicas(2)];
    let events = vec![
        all()
            .with_columns(["time", "user_id", "kind"])
            .with_priority(5),
        all().with_files(["day=2026-01-05/*", "day=2026-01-06/*"]),
    ];
    let expected = [
        ("users".into(), users.into()),
        ("events".into(), events.into()),
    ];
    assert_eq!(layouts.unwrap(), Layouts::from(expected));

    let node = |id, capacity, zone: &str| Node::new(id, capacity).with_zone(Some(zone.into()));
    assert_eq!(
        parse_nodes(sample("nodes.toml").as_bytes()).unwrap(),
        [
            node("a", 512_000_000, "east"),
            node("b", 512 << 20, "west"),
            node("c", 1_000_000_000, "north")
        ]
    );

    let workload = Workload::parse(sample("workload.toml").as_bytes()).unwrap();
    let reads = workload.iter().map(|(table, columns, _, count)| {
        format!("{table} {} {count}", columns.unwrap_or_default().join(","))
    });
    assert_eq!(
        reads.collect::<Vec<_>>(),
        [
            "events amount,time,user_id 250",
            "events kind,time 40",
            "events payload 0.5",
            "users  100"
        ]
    );
}

#[test]
fn a_newer_format_is_refused_by_name_whatever_it_holds() {
    for newer in [
        &br#"{"novel": [], "format": 2}"#[..],
        b"format = 2\nnovel = []",
    ] {
        let errors = [
            ("plan", Plan::parse(newer).unwrap_err()),
            ("plan page", decode_page(newer).unwrap_err()),
            ("manifest", parse_manifest(newer).unwrap_err()),
            (
                "layout",
                parse_layouts(newer, LayoutContext::new(&[])).unwrap_err(),
            ),
            ("node list", parse_nodes(newer).unwrap_err()),
            ("workload", Workload::parse(newer).unwrap_err()),
        ];
        for (kind, error) in errors {
            assert_eq!(
                error,
                PlanError::NewerFormat {
                    kind,
                    found: 2,
                    supported: 1
                }
            );
        }
    }
}

#[test]
fn a_hundred_thousand_splits_on_one_node_travel_in_small_pages() {
    let demands = skewed_demands(&mut rng(0), 100_000, 5);
    let plan = plan(&demands, &[Node::new("a", 1 << 50)], &Plan::default());
    let pages = encode_pages(plan.on_node(&"a".into()));
    assert!(pages.iter().all(|page| page.len() <= PAGE_BYTES));
    assert!(pages.iter().map(String::len).sum::<usize>() < 50 * demands.len());
    let assignments = pages
        .iter()
        .rev()
        .flat_map(|page| decode_page(page.as_bytes()).unwrap());
    assert!(Plan::new(plan.header().clone(), assignments.collect()) == plan);
}

/// Damages bytes, or more often swaps a value or a line, which gets past the syntax.
fn mutate(rng: &mut StdRng, text: &str) -> Vec<u8> {
    const NUMBERS: [&str; 8] = [
        "0",
        "1",
        "-1",
        "4294967295",
        "18446744073709551615",
        "1152921504606846975",
        "1e300",
        "null",
    ];
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.random_range(1..3) {
        let at = rng.random_range(0..bytes.len());
        let next = |from: usize, stop: fn(&u8) -> bool| {
            bytes[from..]
                .iter()
                .position(stop)
                .map_or(bytes.len(), |distance| from + distance)
        };
        match rng.random_range(0..7) {
            0 => bytes[at] = rng.random(),
            1 => bytes.truncate(at + 1),
            2 => {
                let start = next(at, |&byte| byte == b'\n');
                let line = bytes[start..next((start + 1).min(bytes.len()), |&byte| byte == b'\n')]
                    .to_vec();
                bytes.splice(start..start, line);
            }
            _ => {
                let start = next(at, u8::is_ascii_digit);
                let end = next(start, |&byte| !byte.is_ascii_digit() && byte != b'.');
                bytes.splice(
                    start..end,
                    NUMBERS[rng.random_range(0..NUMBERS.len())].bytes(),
                );
            }
        }
    }
    bytes
}

/// Asserts that many mutants of a sample are read, and many refused.
fn for_each_mutant(name: &str, mutants: usize, read: impl Fn(&[u8]) -> Result<(), PlanError>) {
    let (text, rng) = (sample(name), &mut rng(1));
    let accepted = (0..mutants)
        .filter(|_| read(&mutate(rng, &text)).is_ok())
        .count();
    assert!(
        (mutants / 20..mutants * 9 / 10).contains(&accepted),
        "{name}: {accepted}"
    );
}

#[test]
fn a_mutated_plan_is_refused_or_safe_to_use() {
    let original = Plan::parse(sample("plan-v1.json").as_bytes()).unwrap();
    let split = SplitSizes {
        rows: 1,
        cached: vec![100, 200],
        origin: vec![1, 1],
    };
    let table = TableSizes::new(
        "t",
        ["x", "y"],
        vec![FileSizes::new(
            "s3://lake/t/0.parquet",
            "v1",
            vec![split; 3],
        )],
    );
    let layouts = Layouts::from([("t".into(), vec![Rule::default().with_replicas(2)].into())]);
    let wanted = demands(&layouts, &[table], &Workload::default());
    for_each_mutant("plan-v1.json", 5000, |bytes| {
        let mutant = Plan::parse(bytes)?;
        assert_eq!(
            Plan::parse(mutant.to_json().as_bytes()).as_ref(),
            Ok(&mutant)
        );
        let diff = PlanDiff::between(&original, &mutant);
        let held: u64 = mutant
            .assignments()
            .iter()
            .map(|assignment| assignment.bytes)
            .sum();
        assert_eq!(diff.kept_bytes + diff.moved_bytes + diff.added_bytes, held);
        let next = plan(&wanted, original.nodes(), &mutant);
        assert_eq!(next.assignments().len(), 4);
        Ok(())
    });
}

#[test]
fn other_mutated_files_are_refused_or_safe_to_use() {
    let tables = sample_tables();
    let layouts = parse_layouts(
        sample("layout.toml").as_bytes(),
        LayoutContext::new(&tables),
    )
    .unwrap();
    let workload = Workload::parse(sample("workload.toml").as_bytes()).unwrap();
    let nodes = parse_nodes(sample("nodes.toml").as_bytes()).unwrap();
    let run = |tables: &[TableSizes], layouts: &Layouts, workload: &Workload, nodes: &[Node]| {
        let proposal = optimize(layouts, tables, workload, &OptimizeOptions::new(1 << 30));
        assert!((0.0..=1.0).contains(&proposal.served_share));
        let wanted = demands(&proposal.layouts, tables, workload);
        allocate(&wanted, nodes, &Plan::default(), &Default::default()).map(drop)
    };
    for_each_mutant("page-v1.json", 2000, |bytes| decode_page(bytes).map(drop));
    for_each_mutant("manifest.json", 300, |bytes| {
        run(&parse_manifest(bytes)?, &layouts, &workload, &nodes)
    });
    for_each_mutant("nodes.toml", 300, |bytes| {
        run(&tables, &layouts, &workload, &parse_nodes(bytes)?)
    });
    for_each_mutant("workload.toml", 300, |bytes| {
        run(
            &tables,
            &layouts,
            &Workload::parse_for(bytes, &tables)?,
            &nodes,
        )
    });
    for_each_mutant("layout.toml", 300, |bytes| {
        run(
            &tables,
            &parse_layouts(bytes, LayoutContext::new(&tables))?,
            &workload,
            &nodes,
        )
    });
}
