//! The generated files, and where the engines read them from.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use hangar_testkit::{S3Server, tpch};

use crate::args::{Args, Dataset, Mode, name_of};
use crate::clicks;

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

fn folder_of(args: &Args, dataset: Dataset) -> Result<PathBuf> {
    Ok(root(args)?.join(format!("{}-{}", name_of(&dataset), args.scale)))
}

/// A folder of tables appears whole or not at all.
pub fn generate(args: &Args) -> Result<()> {
    let (folder, staging) = (
        folder_of(args, args.dataset)?,
        tempfile::tempdir_in(root(args)?)?,
    );
    if folder.exists() {
        return Ok(());
    }
    eprintln!("writing {}", folder.display());
    match args.dataset {
        Dataset::Tpch => tpch::generate(&staging, args.scale)?,
        Dataset::Tpcds => generate_tpcds(staging.path(), args.scale)?,
        Dataset::Clicks => clicks::generate(staging.path(), args.scale)?,
    }
    Ok(std::fs::rename(&staging, folder)?)
}

fn generate_tpcds(folder: &Path, scale: f64) -> Result<()> {
    let status = Command::new("tpcgen-cli")
        .args(["tpcds", "parquet", "--quiet", "--parts=1", "--output-dir"])
        .arg(folder)
        .arg(format!("--scale-factor={scale}"))
        .status()
        .context("TPC-DS needs tpcgen-cli on PATH: see benches/README.md")?;
    ensure!(status.success(), "tpcgen-cli failed");
    Ok(())
}

/// The tables that a run reads.
pub struct Data {
    pub folder: PathBuf,
    pub tables: Vec<String>,
    pub largest: String,
    pub parquet_bytes: u64,
    pub s3: Option<S3Server>,
}

impl Data {
    pub fn prepare(args: &Args, dataset: Dataset, is_read: impl Fn(&str) -> bool) -> Result<Self> {
        let folder = folder_of(args, dataset)?;
        if !folder.exists() {
            // In a child, so that the generator's memory is not in this process's figures.
            let mut child = Command::new(std::env::current_exe()?);
            child
                .args(["generate", "--dataset", &name_of(&dataset)])
                .args(["--scale", &args.scale.to_string(), "--data"])
                .arg(root(args)?);
            ensure!(child.status()?.success(), "the data could not be generated");
        }
        let mut tables = Vec::new();
        for entry in folder.read_dir()? {
            tables.extend(entry?.file_name().into_string().ok());
        }
        tables.retain(|table| is_read(table));
        tables.sort();
        // Reading the files once puts them in the page cache for every engine alike.
        let mut sizes = vec![0; tables.len()];
        for (table, size) in tables.iter().zip(&mut sizes) {
            for entry in folder.join(table).read_dir()? {
                *size += std::io::copy(&mut File::open(entry?.path())?, &mut std::io::sink())?;
            }
        }
        let (_, largest) = sizes
            .iter()
            .zip(&tables)
            .max()
            .context("no table is read")?;
        let s3 = (args.mode == Mode::S3)
            .then(|| S3Server::start_over(&folder))
            .transpose()?;
        if let Some(server) = &s3 {
            server.set_delay(args.delay);
        }
        Ok(Self {
            folder,
            largest: largest.clone(),
            tables,
            parquet_bytes: sizes.iter().sum(),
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
