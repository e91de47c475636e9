//! `hangar-plan`, run as an operator runs it.

use std::path::Path;
use std::process::{Command, Output};
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use hangar_testkit::release;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use serde_json::Value;
use tempfile::TempDir;

use crate::sample;

/// A folder with the samples, in which commands run.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        for name in [
            "manifest.json",
            "layout.toml",
            "nodes.toml",
            "workload.toml",
        ] {
            desk.write(name, &sample(name));
        }
        desk
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn run(&self, line: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hangar-plan"));
        command
            .args(line.split(' '))
            .env_clear()
            .current_dir(self.0.path())
            .output()
            .unwrap()
    }

    fn text(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --format json"))).unwrap()
    }

    fn assert_fails(&self, line: &str, expected: &str) {
        let output = self.run(line);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{line}: {message}"
        );
        assert!(message.contains(expected), "{line}: {message}");
    }
}

fn write_parquet(path: &Path) {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..6000));
    let names: ArrayRef = Arc::new(StringArray::from_iter_values(
        (0..6000).map(|id| format!("n{id}")),
    ));
    let batch = RecordBatch::try_from_iter([("id", ids), ("name", names)]).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(1000))
        .build();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let file = std::fs::File::create(path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
}

#[test]
fn real_footers_and_their_manifest_give_the_same_plan() {
    let desk = Desk::new();
    ["t/day=1/a.parquet", "t/day=2/a.parquet"]
        .iter()
        .for_each(|name| write_parquet(&desk.0.path().join(name)));
    let plan =
        desk.json("allocate --table t=t --node a=1MB --node b=1MiB --node c=1mb --replicas 2");
    let assignments = plan["assignments"].as_array().unwrap();
    assert_eq!(assignments.len(), 24);
    assert_eq!(assignments[0]["columns"], serde_json::json!(["id", "name"]));
    assert!(
        assignments[0]["file"]
            .as_str()
            .unwrap()
            .ends_with("t/day=1/a.parquet")
    );

    desk.write("saved.json", &desk.text("manifest --table t=t"));
    assert_eq!(
        desk.json("allocate --manifest saved.json --node c=1mb,b=1MiB,a=1MB --replicas 2"),
        plan
    );
}

