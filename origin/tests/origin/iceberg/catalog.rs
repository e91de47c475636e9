use std::time::{SystemTime, UNIX_EPOCH};

use hangar_origin::OriginError;
use hangar_origin::seam::{Catalog, CatalogTable, TABLE_OPTION};
use hangar_testkit::S3Server;
use serde_json::json;

use super::rest::Rest;
use super::*;
use crate::support::assert_names;

/// Origins with the catalog `lake`, and one of its variables set.
fn connect(rest: &Rest, suffix: &str, value: &str) -> Origins {
    let variable =
        |name: &str| (name == format!("HANGAR_CATALOG_LAKE_{suffix}")).then(|| value.to_owned());
    let origins = Origins::new();
    origins
        .add_catalog(Catalog::new("lake", &rest.url, &variable).unwrap())
        .unwrap();
    origins
}

async fn load(origins: &Origins, name: &str) -> Result<Arc<Snapshot>> {
    let mut options = TableOptions::default();
    options.format = Some("iceberg".into());
    options.settings.insert(TABLE_OPTION.into(), name.into());
    let catalog = &origins.catalogs()[0];
    origins
        .snapshot_with(catalog.location(), &options, Duration::ZERO)
        .await
}

/// A table with no snapshot.
fn empty(location: &str, column: &str) -> Value {
    let schema = json!({"fields": [{"id": 1, "name": column, "type": "long"}]});
    json!({"metadata": {"format-version": 1, "location": location, "schema": schema}})
}

#[tokio::test]
async fn every_page_of_every_level_is_listed() {
    let rest = Rest::start().await;
    let names = [
        ("a", "t"),
        ("a", "u.v"),
        ("a%1Fb%1Fc", "deep"),
        ("x.y", "t"),
        ("z", "t"),
    ];
    for (namespace, table) in names {
        rest.put(namespace, table, empty("/t", namespace));
    }
    let origins = connect(&rest, "TOKEN", "first-token");
    let catalog = &origins.catalogs()[0];
    catalog.list().await.unwrap();
    assert_eq!(catalog.namespaces(), ["a", "a.b", "a.b.c", "x%2Ey", "z"]);
    let mut found = Vec::new();
    for namespace in catalog.namespaces() {
        for table in catalog.tables(&namespace) {
            let name = CatalogTable::new("lake", &namespace, &table).to_string();
            let loaded = load(&origins, &name).await.unwrap();
            found.push((loaded.schema().field(0).name().clone(), table));
        }
    }
    assert_eq!(found, names.map(|(a, b)| (a.to_owned(), b.to_owned())));
}

#[tokio::test]
async fn each_load_shows_the_last_commit_and_an_unchanged_table_is_not_sent_again() {
    let rest = Rest::start().await;
    let origins = connect(&rest, "TOKEN", "first-token");
    for column in ["a", "a", "b"] {
        rest.put("n", "t", empty("/t", column));
        assert_eq!(
            load(&origins, "lake.n.t")
                .await
                .unwrap()
                .schema()
                .field(0)
                .name(),
            column
        );
    }
    assert_eq!(rest.served.lock().loads, [200, 304, 200]);
    rest.served.lock().busy = 2;
    load(&origins, "lake.n.t").await.unwrap();

    let mut restricted = empty("/t", "c");
    restricted["read-restrictions"] = json!({"required-row-filter": {"type": "false"}});
    rest.put("n", "t", restricted);
    assert_names(
        load(&origins, "lake.n.t").await.unwrap_err(),
        &["read-restrictions"],
    );
    rest.served.lock().tables.clear();
    let dropped = load(&origins, "lake.n.t").await.unwrap_err();
    assert_eq!(
        dropped,
        OriginError::NotFound {
            url: "lake.n.t".into()
        }
    );
}

#[tokio::test]
async fn a_token_is_fetched_once_and_again_when_it_is_refused() {
    let rest = Rest::start().await;
    rest.put("n", "t", empty("/t", "a"));
    let origins = connect(&rest, "CREDENTIAL", Rest::CREDENTIAL);
    for (token, logins) in [("first-token", 1), ("first-token", 1), ("second-token", 2)] {
        rest.served.lock().token = token.into();
        load(&origins, "lake.n.t").await.unwrap();
        assert_eq!(rest.served.lock().logins, logins);
    }
}

#[tokio::test]
async fn a_refusal_names_the_variable_and_not_its_value() {
    let rest = Rest::start().await;
    for (suffix, value) in [("TOKEN", "hush-hush"), ("CREDENTIAL", "me:hush-hush")] {
        let error = load(&connect(&rest, suffix, value), "lake.n.t")
            .await
            .unwrap_err();
        assert!(!format!("{error:?}").contains("hush"), "{error}");
        assert_names(error, &["401", &format!("HANGAR_CATALOG_LAKE_{suffix}")]);
    }
    for url in [
        "http://me:hush@127.0.0.1/",
        "http://127.0.0.1/?token=hush",
        "s3://lake",
    ] {
        let error = Catalog::new("lake", url, &|_| None).unwrap_err();
        assert!(!error.to_string().contains("hush"), "{error}");
    }
}

/// A load of a table on `server`, with credentials that have `life` left.
fn vending(server: &S3Server, secret: &str, life: Duration) -> Value {
    let expiry = (SystemTime::now().duration_since(UNIX_EPOCH).unwrap() + life).as_millis();
    let keys = |secret| {
        json!({
            "s3.access-key-id": S3Server::ACCESS_KEY,
            "s3.secret-access-key": secret,
            "s3.session-token-expires-at-ms": expiry.to_string(),
        })
    };
    json!({
        "metadata": empty("s3://lake/t", "a")["metadata"],
        "config": {"s3.endpoint": server.env()[0].1},
        "storage-credentials": [
            {"prefix": "s3", "config": keys("too-wide")},
            {"prefix": "s3://lake/t/", "config": keys(secret)},
        ],
    })
}

/// It runs again in a process whose environment names another server, which must be left alone.
#[tokio::test]
async fn vended_credentials_are_used_and_renewed_before_they_expire() {
    const IS_CHILD: &str = "HANGAR_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_none() {
        let (other, thread) = (S3Server::start().unwrap(), std::thread::current());
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", thread.name().unwrap()]);
        let output = child.envs(other.env()).env(IS_CHILD, "").output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("ok. 1 passed"), "{report}");
        return assert_eq!(other.requests(), 0);
    }
    let (rest, server) = (Rest::start().await, S3Server::start().unwrap());
    std::fs::create_dir(server.folder().join("t")).unwrap();
    std::fs::write(
        server.folder().join("t/0.parquet"),
        crate::support::file_bytes(7),
    )
    .unwrap();
    let origins = connect(&rest, "TOKEN", "first-token");

    rest.put("n", "t", vending(&server, "hush-hush", Duration::ZERO));
    load(&origins, "lake.n.t").await.unwrap();
    let file = Location::parse("s3://lake/t/0.parquet").unwrap();
    let denied = crate::support::rows_at(&origins, &file).await.unwrap_err();
    assert!(matches!(denied, OriginError::Denied { .. }), "{denied}");
    assert!(!format!("{denied:?}").contains("hush"));

    // A read between two loads finds that the credentials have run out, and asks for new ones.
    rest.put(
        "n",
        "t",
        vending(&server, S3Server::SECRET_KEY, Duration::from_secs(3600)),
    );
    let loads = rest.served.lock().loads.len();
    assert_eq!(
        crate::support::rows_at(&origins, &file).await.unwrap(),
        ["7"]
    );
    assert_eq!(rest.served.lock().loads.len(), loads + 1);
}
