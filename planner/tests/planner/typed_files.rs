//! Files and sizes as people write them.

use hangar_planner::*;

use crate::{sample, sample_tables};

fn as_editors_save(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.replace('\n', "\r").into_bytes(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        format!("\u{feff}{windows}").into_bytes(),
        windows.into_bytes(),
    ]
}

fn assert_encoding_is_irrelevant<T: PartialEq + std::fmt::Debug>(
    name: &str,
    parse: impl Fn(&[u8]) -> Result<T, PlanError>,
) -> T {
    let expected = parse(sample(name).as_bytes()).unwrap();
    for saved in as_editors_save(&sample(name)) {
        assert_eq!(parse(&saved).as_ref(), Ok(&expected), "{name}");
    }
    expected
}

#[test]
fn marks_line_ends_and_utf16_do_not_change_a_file() {
    let tables = sample_tables();
    let nodes = assert_encoding_is_irrelevant("nodes.toml", parse_nodes);
    assert_eq!(
        nodes.iter().map(|node| node.capacity).collect::<Vec<_>>(),
        [512_000_000, 512 << 20, 1_000_000_000]
    );
    let layouts = assert_encoding_is_irrelevant("layout.toml", |bytes| {
        parse_layouts(bytes, LayoutContext::new(&tables))
    });
    assert_eq!(
        layouts["users"].rules,
        [Rule::default().with_priority(10).with_replicas(2)]
    );
    assert_eq!(
        parse_layouts(
            write_layouts(&layouts).as_bytes(),
            LayoutContext::new(&tables)
        ),
        Ok(layouts)
    );
    assert_encoding_is_irrelevant("workload.toml", |bytes| Workload::parse_for(bytes, &tables));
    assert_encoding_is_irrelevant("manifest.json", parse_manifest);
    assert_encoding_is_irrelevant("plan-v1.json", Plan::parse);
}

#[test]
fn sizes_are_read_as_people_write_them() {
    for (text, bytes) in [
        ("0", 0),
        ("1_024", 1024),
        ("4gb", 4_000_000_000),
        ("4 GiB", 4 << 30),
        (" 4\u{a0}Gi ", 4 << 30),
        ("1.5k", 1500),
        (".5MiB", 1 << 19),
        ("12 bytes", 12),
        ("18446744073709551615", u64::MAX),
    ] {
        assert_eq!(parse_size(text), Ok(bytes), "{text}");
    }
    for text in [
        "",
        "GB",
        "-1",
        "1,5GB",
        "1.5",
        "1.2.3MB",
        "4 GBs",
        "16EiB",
        "1e9",
        "4 é",
        &"9".repeat(50),
    ] {
        assert!(
            matches!(parse_size(text), Err(PlanError::Size { .. })),
            "{text}"
        );
    }
    assert_eq!(
        [1023, 1536, (1 << 20) - 1, u64::MAX].map(format_size),
        ["1023 B", "1.5 KiB", "1.0 MiB", "16.0 EiB"]
    );
}

#[test]
fn a_legacy_code_page_is_refused_with_its_line() {
    let error = parse_nodes(b"[[node]]\nid = \"z\xfcrich\"\ncapacity = 1").unwrap_err();
    assert_eq!(
        error.to_string(),
        "line 2 is not UTF-8; save the file as UTF-8"
    );
}

#[test]
fn a_syntax_error_shows_invisible_characters() {
    let error = parse_nodes("[[node]]\nid =\u{a0}'a'".as_bytes())
        .unwrap_err()
        .to_string();
    assert!(error.ends_with("at line 2: \"id =\\u{a0}'a'\""), "{error}");
}

#[test]
fn only_what_was_recorded_may_name_a_file_that_has_gone() {
    let tables = sample_tables();
    let entry = "table = 'users'\nfiles = ['/gone.parquet', 's3://lake/gone.parquet']\n";
    let layout = |source| {
        parse_layouts(
            format!("[[rule]]\n{entry}source = '{source}'").as_bytes(),
            LayoutContext::new(&tables),
        )
    };
    assert!(
        layout("explicit")
            .unwrap_err()
            .to_string()
            .contains("matches no file")
    );
    assert_eq!(
        demands(&layout("heat").unwrap(), &tables, &Workload::default()),
        []
    );
    assert_eq!(
        Workload::parse_for(format!("[[access]]\n{entry}count = 1").as_bytes(), &tables)
            .unwrap()
            .len(),
        2
    );
}
