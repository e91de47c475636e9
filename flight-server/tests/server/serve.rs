//! `hangar serve`, and the commands that talk to it, as processes.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::Child;

use rustix::process::Signal;

use crate::cli::{assert_fails, folder_with_table, hangar, signal, success};
use crate::security::self_signed;
use crate::served::{ADMIN, READER};

struct Serving {
    child: Child,
    url: String,
}

impl Serving {
    fn start(folder: &Path, args: &[&str]) -> Self {
        let mut command = hangar(
            folder,
            &[
                "serve",
                "--listen=127.0.0.1:0",
                "--memory=32MB",
                "--cache-dir=cache",
            ],
        );
        let mut child = command.args(args).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let url = line.trim().strip_prefix("listening on ").map(str::to_owned);
        let mut serving = Self {
            child,
            url: url.unwrap_or_default(),
        };
        assert!(!serving.url.is_empty(), "{}", serving.logs());
        serving
    }

    fn logs(&mut self) -> String {
        let mut logs = String::new();
        self.child
            .stderr
            .take()
            .unwrap()
            .read_to_string(&mut logs)
            .unwrap();
        logs
    }

    fn terminate(mut self) -> String {
        signal(&self.child, Signal::TERM);
        let logs = self.logs();
        assert!(self.child.wait().unwrap().success(), "{logs}");
        logs
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

#[test]
fn tables_and_chunks_outlive_a_restart() {
    let folder = folder_with_table();
    let sql = |serving: &Serving, text| {
        success(&mut hangar(
            folder.path(),
            &["sql", "--format=csv", "--server", &serving.url, "-c", text],
        ))
    };
    let first = Serving::start(folder.path(), &["--table=t=t", "--state-dir=state"]);
    sql(&first, "CACHE TABLE t");
    assert!(
        sql(
            &first,
            "SET hangar.result_ttl = '7s'; SHOW hangar.result_ttl"
        )
        .ends_with(",7s\n")
    );
    let status = success(hangar(folder.path(), &["status"]).env("HANGAR_SERVER", &first.url));
    assert!(
        status.contains("| ready ") && status.contains("| 10 of 10 "),
        "{status}"
    );
    let workload = success(&mut hangar(
        folder.path(),
        &["workload", "--server", &first.url],
    ));
    hangar_planner::Workload::parse(workload.as_bytes()).unwrap();
    first.terminate();

    let second = Serving::start(folder.path(), &["--state-dir=state"]);
    assert_eq!(
        sql(&second, "SELECT count(*) AS n FROM hangar.chunks"),
        "n\n20\n"
    );
    assert_eq!(sql(&second, "SELECT sum(id) AS n FROM t"), "n\n499500\n");
}

#[test]
fn a_port_or_a_folder_in_use_is_named_and_its_owner_loses_nothing() {
    let folder = folder_with_table();
    let owner = Serving::start(folder.path(), &["--table=t=t"]);
    let sql = |text| {
        success(&mut hangar(
            folder.path(),
            &["sql", "--format=csv", "--server", &owner.url, "-c", text],
        ))
    };
    sql("CACHE TABLE t");
    let address = owner.url.strip_prefix("grpc://").unwrap();
    assert_fails(
        &mut hangar(folder.path(), &["serve", "--listen", address]),
        &format!("{address}: Address already in use"),
    );
    assert_fails(
        &mut hangar(
            folder.path(),
            &["serve", "--listen=127.0.0.1:0", "--cache-dir=cache"],
        ),
        "cache",
    );
    assert_fails(
        &mut hangar(
            folder.path(),
            &["sql", "--cache-dir=cache", "-c", "SELECT 1"],
        ),
        "cache",
    );
    assert_fails(
        &mut hangar(
            folder.path(),
            &["serve", "--listen=127.0.0.1:0", "--table=u=missing"],
        ),
        "missing",
    );
    assert_eq!(sql("SELECT count(*) AS n FROM hangar.chunks"), "n\n20\n");
    assert_eq!(sql("SELECT sum(id) AS n FROM t"), "n\n499500\n");

    let url = owner.url.clone();
    owner.terminate();
    assert_fails(
        &mut hangar(folder.path(), &["status", "--server", &url]),
        &format!("cannot reach {url}"),
    );
}

#[test]
fn tokens_and_tls_work_from_files_and_stay_out_of_the_json_logs() {
    let folder = folder_with_table();
    self_signed(folder.path());
    std::fs::write(folder.path().join("admin"), format!("{ADMIN}\r\n")).unwrap();
    std::fs::write(folder.path().join("reader"), READER).unwrap();
    std::fs::write(folder.path().join("empty"), "\n").unwrap();
    assert_fails(
        &mut hangar(
            folder.path(),
            &["serve", "--listen=127.0.0.1:0", "--token-file=empty"],
        ),
        "--token-file empty",
    );
    let serving = Serving::start(
        folder.path(),
        &[
            "--table=t=t",
            "--token-file=admin",
            "--read-token-file=reader",
            "--tls-cert=node.pem",
            "--tls-key=node.key",
            "--log=hangar=trace",
            "--log-format=json",
        ],
    );
    let sql = |text| {
        hangar(
            folder.path(),
            &[
                "sql",
                "--format=csv",
                "--tls-ca=node.pem",
                "--server",
                &serving.url,
                "-c",
                text,
            ],
        )
    };
    assert_fails(&mut sql("SELECT 1"), "--token-file");
    assert_fails(
        sql("CACHE TABLE t").env("HANGAR_TOKEN", READER),
        "read-only",
    );
    assert_eq!(
        success(sql("SELECT max(id) AS n FROM t").arg("--token-file=reader")),
        "n\n999\n"
    );
    success(sql("CACHE TABLE t").arg("--token-file=admin"));
    let plain = serving.url.replace("grpc+tls", "grpc");
    assert_fails(
        &mut hangar(folder.path(), &["status", "--server", &plain]),
        "grpc+tls://",
    );

    let logs = serving.terminate();
    assert!(!logs.contains(ADMIN) && !logs.contains(READER));
    let messages: Vec<serde_json::Value> = logs
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        messages.iter().any(|line| line["message"] == "serving"),
        "{logs}"
    );
}

#[cfg(feature = "etcd")]
#[test]
fn a_node_of_a_cluster_must_advertise_an_address_that_can_be_dialled() {
    let folder = folder_with_table();
    let args = [
        "serve",
        "--listen=127.0.0.1:0",
        "--advertise=0.0.0.0:0",
        "--etcd=http://127.0.0.1:1",
    ];
    assert_fails(&mut hangar(folder.path(), &args), "--advertise");
}