#[test]
fn a_saved_plan_is_explained_and_compared() {
    let desk = Desk::new();
    let allocate = "allocate --manifest manifest.json --nodes nodes.toml --layout layout.toml --workload workload.toml";
    let shown = desk.text(&format!("{allocate} -o old.json"));
    assert!(
        shown.contains("█") && shown.ends_with("Nothing is left out.\n"),
        "{shown}"
    );
    assert_eq!(desk.text("explain old.json"), shown);
    let heat = desk.json("explain old.json")["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|n| n["heat"].as_f64().unwrap())
        .sum::<f64>();
    assert!((heat - 1.0).abs() < 1e-9);

    assert!(
        desk.text(&format!("{allocate} --previous old.json -o old.json"))
            .contains("To move: 0 B; to add: 0 B")
    );
    desk.text(&format!(
        "{allocate} --previous old.json --node d=1GB -o new.json"
    ));
    let diff = desk.json("diff old.json new.json");
    assert!(diff["nodes"]["d"]["gained_bytes"].as_u64().unwrap() > 0);
    assert_eq!(
        (&diff["added_bytes"], &diff["dropped_bytes"]),
        (&0.into(), &0.into())
    );
}

#[test]
fn what_does_not_fit_is_shown_with_the_reason() {
    let shown = Desk::new().text("allocate --manifest manifest.json --node a=30MB");
    assert!(
        shown.contains("in 33 splits of events: larger than the largest node"),
        "{shown}"
    );
    assert!(shown.contains("of events: no node has room"), "{shown}");
}

#[test]
fn the_optimizers_output_is_a_layout_file_in_either_format() {
    let desk = Desk::new();
    let optimize = "optimize --manifest manifest.json --workload workload.toml --budget 250MB";
    let summary = desk.json(optimize)["summary"].clone();
    assert!(summary["heat_bytes"].as_u64().unwrap() <= 250_000_000);
    assert!(summary["served_share"].as_f64().unwrap() > 0.9);
    for format in ["table", "json"] {
        desk.write(
            "chosen",
            &desk.text(&format!("{optimize} --format {format}")),
        );
        desk.text(
            "allocate --manifest manifest.json --nodes nodes.toml --layout chosen -o plan.json",
        );
        assert_eq!(
            desk.json("explain plan.json")["bytes"],
            summary["heat_bytes"]
        );
        assert!(
            desk.text(&format!("{optimize} --layout chosen"))
                .starts_with("# Unchanged")
        );
    }
}

#[test]
fn a_mistake_in_a_file_is_reported_with_the_file_and_the_field() {
    let line = "allocate --manifest manifest.json --nodes nodes.toml --layout layout.toml --workload workload.toml";
    for (file, from, to, expected) in [
        (
            "layout.toml",
            "columns",
            "colums",
            "rule[1].colums: unknown field `colums`",
        ),
        (
            "layout.toml",
            "\"kind\"",
            "\"Kind\"",
            "rule[1].columns: unknown column \"Kind\"; did you mean \"kind\"?",
        ),
        (
            "layout.toml",
            "\"users\"",
            "\"user\"",
            "rule[0].table: unknown table \"user\"",
        ),
        (
            "layout.toml",
            "replicas = 2",
            "replicas = 4",
            "rule[0].replicas: 4 replicas need 4 nodes, not 3",
        ),
        (
            "layout.toml",
            "replicas = 2",
            "replicas = 0",
            "rule[0].replicas: must be at least 1",
        ),
        (
            "layout.toml",
            "01-05",
            "02-05",
            "rule[2].files: \"day=2026-02-05/*\" matches no file",
        ),
        ("layout.toml", "priority = 5", "priority = high", "not TOML"),
        (
            "nodes.toml",
            "\"c\"",
            "\"a\"",
            "node[2].id: \"a\" is repeated",
        ),
        (
            "nodes.toml",
            "1gb",
            "1 gig",
            "node[2].capacity: \"1 gig\" is not a size",
        ),
        ("nodes.toml", "\"west\"", "\"west \"", "node[1].zone: "),
        (
            "nodes.toml",
            &sample("nodes.toml"),
            "format = 1",
            "node: there are no nodes",
        ),
        (
            "workload.toml",
            "count = 40",
            "count = -40",
            "access[0].count: must be a number",
        ),
        (
            "nodes.toml",
            "west",
            "East.",
            "node[1].zone: \"East.\" and \"east\" would be two zones",
        ),
        (
            "workload.toml",
            "users",
            "user",
            "access[3].table: unknown table \"user\"",
        ),
        (
            "workload.toml",
            "= 40",
            "= \"40\"",
            "access[0].count: invalid type: string \"40\", expected a number at line 6",
        ),
        (
            "workload.toml",
            "payload",
            "body",
            "access[2].columns: unknown column \"body\"",
        ),
        (
            "manifest.json",
            "\"country\"",
            "\"country\", \"more\"",
            "tables[1].files[0].splits[0]: ",
        ),
    ] {
        let desk = Desk::new();
        desk.write(file, &sample(file).replace(from, to));
        desk.assert_fails(line, &format!("{file}: {expected}"));
    }
}

#[test]
fn a_mistake_on_the_command_line_is_reported_with_the_flag() {
    let desk = Desk::new();
    desk.write("fake.parquet", "this is not a Parquet file");
    for (line, expected) in [
        ("allocate --manifest manifest.json", "no nodes; give --node"),
        ("allocate --node a=1GB", "no tables; give --table"),
        (
            "allocate --manifest manifest.json --nodes nodes.toml --node a=1GB",
            "--node: \"a\" is repeated",
        ),
        (
            "allocate --manifest manifest.json --node a=1GB --replicas 2",
            "--replicas: 2 replicas need 2 nodes",
        ),
        (
            "allocate --manifest manifest.json --node a=lots",
            "\"lots\" is not a size",
        ),
        ("allocate --manifest manifest.json --node a=1,5GB", "--node"),
        (
            "allocate --manifest manifest.json --table users=x --node a=1GB",
            "--table: \"users\" is repeated",
        ),
        ("allocate --table t=missing --node a=1GB", "missing"),
        (
            "allocate --table t=fake.parquet --node a=1GB",
            "fake.parquet",
        ),
        ("explain missing.json", "missing.json: No such file"),
        ("explain layout.toml", "layout.toml: "),
    ] {
        desk.assert_fails(line, expected);
    }
}

#[test]
fn reads_of_a_table_that_was_not_given_are_ignored_with_a_warning() {
    let desk = Desk::new();
    let line = "optimize --manifest manifest.json --workload workload.toml --budget 250MB";
    let expected = desk.text(line);
    desk.write(
        "workload.toml",
        &(sample("workload.toml") + "[[access]]\ntable = 'orders'\ncount = 9"),
    );
    assert_eq!(desk.text(line), expected);
    assert!(
        String::from_utf8(desk.run(line).stderr)
            .unwrap()
            .contains("no table \"orders\" was given")
    );
}

#[test]
fn the_flags_and_variables_of_the_last_release_are_kept() {
    let offered = release::flags(Path::new(env!("CARGO_BIN_EXE_hangar-plan")));
    release::assert_kept("hangar-plan-flags.txt", offered);
}
