//! JSON lines and arrays.

use super::*;

const LINES: &str = r#"{"id":1,"name":"Zoë","tags":["a"],"user":{"born":"1990-01-31"}}
{"user":{"vip":true},"id":2,"tags":[],"score":1.5}
"#;

#[tokio::test]
async fn every_way_to_save_objects_gives_the_same_rows() {
    let clean = json(LINES, &[]).await.unwrap();
    let user = r#"user Struct("born": Date32, "vip": Boolean)"#;
    assert_eq!(
        clean.columns,
        [
            "id Int64",
            "name Utf8View",
            "tags List(Utf8)",
            user,
            "score Float64"
        ]
    );
    let rows = [
        "1|Zoë|[a]|{born: 1990-01-31, vip: -}|-",
        "2|-|[]|{born: -, vip: true}|1.5",
    ];
    assert_eq!(clean.rows, rows);

    let array = format!("[{}]", LINES.trim_end().replace('\n', ","));
    let texts = [
        format!("\u{feff}{LINES}"),
        LINES.replace('\n', "\r\n \r\n"),
        LINES.replace('\n', "\r"),
        LINES.replace('\n', ""),
        LINES.replace('ë', "\\u00eb").replace("1.5", "15E-1"),
        LINES.replace('{', "{\n  ").replace('}', "\n}"),
        LINES.replace("\"id\":2", "\"id\":\"x\",\"id\":2"),
        array.replace(',', ",\n "),
        format!("[\n{}]\n", LINES.replace('\n', ",\n")),
        format!("[{}]\n", LINES.replacen('\n', "]\n[]\n[", 1)),
    ];
    let binary = [
        utf16(&format!("\u{feff}{array}"), u16::to_le_bytes),
        gzip(array.as_bytes()),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(binary) {
        for settings in [&[][..], &[("split_bytes", "1")]] {
            let shown = String::from_utf8_lossy(&bytes);
            assert_eq!(json(&bytes, settings).await.as_ref(), Ok(&clean), "{shown}");
        }
    }
}

#[tokio::test]
async fn values_keep_their_digits_and_those_of_mixed_kinds_become_text() {
    let text = r#"{"big":12345678901234567890,"code":"007","mixed":1.50,"odd":{"a":1},"x":NaN,"none":null}
{"big":1,"code":"8","mixed":"NA","odd":[1, 2],"x":1.234,"empty":{}}"#;
    let columns = "big Decimal128(38, 0), code Utf8View, mixed Utf8View, odd Utf8View, x Float64, \
        none Utf8View, empty Utf8View";
    let rows = [
        r#"12345678901234567890|007|1.50|{"a":1}|NaN|-|-"#,
        "1|8|NA|[1, 2]|1.234|-|{}",
    ];
    assert_read(json(text, &[]).await, columns, &rows);
}

#[tokio::test]
async fn keys_that_differ_in_any_one_place_are_told_apart() {
    for length in [1, 4, 5, 12, 13, 20, 21, 22, 30] {
        let key = |at| format!("{}y{}", "x".repeat(at), "x".repeat(length - at - 1));
        let pair = |at| format!("{{\"{}\":0}}\n{{\"{}\":1}}\n", "x".repeat(length), key(at));
        let read = json(String::from_iter((0..length).map(pair)), &[])
            .await
            .unwrap();
        assert_eq!(read.columns.len(), length + 1);
    }
    let read = json(r#"{"a":1,"b":2}{"a":3}{"a":4,"a":5}{"a":6}{}{"b":7}"#, &[]).await;
    assert_read(
        read,
        "a Int64, b Int64",
        &["1|2", "3|-", "5|-", "6|-", "-|-", "-|7"],
    );
}

#[tokio::test]
async fn an_object_whose_keys_are_data_stays_text() {
    let text = String::from_iter((0..1100).map(|at| format!("{{\"by\":{{\"u{at}\":1}}}}\n")));
    for settings in [&[][..], &[("split_bytes", "5000")]] {
        let read = json(&text, settings).await.unwrap();
        assert_eq!(
            (&*read.columns[0], &*read.rows[7]),
            ("by Utf8View", "{\"u7\":1}")
        );
    }
}

#[tokio::test]
async fn a_malformed_record_is_an_error_with_its_line_or_is_counted() {
    let text = "{\"a\":1}\n{\"a\":\n{\"a\":2}\nnoise\n{\"a\":\"\\x\"}\n[3]\n{\"a\":4}\n{\"a\":5";
    assert_refused(json(text, &[]).await, &["line 2", "malformed_rows"]);
    let lake = Lake::new();
    lake.add_bytes("t", text.as_bytes());
    for split_bytes in ["1", "20", "1000"] {
        let skipping = options(
            "json",
            &[("malformed_rows", "skip"), ("split_bytes", split_bytes)],
        );
        assert_read(
            read_table(&lake, "t", &skipping).await,
            "a Int64",
            &["1", "2", "4"],
        );
        assert_eq!(
            snapshot(&lake, "t", &skipping)
                .await
                .unwrap()
                .skipped_rows(),
            5
        );
    }
    assert_refused(
        json("[{\"a\":1},\n{\"a\":2}", &[]).await,
        &["line 2", "never closed"],
    );
    assert_refused(
        json("[{\"a\":1},\n{\"a\" 2}]", &[]).await,
        &["line 2", "':'"],
    );
    assert_refused(json("[{\"a\":1}] x", &[]).await, &["after the array"]);
    assert_refused(json("[1, 2]", &[]).await, &["an object"]);
}
