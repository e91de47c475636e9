//! A real etcd on loopback, with its default limits.

use std::fs::File;
use std::net::TcpStream;
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::free_port;
use crate::signal::signal;

const MISSING: &str = "etcd and etcdctl must be on PATH: run the tests with scripts/test";

/// One member, which is killed when this is dropped. What goes wrong with it is a panic.
pub struct EtcdServer {
    /// The port of its clients.
    pub port: u16,
    peer_port: u16,
    flags: Vec<String>,
    folder: TempDir,
    child: Option<Child>,
}

impl EtcdServer {
    /// Starts it with no data.
    pub fn start() -> Self {
        Self::with_flags(Vec::new())
    }

    /// It speaks TLS if the flags give it a certificate.
    pub fn with_flags(flags: Vec<String>) -> Self {
        let mut server = Self {
            port: free_port(),
            peer_port: free_port(),
            flags,
            folder: TempDir::new().unwrap(),
            child: None,
        };
        server.restart();
        server
    }

    /// What `--etcd` takes.
    pub fn url(&self) -> String {
        let tls = self.flags.iter().any(|it| it.starts_with("--cert-file"));
        let scheme = if tls { "https" } else { "http" };
        format!("{scheme}://127.0.0.1:{}", self.port)
    }

    /// Starts it on `port` with the data that it had.
    pub fn restart(&mut self) {
        self.stop();
        let peer = format!("http://127.0.0.1:{}", self.peer_port);
        let log = self.folder.path().join("log");
        let child = Command::new("etcd")
            .env("ETCD_UNSAFE_NO_FSYNC", "true")
            .arg("--data-dir")
            .arg(self.folder.path().join("data"))
            .args(["--listen-client-urls", &self.url()])
            .args(["--advertise-client-urls", &self.url()])
            .args(["--listen-peer-urls", &peer])
            .args(["--initial-advertise-peer-urls", &peer])
            .args(["--initial-cluster", &format!("default={peer}")])
            .args(["--heartbeat-interval", "20", "--election-timeout", "200"])
            .args(&self.flags)
            .stderr(File::create(&log).unwrap())
            .spawn()
            .expect(MISSING);
        let child = self.child.insert(child);
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            let text = std::fs::read_to_string(&log).unwrap_or_default();
            if text.contains("ready to serve client requests")
                && TcpStream::connect(("127.0.0.1", self.port)).is_ok()
            {
                return;
            }
            let running = child.try_wait().unwrap().is_none();
            assert!(running && Instant::now() < deadline, "etcd said:\n{text}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Kills it.
    pub fn stop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Freezes or thaws it, for instance.
    pub fn signal(&self, which: Signal) {
        let child = self.child.as_ref().expect("a running etcd");
        signal(child, which);
    }

    /// Runs `etcdctl`, and returns what it printed.
    pub fn ctl(&self, args: &[&str]) -> String {
        let mut command = Command::new("etcdctl");
        command.args(["--endpoints", &self.url(), "--command-timeout=30s"]);
        let Output {
            status,
            stdout,
            stderr,
        } = command.args(args).output().expect(MISSING);
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// The keys that start with `prefix`.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let keys = self.ctl(&["get", "--prefix", "--keys-only", prefix]);
        keys.split_whitespace().map(str::to_owned).collect()
    }

    /// Discards all history, so that no watch can resume.
    pub fn compact(&self) {
        let reply = self.ctl(&["put", "/elsewhere", "x", "--write-out=json"]);
        let reply: serde_json::Value = serde_json::from_str(&reply).unwrap();
        let revision = reply["header"]["revision"].to_string();
        self.ctl(&["compact", "--physical", &revision]);
    }
}

impl Drop for EtcdServer {
    fn drop(&mut self) {
        self.stop();
    }
}
