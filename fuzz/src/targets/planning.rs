//! A file for `hangar-plan` that is read is written back the same, and gives a sound plan.

use hangar_planner::{
    LayoutContext, Layouts, Node, OptimizeOptions, Plan, TableSizes, Workload, allocate, demands,
    optimize, parse_layouts, parse_manifest, parse_nodes, write_layouts, write_manifest,
};

use super::fixture;
use super::plan::assert_is_sound;
use crate::Target;

const WORDS: &str = "filter max_row_groups source heat explicit summary inf nan null EiB EB . _ \
    * ** ? [ ] [] { } ! % / = , ' \" \"\" \\u0000 \\ # \n \r \u{feff} \u{201c} é";

/// The fixtures, with few enough splits to plan quickly.
#[derive(Clone)]
struct Inputs {
    tables: Vec<TableSizes>,
    layouts: Layouts,
    workload: Workload,
    nodes: Vec<Node>,
}

impl Inputs {
    fn new() -> Self {
        let mut tables = parse_manifest(&fixture("planner/manifest.json")).unwrap();
        for table in &mut tables {
            table.files.drain(..table.files.len().saturating_sub(2));
            table.files.iter_mut().for_each(|it| it.splits.truncate(2));
        }
        let context = LayoutContext::new(&tables);
        Self {
            layouts: parse_layouts(&fixture("planner/layout.toml"), context).unwrap(),
            workload: Workload::parse(&fixture("planner/workload.toml")).unwrap(),
            nodes: parse_nodes(&fixture("planner/nodes.toml")).unwrap(),
            tables,
        }
    }

    fn plan(&self) {
        let options = OptimizeOptions::new(150 << 20);
        let proposal = optimize(&self.layouts, &self.tables, &self.workload, &options);
        assert!((0.0..=1.0).contains(&proposal.served_share));
        let wanted = demands(&proposal.layouts, &self.tables, &self.workload);
        if let Ok(plan) = allocate(&wanted, &self.nodes, &Plan::default(), &Default::default()) {
            assert_is_sound(&plan);
        }
    }
}

pub struct LayoutFiles(Inputs);

impl LayoutFiles {
    pub fn new() -> Self {
        Self(Inputs::new())
    }
}

impl Target for LayoutFiles {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let json = r#"{"rule": [{"table": "users", "filter": "id > 5", "max_row_groups": 1}]}"#;
        let heat =
            "[[rule]]\ntable = 'users'\nsource = 'heat'\nfiles = ['s3://lake/users/0.parquet']";
        vec![fixture("planner/layout.toml"), json.into(), heat.into()]
    }

    fn check(&self, input: &[u8]) -> bool {
        let context = LayoutContext::new(&self.0.tables);
        let Ok(layouts) = parse_layouts(input, context) else {
            return false;
        };
        let written = write_layouts(&layouts);
        assert_eq!(parse_layouts(written.as_bytes(), context).unwrap(), layouts);
        let mut inputs = self.0.clone();
        inputs.layouts = layouts;
        inputs.plan();
        true
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}

/// Manifests, node lists and workloads.
pub struct InputFiles(Inputs);

impl InputFiles {
    pub fn new() -> Self {
        Self(Inputs::new())
    }
}

impl Target for InputFiles {
    fn seeds(&self) -> Vec<Vec<u8>> {
        vec![
            write_manifest(&self.0.tables).into(),
            fixture("planner/nodes.toml"),
            fixture("planner/workload.toml"),
        ]
    }

    fn check(&self, input: &[u8]) -> bool {
        let mut inputs = self.0.clone();
        if let Ok(tables) = parse_manifest(input) {
            let written = write_manifest(&tables);
            assert_eq!(parse_manifest(written.as_bytes()).unwrap(), tables);
            inputs.tables = tables;
        } else if let Ok(nodes) = parse_nodes(input) {
            inputs.nodes = nodes;
        } else if let Ok(workload) = Workload::parse_for(input, &inputs.tables) {
            let written = workload.to_toml();
            assert_eq!(Workload::parse(written.as_bytes()).unwrap(), workload);
            inputs.workload = workload;
        } else {
            return false;
        }
        inputs.plan();
        true
    }

    fn words(&self) -> &'static str {
        WORDS
    }
}
