use std::net::{TcpListener, TcpStream};
use std::process::{Command, Output};

use hangar_testkit::write_parquet;
use tempfile::TempDir;

use crate::harness::{Client, noise};
use hangar_testkit::free_port;

/// Stops its cluster when dropped, so that a failed test leaves no process behind.
struct Script {
    folder: TempDir,
    port: u16,
}

impl Script {
    fn run(&self, args: &[&str]) -> Output {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/cluster"));
        script.env("HANGAR_BIN", env!("CARGO_BIN_EXE_hangar"));
        script.env("CLUSTER_DIR", self.folder.path().join("cluster"));
        script.env("CLUSTER_PORT", self.port.to_string());
        script.args(args).output().unwrap()
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        self.run(&["stop"]);
    }
}

/// The first of five free ports in a row.
fn free_ports() -> u16 {
    let runs = std::iter::repeat_with(|| [(); 5].map(|()| free_port()));
    runs.take(100)
        .find(|ports| ports[4] == ports[0] + 4)
        .unwrap()[0]
}

#[tokio::test]
async fn the_script_starts_three_nodes_and_stops_them() {
    let script = Script {
        folder: TempDir::new().unwrap(),
        port: free_ports(),
    };
    let path = script.folder.path().join("t.parquet");
    write_parquet(&path, &noise(0, 3_000), 100).unwrap();
    let start = || script.run(&["start", &format!("--table=t={}", path.display())]);
    let listening = || {
        (0..5)
            .filter(|n| TcpStream::connect(("127.0.0.1", script.port + n)).is_ok())
            .count()
    };

    let squatter = TcpListener::bind(("127.0.0.1", script.port + 2)).unwrap();
    let refused = start();
    let said = String::from_utf8_lossy(&refused.stderr);
    assert!(
        !refused.status.success() && said.contains("in use"),
        "{said}"
    );
    drop(squatter);
    assert_eq!(listening(), 0);

    let started = start();
    assert!(started.status.success(), "{started:?}");
    assert!(!start().status.success(), "it is running already");
    let client = Client {
        reuses_results: false,
        url: format!("http://127.0.0.1:{}", script.port + 1),
    };
    client.sql("CACHE TABLE t").await;
    assert_eq!(
        client
            .number("SELECT count(DISTINCT node) FROM hangar.plan")
            .await,
        3.0
    );

    assert!(script.run(&["stop"]).status.success());
    assert_eq!(listening(), 0);
    assert!(!script.folder.path().join("cluster").exists());
}
