//! Two tables whose files are overwritten while they are queried: one on S3, one in a folder.

mod oracle;
mod questions;
mod rows;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use anyhow::Result;
use arrow::array::RecordBatch;
use hangar_testkit::{S3Server, write_parquet};
use rand::Rng;
use tempfile::TempDir;

use self::oracle::Oracle;
pub use self::questions::Question;
pub use self::rows::COLUMNS;
use self::rows::{Content, IDS_PER_PART};

pub const TABLES: [&str; 2] = ["remote", "nearby"];
const GROUPS_PER_FILE: usize = 2;

#[derive(clap::Args, Clone, Copy)]
pub struct Size {
    /// The files of each table
    #[arg(long, default_value_t = 24, value_parser = clap::value_parser!(u16).range(8..))]
    files: u16,
    /// The rows of each file
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(5000..IDS_PER_PART))]
    rows: u32,
}

#[derive(Default)]
struct Generations {
    begun: AtomicU32,
    in_place: AtomicU32,
}

pub struct Lake {
    pub s3: S3Server,
    local: TempDir,
    rows: usize,
    files: [Vec<Generations>; 2],
    oracle: Oracle,
}

impl Lake {
    pub fn create(size: Size) -> Result<Self> {
        let rows = size.rows as usize;
        let lake = Self {
            s3: S3Server::start()?,
            local: TempDir::new()?,
            rows,
            files: TABLES.map(|_| (0..size.files).map(|_| Generations::default()).collect()),
            oracle: Oracle::new(rows),
        };
        for table in 0..TABLES.len() {
            (0..size.files.into()).try_for_each(|part| lake.write(table, part, 0))?;
        }
        write_parquet(lake.local.path().join("kinds/0"), &rows::kinds()?, 100)?;
        Ok(lake)
    }

    /// What `--allow-location` must cover.
    pub fn roots(&self) -> [String; 2] {
        let local = self.local.path().display();
        [S3Server::URL.to_owned(), local.to_string()]
    }

    pub fn location(&self, table: usize) -> String {
        format!("{}/{}/", self.roots()[table], TABLES[table])
    }

    /// Each table's name and location, `kinds` included.
    pub fn definitions(&self) -> Vec<(&'static str, String)> {
        let kinds = ("kinds", format!("{}/kinds/", self.roots()[1]));
        let changing = (0..TABLES.len()).map(|table| (TABLES[table], self.location(table)));
        changing.chain([kinds]).collect()
    }

    fn content(&self, table: usize, part: usize, generation: u32) -> Content {
        Content {
            table,
            part,
            generation,
            rows: self.rows,
        }
    }

    fn write(&self, table: usize, part: usize, generation: u32) -> Result<()> {
        let root: PathBuf = [self.s3.folder(), self.local.path().into()][table].clone();
        let path = root.join(TABLES[table]).join(format!("{part}.parquet"));
        let content = self.content(table, part, generation);
        if !content.exists() {
            return Ok(std::fs::remove_file(path)?);
        }
        write_parquet(path, &content.batch()?, self.rows.div_ceil(GROUPS_PER_FILE))
    }

    /// Replaces, deletes or brings back one file. One caller at a time.
    pub fn overwrite(&self, rng: &mut impl Rng) -> Result<()> {
        let table = rng.random_range(0..TABLES.len());
        let part = rng.random_range(0..self.files[table].len());
        let file = &self.files[table][part];
        let generation = file.begun.fetch_add(1, SeqCst) + 1;
        self.write(table, part, generation)?;
        file.in_place.store(generation, SeqCst);
        Ok(())
    }

    /// The row groups that a table has now.
    pub fn splits(&self, table: usize) -> usize {
        let now = self.in_place(table).into_iter().enumerate();
        let files = now.filter(|&(part, now)| self.content(table, part, now).exists());
        files.count() * GROUPS_PER_FILE
    }

    /// The generation of each file. Taken before a query, it is the oldest that may be read.
    pub fn in_place(&self, table: usize) -> Vec<u32> {
        let files = self.files[table].iter();
        files.map(|file| file.in_place.load(SeqCst)).collect()
    }

    /// Fails if the answer, which has just arrived, is wrong or older than `oldest`.
    pub fn check(&self, question: Question, oldest: &[u32], answer: &[RecordBatch]) -> Result<()> {
        let files = oldest.iter().zip(&self.files[question.table]);
        let windows: Vec<_> = files
            .map(|(&oldest, file)| oldest..=file.begun.load(SeqCst))
            .collect();
        let rows = questions::values_of(answer)?;
        self.oracle.check(question, &windows, &rows)
    }
}
