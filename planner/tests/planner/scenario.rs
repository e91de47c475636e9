//! Seeded clusters and workloads, and the yardsticks for them. The benchmark shares this file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hangar_planner::*;
use rand::rngs::StdRng;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};

pub const MIB: u64 = 1 << 20;

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn part(column: &str, bytes: u64) -> Part {
    let columns = Arc::from([Arc::from(column)]);
    Part {
        columns,
        bytes,
        priority: 0,
        replicas: 1,
        source: RuleSource::Explicit,
    }
}

/// Splits from 1 to 64 MiB in files of 1 to 32 row groups, in tables of falling size. A few files
/// are read a hundred times as often as most.
pub fn skewed_demands(rng: &mut StdRng, splits: usize, tables: usize) -> Vec<Demand> {
    let names: Vec<Arc<str>> = (0..tables)
        .map(|table| format!("t{table}").into())
        .collect();
    let (version, all) = (Arc::<str>::from("v1"), part("all", 0));
    let mut demands = Vec::with_capacity(splits);
    while demands.len() < splits {
        let table = &names[(rng.random::<f64>().powi(2) * tables as f64) as usize];
        let file: Arc<str> = format!("s3://lake/{table}/part-{:08}.parquet", demands.len()).into();
        let size = rng.random_range(0.5..5.5f64).exp2() * MIB as f64;
        let reads = 1.0 / rng.random_range(0.005..1.0);
        let row_groups =
            (rng.random_range(0.0..5.05f64).exp2() as usize).min(splits - demands.len());
        demands.extend((0..row_groups as u32).map(|row_group| {
            let bytes = size * rng.random_range(0.7..1.4);
            Demand {
                table: table.clone(),
                file: file.clone(),
                file_version: version.clone(),
                row_group,
                heat: reads * bytes,
                parts: vec![Part {
                    bytes: bytes as u64,
                    ..all.clone()
                }],
            }
        }));
    }
    demands
}

pub fn wanted_bytes(demands: &[Demand]) -> u64 {
    demands
        .iter()
        .flat_map(|d| &d.parts)
        .map(|part| part.bytes * u64::from(part.replicas))
        .sum()
}

/// Nodes of one, two or four units of capacity, which `demands` would fill to `fill`.
pub fn unequal_nodes(rng: &mut StdRng, count: usize, demands: &[Demand], fill: f64) -> Vec<Node> {
    let units: Vec<u64> = (0..count).map(|_| 1 << rng.random_range(0..3)).collect();
    let unit = wanted_bytes(demands) as f64 / fill / units.iter().sum::<u64>() as f64;
    let nodes = units.iter().enumerate();
    nodes
        .map(|(at, units)| Node::new(format!("n{at:04}"), units * unit as u64))
        .collect()
}

/// Each node's load per byte of capacity, over the cluster's.
pub fn relative(plan: &Plan, nodes: &[Node], weight: impl Fn(&Assignment) -> f64) -> Vec<f64> {
    let loads: Vec<f64> = nodes
        .iter()
        .map(|node| plan.on_node(&node.id).fold(0.0, |sum, a| sum + weight(a)))
        .collect();
    let mean =
        loads.iter().sum::<f64>() / nodes.iter().map(|node| node.capacity as f64).sum::<f64>();
    loads
        .iter()
        .zip(nodes)
        .map(|(load, node)| load / node.capacity as f64 / mean)
        .collect()
}

pub fn peak(plan: &Plan, weight: impl Fn(&Assignment) -> f64) -> f64 {
    relative(plan, plan.nodes(), weight)
        .into_iter()
        .fold(0.0, f64::max)
}

/// A lower bound on the bytes that must move for no node of `nodes` to be 5% above the mean fill
/// and, if `both_sides`, none 5% below it.
pub fn least_moves(before: &Plan, nodes: &[Node], both_sides: bool) -> f64 {
    let total: f64 = before.assignments().iter().map(|a| a.bytes as f64).sum();
    let mean = total / nodes.iter().map(|node| node.capacity as f64).sum::<f64>();
    let (mut orphaned, mut excess, mut deficit) = (total, 0.0, 0.0);
    for node in nodes {
        let used: f64 = before.on_node(&node.id).map(|a| a.bytes as f64).sum();
        let fair = mean * node.capacity as f64;
        orphaned -= used;
        excess += (used - 1.05 * fair).max(0.0);
        deficit += (0.95 * fair - used).max(0.0);
    }
    (orphaned + excess).max(if both_sides { deficit } else { 0.0 })
}

/// A table of files with one row group each, and the queries on it.
pub struct Lake {
    pub table: TableSizes,
    /// Columns as a bit mask, the file, and how often.
    pub queries: Vec<(u32, usize, f64)>,
}

impl Lake {
    pub const COLUMNS: usize = 12;
    /// Cached sizes are multiples of this, which keeps the exact solver's table small.
    const UNIT: u64 = 4096;

