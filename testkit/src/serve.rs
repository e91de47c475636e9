//! One `hangar serve` process on loopback.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::signal::signal;
use crate::{Client, eventually, free_port};

/// How to start a node. Of this process's variables, it gets only `HANGAR_LOG`.
pub struct Launch {
    /// Its Flight port.
    pub port: u16,
    http_port: u16,
    binary: PathBuf,
    flags: Vec<String>,
    variables: Vec<(&'static str, String)>,
    cache_dir: Option<PathBuf>,
    folder: TempDir,
}

impl Launch {
    /// On free ports, with a temporary cache folder.
    pub fn new(binary: impl Into<PathBuf>) -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        Self {
            port: free_port(),
            http_port: free_port(),
            binary: binary.into(),
            flags: Vec::new(),
            variables: Vec::from_iter(std::env::var("HANGAR_LOG").map(|it| ("HANGAR_LOG", it))),
            cache_dir: Some(folder.path().join("cache")),
            folder,
        }
    }

    /// Adds flags.
    pub fn flags(mut self, flags: &[impl AsRef<str>]) -> Self {
        self.flags
            .extend(flags.iter().map(|it| it.as_ref().to_owned()));
        self
    }

    /// Adds variables.
    pub fn variables(mut self, variables: Vec<(&'static str, String)>) -> Self {
        self.variables.extend(variables);
        self
    }

    /// With this cache folder.
    pub fn cache_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.cache_dir = Some(path.into());
        self
    }

    /// With the default cache folder, which does not outlive the node.
    pub fn private_cache(mut self) -> Self {
        self.cache_dir = None;
        self
    }

    /// Returns when the node listens.
    pub fn start(self) -> Result<Serve> {
        Ok(Serve {
            child: self.spawn()?,
            port: self.port,
            http_port: self.http_port,
            launch: self,
        })
    }

    fn log(&self) -> PathBuf {
        self.folder.path().join("log")
    }

    fn spawn(&self) -> Result<Child> {
        let cache_dir = self.cache_dir.iter();
        let mut child = Command::new(&self.binary)
            .env_clear()
            .envs(self.variables.clone())
            .arg("serve")
            .args(&self.flags)
            .args(cache_dir.map(|path| format!("--cache-dir={}", path.display())))
            .arg(format!("--listen=127.0.0.1:{}", self.port))
            .arg(format!("--http=127.0.0.1:{}", self.http_port))
            .stdout(Stdio::piped())
            .stderr(File::options().create(true).append(true).open(self.log())?)
            .spawn()
            .with_context(|| format!("cannot run {}", self.binary.display()))?;
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        if !line.starts_with("listening on ") {
            let _ = child.kill();
            let _ = child.wait();
            bail!("hangar serve said:\n{}", fs::read_to_string(self.log())?);
        }
        Ok(child)
    }
}

/// It keeps its ports, cache folder and log over restarts, and is killed when this is dropped.
pub struct Serve {
    /// Its Flight port.
    pub port: u16,
    /// The port of its metrics.
    pub http_port: u16,
    child: Child,
    launch: Launch,
}

impl Serve {
    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// A client that leaves the result cache off.
    pub fn client(&self) -> Client {
        Client {
            url: format!("http://127.0.0.1:{}", self.port),
            reuses_results: false,
        }
    }

    /// Freezes or thaws it, for instance.
    pub fn signal(&self, which: Signal) {
        signal(&self.child, which);
    }

    /// Ends it as `kill -9` does.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// How it ended, if it has.
    pub fn ending(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("ask after a node")
    }

    /// Sends SIGTERM, and waits for the process to end.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually("the node ends", async || self.ending().is_some()).await;
        self.child.wait().unwrap()
    }

    /// Kills it if it runs, and starts it again. Panics if it does not start.
    pub fn restart(&mut self) {
        self.kill();
        self.child = self.launch.spawn().unwrap();
    }

    /// Kills it if it runs, and starts another program in its place.
    pub fn restart_as(&mut self, binary: impl Into<PathBuf>) -> Result<()> {
        self.kill();
        self.launch.binary = binary.into();
        self.child = self.launch.spawn()?;
        Ok(())
    }

    /// All that it has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(self.launch.log()).unwrap()
    }

    /// Its reply to a request for `/metrics`.
    pub fn metrics(&self) -> String {
        let mut stream = std::net::TcpStream::connect(("127.0.0.1", self.http_port)).unwrap();
        stream
            .write_all(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
            .unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).unwrap();
        page
    }

    /// The sum of the samples on `/metrics` whose name and labels start with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        let page = self.metrics();
        let samples = page.lines().filter(|line| line.starts_with(prefix));
        let values = samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        let sum = values.reduce(|a, b| a + b);
        sum.unwrap_or_else(|| panic!("no {prefix} in:\n{page}"))
    }
}

impl Drop for Serve {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- the node on port {} said:\n{}", self.port, self.log());
        }
    }
}
