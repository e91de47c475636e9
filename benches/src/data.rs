//! The TPC-H files, and where the engines read them from.

use std::fs::File;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use hangar_testkit::{S3Server, tpch};

use crate::args::{Args, Mode};

pub fn root(args: &Args) -> Result<PathBuf> {
    let default = || Some(std::env::home_dir()?.join(".cache/hangar/data"));
    let root = args
        .data
        .clone()
        .or_else(default)
        .context("there is no home folder: give --data")?;
    std::fs::create_dir_all(&root).with_context(|| format!("cannot make {}", root.display()))?;
    Ok(root.canonicalize()?)
}

fn tpch_folder(args: &Args) -> Result<PathBuf> {
    Ok(root(args)?.join(format!("tpch-{}", args.scale)))
}

pub fn generate(args: &Args) -> Result<()> {
    let folder = tpch_folder(args)?;
    eprintln!("writing TPC-H to {}", folder.display());
    tpch::generate(folder, args.scale)
}

/// The tables that a run reads.
pub struct Data {
    pub folder: PathBuf,
    pub tables: Vec<&'static str>,
    pub parquet_bytes: u64,
    pub s3: Option<S3Server>,
}

impl Data {
    pub fn prepare(args: &Args, tables: Vec<&'static str>) -> Result<Self> {
        let folder = tpch_folder(args)?;
        if !tpch::TABLES.iter().all(|table| folder.join(table).exists()) {
            // In a child, so that the generator's memory is not in this process's figures.
            let mut child = Command::new(std::env::current_exe()?);
            child
                .args(["generate", "--scale", &args.scale.to_string(), "--data"])
                .arg(root(args)?);
            ensure!(child.status()?.success(), "the data could not be generated");
        }
        // Reading the files once puts them in the page cache for every engine alike.
        let mut parquet_bytes = 0;
        for table in &tables {
            for entry in folder.join(table).read_dir()? {
                parquet_bytes +=
                    std::io::copy(&mut File::open(entry?.path())?, &mut std::io::sink())?;
            }
        }
        let s3 = (args.mode == Mode::S3)
            .then(|| S3Server::start_over(&folder))
            .transpose()?;
        if let Some(server) = &s3 {
            server.set_delay(args.delay);
        }
        Ok(Self {
            folder,
            tables,
            parquet_bytes,
            s3,
        })
    }

    pub fn location(&self, table: &str) -> String {
        match self.s3 {
            Some(_) => format!("{}/{table}/", S3Server::URL),
            None => format!("{}/{table}/", self.folder.display()),
        }
    }
}
