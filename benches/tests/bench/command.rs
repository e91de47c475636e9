use std::process::Command;

use hangar_testkit::answers::{Cell, compare_answers, compare_rows};

/// The command's standard output, or its standard error if it fails.
fn bench(arguments: &str) -> Result<String, String> {
    let data = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_hangar-bench"));
    command
        .args(arguments.split(' '))
        .args(["--repeats=1", "--memory=32MB", "--data"])
        .arg(data.path());
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() {
        Ok(text(output.stdout))
    } else {
        Err(text(output.stderr))
    }
}

#[test]
fn each_mode_runs_its_engines_and_reports() {
    for (arguments, expected) in [
        (
            "--scale=0.002 --queries=q1,q15,s6 --explain",
            &[
                "all 6 engines agree",
                "read 0 data bytes",
                "geometric mean",
                "chunks_local",
            ][..],
        ),
        (
            "cold --scale=0.002 --queries=q6",
            &["all 3 engines agree", "left 0 bytes cached"],
        ),
        (
            "s3 --scale=0.002 --queries=s1 --delay=1ms",
            &["hangar-1m", "all 4 engines agree", "read 0 data bytes"],
        ),
        (
            "results --scale=0.002",
            &["| q1", "| week, narrowed", "a miss adds"],
        ),
        (
            "shapes --scale=0.002",
            &["| files", "| columns", "| rows", "| chunks", "warm query"],
        ),
    ] {
        let report = bench(arguments).unwrap_or_else(|error| panic!("{arguments}: {error}"));
        for words in expected {
            assert!(report.contains(words), "'{words}' is not in:\n{report}");
        }
    }
}

#[test]
fn an_unknown_query_is_named() {
    assert!(
        bench("--queries=q23")
            .unwrap_err()
            .contains("no query 'q23'")
    );
}

#[test]
fn answers_agree_across_types_and_rounding_but_not_across_values() {
    let exact = |text: &str| Cell::Exact(text.into());
    let agree = |a: Cell, b: Cell| compare_rows(vec![vec![a]], vec![vec![b]]).is_ok();
    assert!(agree(exact("1.50"), exact("1.5")) && agree(exact("0.333333"), Cell::Float(1.0 / 3.0)));
    assert!(
        agree(Cell::Float(0.1 + 0.2), Cell::Float(0.3))
            && agree(Cell::Float(f64::NAN), Cell::Float(f64::NAN))
    );
    for (a, b) in [
        (exact("10"), exact("1")),
        (exact("9007199254740993"), exact("9007199254740992")),
        (exact("3"), Cell::Float(3.5)),
        (Cell::Float(f64::INFINITY), Cell::Float(1.0)),
        (Cell::Null, Cell::Text(String::new())),
    ] {
        assert!(!agree(a.clone(), b.clone()), "{a:?} {b:?}");
    }
    assert!(compare_rows(vec![vec![Cell::Null]], vec![vec![Cell::Null]; 2]).is_err());
}

#[test]
fn with_order_by_only_rows_that_tie_may_change_places() {
    let rows = |rows: [[u8; 2]; 3]| {
        let row = |row: [u8; 2]| row.map(|number| Cell::Exact(number.to_string())).to_vec();
        rows.map(row).to_vec()
    };
    let sorted = [[1, 7], [1, 8], [2, 9]];
    let (ties_swapped, unsorted) = ([[1, 8], [1, 7], [2, 9]], [[2, 9], [1, 7], [1, 8]]);
    for (sql, takes) in [
        (
            "SELECT k, v FROM (SELECT * FROM t ORDER BY k)",
            [true, true],
        ),
        ("SELECT k, v FROM t ORDER BY k", [true, false]),
        (
            "SELECT a + 1 AS k, v FROM t ORDER BY abs(k), 2",
            [false, false],
        ),
        ("SELECT a + 1 AS k, v FROM t ORDER BY 1", [true, false]),
        ("SELECT k, v FROM t ORDER BY k, v", [false, false]),
        ("SELECT * FROM t ORDER BY k", [false, false]),
    ] {
        let agrees = |actual| compare_answers(sql, rows(sorted), rows(actual)).is_ok();
        assert!(agrees(sorted) && !agrees([[1, 7], [1, 8], [2, 0]]), "{sql}");
        assert_eq!([agrees(ties_swapped), agrees(unsorted)], takes, "{sql}");
    }
}
