use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use hangar_cluster::ControlPlane;
use hangar_datafusion::{ErrorKind, Hangar, Reuse, Rows, Session, SessionOptions, SqlError};
use parquet::arrow::ArrowWriter;
use tempfile::TempDir;

/// A folder, and a session in which `t` is its subfolder of that name.
pub struct Lake {
    pub folder: TempDir,
    pub hangar: Hangar,
    pub session: Session,
}

impl Lake {
    /// `t` has the rows 0 to 9 of [`numbers`].
    pub async fn new() -> Self {
        Self::with(|_, _| {}).await
    }

    pub async fn with(configure: impl FnOnce(&mut SessionOptions, &Path)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let hangar = Hangar::builder(ControlPlane::embedded(None).unwrap()).build();
        let mut options = SessionOptions::default();
        configure(&mut options, folder.path());
        let session = hangar.session(options).unwrap();
        let lake = Self {
            folder,
            hangar,
            session,
        };
        lake.write("t/0.parquet", &numbers(0..10));
        lake.create("t").await;
        lake
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn location(&self, relative: &str) -> String {
        self.path(relative).display().to_string()
    }

    pub fn write(&self, relative: &str, batch: &RecordBatch) {
        let (path, staged) = (self.path(relative), self.path(".staged"));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let file = std::fs::File::create(&staged).unwrap();
        let mut writer = ArrowWriter::try_new(file, batch.schema(), None).unwrap();
        writer.write(batch).unwrap();
        writer.close().unwrap();
        std::fs::rename(staged, path).unwrap();
    }

    pub async fn create(&self, name: &str) {
        self.session
            .create_table(name, &self.location(name))
            .await
            .unwrap();
    }

    pub async fn rows(&self, sql: &str) -> Vec<String> {
        rows(&self.session, sql).await
    }

    /// Makes a table of the rows of `query`.
    pub async fn create_as(&self, name: &str, query: &str) {
        let rows = self.session.sql(query).await.unwrap();
        for (number, batch) in rows.collect_batches().await.unwrap().iter().enumerate() {
            self.write(&format!("{name}/{number}.parquet"), batch);
        }
        self.create(name).await;
    }

    /// Checks that each query gives these rows in this order, with `, ` between rows.
    pub async fn assert_answers(&self, cases: &[(&str, &str)]) {
        let mut wrong = Vec::new();
        for (sql, expected) in cases {
            match try_rows(&self.session, sql).await.map(|it| it.join(", ")) {
                Ok(rows) if rows == *expected => {}
                other => wrong.push(format!("{sql}\n  gave {other:?}\n  not {expected}")),
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    /// The files under a folder, hidden ones too.
    pub fn files(&self, relative: &str) -> Vec<String> {
        let (mut files, mut folders) = (Vec::new(), vec![self.path(relative)]);
        while let Some(folder) = folders.pop() {
            for path in folder
                .read_dir()
                .unwrap()
                .map(|entry| entry.unwrap().path())
            {
                if path.is_dir() {
                    folders.push(path);
                } else {
                    let name = path.strip_prefix(self.path(relative)).unwrap();
                    files.push(name.display().to_string());
                }
            }
        }
        files.sort();
        files
    }
}

/// `a` counts, `b` is `a % 3`, and `s` is a text too long to be inlined in a view.
pub fn numbers(range: std::ops::Range<i64>) -> RecordBatch {
    let texts = range.clone().map(|a| format!("the number is {a}"));
    batch([
        ("a", Arc::new(Int64Array::from_iter_values(range.clone()))),
        (
            "b",
            Arc::new(Int64Array::from_iter_values(range.map(|a| a % 3))),
        ),
        ("s", Arc::new(StringArray::from_iter_values(texts))),
    ])
}

pub fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true)))
        .unwrap()
}

pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let options = FormatOptions::new().with_null("NULL");
    let mut lines = Vec::new();
    for batch in batches {
        let format = |column| ArrayFormatter::try_new(column, &options).unwrap();
        let columns: Vec<_> = batch
            .columns()
            .iter()
            .map(|column| format(&**column))
            .collect();
        lines.extend((0..batch.num_rows()).map(|row| {
            let cells = columns.iter().map(|column| column.value(row).to_string());
            cells.collect::<Vec<_>>().join("|")
        }));
    }
    lines
}

pub async fn read(rows: Rows) -> Vec<String> {
    lines(&rows.collect_batches().await.unwrap())
}

pub async fn try_rows(session: &Session, sql: &str) -> Result<Vec<String>, SqlError> {
    Ok(lines(&session.sql(sql).await?.collect_batches().await?))
}

pub async fn rows(session: &Session, sql: &str) -> Vec<String> {
    reused(session, sql).await.1
}

pub async fn reused(session: &Session, sql: &str) -> (Option<Reuse>, Vec<String>) {
    let rows = session
        .sql(sql)
        .await
        .unwrap_or_else(|error| panic!("{sql:.200}: {error}"));
    (rows.reuse(), read(rows).await)
}

pub async fn assert_fails(session: &Session, sql: &str, kind: ErrorKind, naming: &str) {
    let Err(error) = try_rows(session, sql).await else {
        panic!("{sql:.200} succeeded");
    };
    assert_eq!(error.kind(), kind, "{sql:.200}: {error}");
    assert!(error.to_string().contains(naming), "{sql:.200}: {error}");
}
