//! A Python process that lives for the run, and times each query itself.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hangar_testkit::answers::Rows;

pub struct Python {
    child: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
}

impl Python {
    /// `script` reads a JSON string of SQL from each line, and prints its nanoseconds and rows.
    pub fn start(script: &str, arguments: &[&str]) -> Result<Self> {
        let mut command = Command::new("python3");
        command.args(["-c", script]).args(arguments);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (requests, replies) = pipes.context("Python has no pipes")?;
        Ok(Self {
            child,
            requests,
            replies: BufReader::new(replies),
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn run(&mut self, sql: &str) -> Result<(Duration, Rows)> {
        writeln!(self.requests, "{}", serde_json::to_string(sql)?)?;
        let mut reply = String::new();
        ensure!(
            self.replies.read_line(&mut reply)? > 0,
            "the Python process ended"
        );
        let (nanos, rows) = serde_json::from_str(&reply)?;
        Ok((Duration::from_nanos(nanos), rows))
    }
}

impl Drop for Python {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
