//! `hangar sql` and `hangar demo`, as processes.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::served::{ENDLESS, write_table};

/// The binary, run in `folder`, with none of the caller's own settings.
pub fn hangar(folder: &Path, args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hangar"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("HANGAR_")) {
        command.env_remove(name);
    }
    command.args(args).current_dir(folder).stdin(Stdio::null());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[track_caller]
pub fn success(command: &mut Command) -> String {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[track_caller]
pub fn assert_fails(command: &mut Command, cause: &str) {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        matches!(output.status.code(), Some(1 | 2)),
        "{:?}: {errors}",
        output.status
    );
    assert!(
        errors.contains(cause) && !errors.contains("panicked"),
        "no {cause:?} in {errors}"
    );
}

pub fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

pub fn folder_with_table() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write_table(folder.path());
    folder
}

#[test]
fn results_print_as_a_table_csv_or_json() {
    let folder = folder_with_table();
    let odd =
        r#"SELECT NULL AS n, '' AS e, 'a,"b' || chr(27) AS q, [1, 2] AS l, 'NaN'::DOUBLE AS f"#;
    let statements = [
        "-c",
        odd,
        "-c",
        "SET hangar.result_ttl = '0s'; SELECT id FROM t WHERE id < 0",
    ];
    let print = |format| {
        success(hangar(folder.path(), &["sql", "--table=t=t", "--format", format]).args(statements))
    };
    assert_eq!(
        print("json"),
        "[{\"n\":null,\"e\":\"\",\"q\":\"a,\\\"b\\u001b\",\"l\":[1,2],\"f\":\"NaN\"}]\n[]\n[]\n"
    );
    assert_eq!(
        print("csv"),
        "n,e,q,l,f\n,\"\",\"a,\"\"b\x1b\",\"[1, 2]\",NaN\nid\n"
    );
    let table = print("table");
    assert!(
        table.contains(r#"| NULL |   | a,"b\u{1b} | [1, 2] | NaN |"#),
        "{table}"
    );
    assert!(
        table.ends_with("+----+\n| id |\n+----+\n+----+\n"),
        "{table}"
    );
}

#[test]
fn json_of_many_batches_is_one_line_that_loses_no_column() {
    let folder = folder_with_table();
    let join =
        "SELECT a.value, b.value FROM range(20000) a JOIN range(20000) b ON a.value = b.value + 1";
    let line = success(&mut hangar(
        folder.path(),
        &["sql", "--format=json", "-c", join],
    ));
    assert_eq!(line.lines().count(), 1);
    let rows: Vec<std::collections::HashMap<String, i64>> = serde_json::from_str(&line).unwrap();
    assert_eq!(rows.len(), 19_999);
    assert!(rows.iter().all(|row| row["value"] == row["value_2"] + 1));
}

#[test]
fn json_holds_any_map_and_never_an_error_in_place_of_a_time() {
    let folder = folder_with_table();
    let run =
        |format: &str, sql: &str| hangar(folder.path(), &["sql", "--format", format, "-c", sql]);
    let map = "SELECT map([1, 2], [DATE '2026-01-02', NULL]) AS m, ['-inf'::REAL, 0.1::REAL] AS l";
    assert_eq!(
        success(&mut run("json", map)),
        "[{\"m\":{\"1\":\"2026-01-02\",\"2\":null},\"l\":[\"-Infinity\",0.1]}]\n"
    );
    let far = "SELECT arrow_cast(9000000000000000000, 'Timestamp(Microsecond, None)') AS t";
    assert_fails(&mut run("json", far), "9000000000000000000");
    assert_fails(&mut run("csv", far), "9000000000000000000");
    assert!(success(&mut run("table", far)).contains("9000000000000000000"));
}

#[test]
fn scripts_are_read_in_any_usual_encoding_and_from_standard_input() {
    let folder = folder_with_table();
    let script = "-- a comment; still one\r\nSELECT 'é;' AS a;\r\n\r\nSELECT 2 AS b\r\n";
    let marked = format!("\u{feff}{script}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let mut command = hangar(folder.path(), &["sql"]);
    let encodings = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(script, u16::to_le_bytes),
        script.replace("\r\n", "\r").into_bytes(),
    ];
    for (index, bytes) in encodings.iter().enumerate() {
        std::fs::write(folder.path().join(index.to_string()), bytes).unwrap();
        command.args(["-f", &index.to_string()]);
    }
    assert_eq!(
        success(command.env("HANGAR_FORMAT", "csv")),
        "a\né;\nb\n2\n".repeat(5)
    );

    let mut piped = hangar(folder.path(), &["sql", "--format=csv"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    piped
        .stdin
        .take()
        .unwrap()
        .write_all(script.as_bytes())
        .unwrap();
    assert_eq!(
        piped.wait_with_output().unwrap().stdout,
        "a\né;\nb\n2\n".as_bytes()
    );
}

#[test]
fn an_output_file_is_replaced_only_by_a_run_that_succeeds() {
    let folder = folder_with_table();
    let run = |sql| {
        hangar(
            folder.path(),
            &["sql", "--format=csv", "-o", "out.csv", "-c", sql],
        )
    };
    assert_eq!(success(&mut run("SELECT 1 AS a")), "");
    assert_fails(&mut run("SELECT 2 AS b; SELECT nothing"), "nothing");
    assert_eq!(
        std::fs::read_to_string(folder.path().join("out.csv")).unwrap(),
        "a\n1\n"
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn spaces_around_the_values_of_a_list_do_not_count() {
    let folder = folder_with_table();
    let sql = "SELECT (SELECT count(*) FROM a) / count(*) AS n FROM b";
    let mut command = hangar(folder.path(), &["sql", "--format=csv", "-c", sql]);
    command.env("HANGAR_TABLE", "a=t ; b = t/a.parquet");
    assert_eq!(success(&mut command), "n\n2\n");
}

#[test]
fn bad_input_gets_a_message_that_names_its_cause() {
    let folder = folder_with_table();
    std::fs::write(folder.path().join("notes.parquet"), "not Parquet at all").unwrap();
    std::fs::write(
        folder.path().join("bad.sql"),
        "SELECT 1;\n\nSELECT cost FROM t;",
    )
    .unwrap();
    std::fs::write(folder.path().join("latin.sql"), b"SELECT 1;\nSELECT '\xe9'").unwrap();
    for (args, cause) in [
        (&["--table=u=missing", "-c", "SELECT 1"][..], "missing"),
        (
            &["--table=u=notes.parquet", "-c", "SELECT * FROM u"],
            "notes.parquet",
        ),
        (&["--table=t=t", "-c", "SELECT cost FROM t"], "cost"),
        (&["--table=t=t", "--table=t=t/a.parquet"], "already defined"),
        (
            &["--table=t=t", "-f", "bad.sql"],
            "bad.sql, statement at line 3",
        ),
        (&["-f", "latin.sql"], "latin.sql: line 2"),
        (&["-f", "absent.sql"], "absent.sql"),
        (&["--table=t"], "NAME=LOCATION"),
        (&["--memory=lots"], "--memory"),
        (&["--memory=24"], "give a unit, as in 24GiB"),
        (&["--disk=1GB"], "--disk-dir"),
        (&["-o", "no/such/folder"], "no/such/folder"),
        (&["--server=ftp://127.0.0.1:1"], "grpc://"),
    ] {
        assert_fails(hangar(folder.path(), &["sql"]).args(args), cause);
    }
}

#[test]
fn ctrl_c_cancels_and_a_closed_pipe_ends_quietly() {
    let folder = folder_with_table();
    let start = |sql: &str| {
        let mut child = hangar(folder.path(), &["sql", "--format=csv", "-c", sql])
            .spawn()
            .unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        (child, output)
    };
    let (mut child, _output) = start(&format!("SELECT 1; SELECT sum(value) FROM ({ENDLESS})"));
    signal(&child, Signal::INT);
    assert_eq!(child.wait().unwrap().code(), Some(130));

    let (child, output) = start(ENDLESS);
    drop(output);
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), vec![]));
}

#[test]
fn the_demo_shows_a_warm_plan_that_reads_nothing_from_the_origin() {
    let folder = tempfile::tempdir().unwrap();
    let shown =
        success(hangar(folder.path(), &["demo", "--scale=0.01"]).env("TMPDIR", folder.path()));
    for part in [
        "60175 rows",
        "| TRUCK ",
        "cold: ",
        "with the same answer",
        "chunks_local=16",
        "chunks_origin=0",
    ] {
        assert!(shown.contains(part), "no {part:?} in {shown}");
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn every_flag_has_a_variable_and_a_completion() {
    let folder = tempfile::tempdir().unwrap();
    let completions = success(&mut hangar(folder.path(), &["completions", "bash"]));
    for command in ["demo", "sql", "serve", "status"] {
        let help = success(&mut hangar(folder.path(), &[command, "--help"]));
        let declarations = help
            .lines()
            .filter(|line| line.starts_with("      --") || line.starts_with("  -"));
        let flags = declarations.filter_map(|line| line.split_once("--")?.1.split(' ').next());
        let flags: Vec<_> = flags.filter(|flag| *flag != "help").collect();
        assert!(flags.len() >= 3);
        for flag in flags {
            let variable = format!("HANGAR_{}=", flag.to_uppercase().replace('-', "_"));
            assert!(help.contains(&variable), "{command} has no {variable}");
            assert!(completions.contains(&format!("--{flag}")));
        }
    }
}