    /// Column sets and files are both popular by Zipf's law. Chunks differ in size, and in how much
    /// larger or smaller they are at the origin.
    pub fn skewed(rng: &mut StdRng, files: usize, column_sets: usize) -> Self {
        let shapes: Vec<(f64, f64)> = (0..Self::COLUMNS)
            .map(|_| {
                (
                    rng.random_range(0.0..4.0f64).exp2(),
                    rng.random_range(0.4..2.0),
                )
            })
            .collect();
        let described = (0..files).map(|file| {
            let scale = rng.random_range(0.0..3.0f64).exp2();
            let cached: Vec<u64> = shapes
                .iter()
                .map(|(size, _)| (size * scale) as u64 * Self::UNIT)
                .collect();
            let origin = cached
                .iter()
                .zip(&shapes)
                .map(|(&bytes, (_, ratio))| (bytes as f64 * ratio) as u64);
            let split = SplitSizes {
                rows: 1,
                origin: origin.collect(),
                cached,
            };
            FileSizes::new(format!("s3://lake/t/{file:05}.parquet"), "v1", vec![split])
        });
        let table = TableSizes::new(
            "t",
            (0..Self::COLUMNS).map(|at| format!("c{at:02}")),
            described.collect(),
        );
        let mut queries = Vec::new();
        for rank in 1..=column_sets {
            let width = rng.random_range(1..=4);
            let mask = sample(rng, Self::COLUMNS, width)
                .iter()
                .fold(0, |mask, at| mask | 1 << at);
            for file in 0..files {
                let count = 1000.0 / rank as f64 / (file + 1) as f64 * rng.random_range(0.5..1.5);
                queries.push((mask, file, count));
            }
        }
        Self { table, queries }
    }

    pub fn columns(mask: u32) -> impl Iterator<Item = usize> {
        (0..Self::COLUMNS).filter(move |at| mask >> at & 1 == 1)
    }

    pub fn split(&self, file: usize) -> &SplitSizes {
        &self.table.files[file].splits[0]
    }

    pub fn workload(&self, reads: &[(u32, usize, f64)]) -> Workload {
        let mut workload = Workload::default();
        for &(mask, file, count) in reads {
            let names = Self::columns(mask).map(|at| &*self.table.columns[at]);
            workload.record("t", names, [(&*self.table.files[file].url, count)]);
        }
        workload
    }

    /// The columns that `layouts` hold of each file.
    pub fn held(&self, layouts: &Layouts) -> Vec<u32> {
        let wanted = demands(
            layouts,
            std::slice::from_ref(&self.table),
            &Workload::default(),
        );
        let mut masks = BTreeMap::new();
        for demand in &wanted {
            let names = demand.parts.iter().flat_map(|part| part.columns.iter());
            masks.insert(
                &demand.file,
                names.fold(0, |mask, name| {
                    mask | 1 << name[1..].parse::<u32>().unwrap()
                }),
            );
        }
        self.table
            .files
            .iter()
            .map(|file| masks.get(&file.url).copied().unwrap_or(0))
            .collect()
    }

    pub fn cached_bytes(&self, file: usize, mask: u32) -> u64 {
        Self::columns(mask)
            .map(|at| self.split(file).cached[at])
            .sum()
    }

    pub fn origin_bytes(&self, file: usize, mask: u32) -> f64 {
        Self::columns(mask)
            .map(|at| self.split(file).origin[at] as f64)
            .sum()
    }

    /// The part of the origin bytes read that is served when each file holds these columns.
    pub fn share(&self, held: impl Fn(usize) -> u32) -> f64 {
        let sum = |held: &dyn Fn(usize) -> u32| -> f64 {
            let reads = self.queries.iter();
            reads
                .map(|&(mask, file, count)| count * self.origin_bytes(file, mask & held(file)))
                .sum()
        };
        sum(&held) / sum(&|_| u32::MAX)
    }

    /// The best possible share, by dynamic programming over every byte count. With `together`, a
    /// file holds a union of the column sets that are read; without, any columns.
    pub fn best_share(&self, budget: u64, together: bool) -> f64 {
        let mut best = vec![0.0f64; (budget / Self::UNIT) as usize + 1];
        let mut all_reads = 0.0;
        for file in 0..self.table.files.len() {
            let reads: Vec<_> = self
                .queries
                .iter()
                .filter(|query| query.1 == file)
                .collect();
            let worth = |held: u32| -> f64 {
                reads
                    .iter()
                    .map(|(mask, _, count)| count * self.origin_bytes(file, mask & held))
                    .sum()
            };
            all_reads += worth(u32::MAX);
            let mut unions = BTreeSet::from([0]);
            for (mask, ..) in &reads {
                unions.extend(unions.clone().iter().map(|union| union | mask));
            }
            let singles = (0..Self::COLUMNS).map(|at| BTreeSet::from([1 << at]));
            for choices in if together {
                vec![unions]
            } else {
                singles.collect()
            } {
                let before = best.clone();
                for held in choices {
                    let (units, worth) = (
                        (self.cached_bytes(file, held) / Self::UNIT) as usize,
                        worth(held),
                    );
                    for room in units..best.len() {
                        best[room] = best[room].max(before[room - units] + worth);
                    }
                }
            }
        }
        best[best.len() - 1] / all_reads
    }
}
