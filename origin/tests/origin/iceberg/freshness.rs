use hangar_testkit::S3Server;

use super::*;

/// A table on S3, whose metadata files are held back.
struct Staged {
    server: S3Server,
    origins: Origins,
    at: Location,
    held: Vec<Vec<u8>>,
}

impl Staged {
    fn new(name: &str) -> Self {
        let (server, origins) = (S3Server::start().unwrap(), Origins::new());
        origins
            .register(S3Server::URL, server.store().unwrap())
            .unwrap();
        let table = server.folder().join("t");
        copy(&fixture(name), &table);
        std::fs::remove_file(table.join("metadata/version-hint.text")).unwrap();
        let take = |number| {
            let path = table.join(format!("metadata/v{number}.metadata.json"));
            std::fs::read(&path)
                .ok()
                .inspect(|_| std::fs::remove_file(path).unwrap())
        };
        let held = (1..).map_while(take).collect();
        let at = Location::parse("s3://lake/t/").unwrap();
        Self {
            server,
            origins,
            at,
            held,
        }
    }

    fn publish(&self, held: usize, name: &str) {
        let path = self
            .server
            .folder()
            .join(format!("t/metadata/{name}.metadata.json"));
        std::fs::write(path, &self.held[held]).unwrap();
    }

    /// The table with its files opened, and how many requests that took.
    async fn open(&self) -> (Arc<Snapshot>, usize) {
        let before = self.server.requests();
        let table = snapshot(&self.origins, &self.at, None).await.unwrap();
        let all = 0..table.table_files().len();
        let table = self.origins.open_files(&table, all).await.unwrap();
        (table, self.server.requests() - before)
    }
}

#[tokio::test]
async fn an_unchanged_table_costs_one_request_and_a_commit_only_its_own() {
    for name in [|n: usize| format!("v{n}"), |n: usize| format!("{n:05}-a")] {
        let table = Staged::new("iceberg_v1");
        // More than a page of other files, which sort after the metadata files or among them.
        for number in 0..1100 {
            let folder = table.server.folder().join("t/metadata");
            std::fs::write(folder.join(format!("f{number}-m0.avro")), "x").unwrap();
        }
        table.publish(1, &name(9));
        assert_eq!(table.open().await.0.table_files().len(), 1);
        assert_eq!(table.open().await.1, 1);
        table.publish(2, &name(10));
        let (after, requests) = table.open().await;
        assert_eq!(after.table_files().len(), 2);
        // Two looks, the metadata, the list, the new manifest and the new footer.
        assert_eq!(requests, 6);
        assert_eq!(table.open().await.1, 1);

        // Far ahead, and then made anew.
        (11..30).for_each(|number| table.publish(number % 2 * 3, &name(number)));
        assert_eq!(
            read(&table.origins, &table.at).await.unwrap(),
            expected("iceberg_v1")
        );
        for path in files(&table.server.folder(), ".metadata.json") {
            std::fs::remove_file(path).unwrap();
        }
        table.publish(0, &name(1));
        assert!(table.open().await.0.table_files().is_empty());
    }
}

#[tokio::test]
async fn a_delete_or_a_rename_changes_the_fingerprint_and_no_files_version() {
    for name in [
        "iceberg_upgraded",
        "iceberg_equality_deletes",
        "iceberg_renames",
        "iceberg_added_files",
    ] {
        let (table, mut last) = (Staged::new(name), None::<(Arc<Snapshot>, Vec<String>)>);
        for number in 0..table.held.len() {
            table.publish(number, &format!("v{number}"));
            let now = table.open().await.0;
            let rows = live_rows(&table.origins, &now).await.unwrap();
            if let Some((before, old_rows)) = last {
                for file in before.table_files().iter().map(|it| it.data.file_ref()) {
                    assert!(
                        now.table_files()
                            .iter()
                            .any(|it| it.data.file_ref() == file)
                    );
                }
                assert!(rows == old_rows || now.fingerprint() != before.fingerprint());
            }
            last = Some((now, rows));
        }
        assert_eq!(last.unwrap().1, expected(name));
    }
}
