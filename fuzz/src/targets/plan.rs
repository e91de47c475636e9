//! A plan that is read survives its file and its pages, and the next can be made from it.

use hangar_planner::{
    Assignment, Demand, FileSizes, Layouts, Plan, PlanDiff, Rule, SplitSizes, TableSizes, Workload,
    allocate, decode_page, demands, encode_pages,
};

use super::fixture;
use crate::Target;

const WORDS: &str = "null [] {} \"\" \\u0000 \\\" heat no_room too_few_nodes 4GiB , \u{feff} \r";

pub struct Plans {
    original: Plan,
    wanted: Vec<Demand>,
}

impl Plans {
    pub fn new() -> Self {
        let split = SplitSizes {
            rows: 1,
            cached: vec![100, 200],
            origin: vec![1, 1],
        };
        let file = FileSizes::new("s3://lake/t/0.parquet", "v1", vec![split; 3]);
        let table = TableSizes::new("t", ["x", "y"], vec![file]);
        let layout = vec![Rule::default().with_replicas(2)].into();
        let layouts = Layouts::from([("t".into(), layout)]);
        Self {
            original: Plan::parse(&fixture("planner/plan-v1.json")).unwrap(),
            wanted: demands(&layouts, &[table], &Workload::default()),
        }
    }
}

impl Target for Plans {
    fn seeds(&self) -> Vec<Vec<u8>> {
        vec![fixture("planner/plan-v1.json")]
    }

    fn check(&self, input: &[u8]) -> bool {
        let Ok(plan) = Plan::parse(input) else {
            return false;
        };
        assert_eq!(Plan::parse(plan.to_json().as_bytes()).unwrap(), plan);
        let nodes = plan.nodes().iter();
        let paged = nodes.flat_map(|node| through_pages(plan.on_node(&node.id)));
        let joined = Plan::new(plan.header().clone(), paged.collect());
        assert_eq!(joined.assignments(), plan.assignments());

        let diff = PlanDiff::between(&self.original, &plan);
        let held: u64 = plan.assignments().iter().map(|it| it.bytes).sum();
        assert_eq!(diff.kept_bytes + diff.moved_bytes + diff.added_bytes, held);
        for nodes in [self.original.nodes(), plan.nodes()] {
            if let Ok(next) = allocate(&self.wanted, nodes, &plan, &Default::default()) {
                assert_is_sound(&next);
            }
        }
        true
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}

pub struct Pages;

impl Target for Pages {
    fn seeds(&self) -> Vec<Vec<u8>> {
        vec![fixture("planner/page-v1.json")]
    }

    fn check(&self, input: &[u8]) -> bool {
        let Ok(assignments) = decode_page(input) else {
            return false;
        };
        assert_eq!(through_pages(&assignments), assignments);
        true
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}

fn through_pages<'a>(assignments: impl IntoIterator<Item = &'a Assignment>) -> Vec<Assignment> {
    let pages = encode_pages(assignments).into_iter();
    pages
        .flat_map(|page| decode_page(page.as_bytes()).unwrap())
        .collect()
}

/// A plan that the allocator made overfills no node, and its file is accepted.
pub fn assert_is_sound(plan: &Plan) {
    for node in plan.nodes() {
        let held = plan.on_node(&node.id).map(|it| u128::from(it.bytes));
        assert!(held.sum::<u128>() <= node.capacity.into(), "{plan:?}");
    }
    assert_eq!(&Plan::parse(plan.to_json().as_bytes()).unwrap(), plan);
}
