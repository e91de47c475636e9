//! Files as people save them.

use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

use super::*;

const CLEAN: &str = "id,name,amount,day\n\
    1,Zoë Müller,1234.5,2026-01-31\n\
    2,\"José \"\"J\"\"\",,2026-02-03\n\
    3,,-0.25,2026-12-25\n";

fn semicolons() -> String {
    CLEAN.replace(',', ";")
}

#[tokio::test]
async fn every_way_to_save_a_table_gives_the_same_rows() {
    let clean = csv(CLEAN, &[]).await.unwrap();
    assert_eq!(
        clean.columns,
        ["id Int64", "name Utf8View", "amount Float64", "day Date32"]
    );
    let rows = [
        "1|Zoë Müller|1234.5|2026-01-31",
        "2|José \"J\"|-|2026-02-03",
        "3|-|-0.25|2026-12-25",
    ];
    assert_eq!(clean.rows, rows);

    let dates = |to: [&str; 3]| {
        let from = ["2026-01-31", "2026-02-03", "2026-12-25"].into_iter();
        from.zip(to)
            .fold(CLEAN.to_owned(), |text, (from, to)| text.replace(from, to))
    };
    let marked = format!("\u{feff}{CLEAN}");
    let texts = [
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replacen('\n', "\r\n", 2),
        CLEAN.trim_end().into(),
        format!("\n\n{}\n,,,\n,,,\n", CLEAN.replace("\n2", "\n  \n,,,\n2")),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ", "),
        CLEAN.replace(',', ", ").replace(", \"", ",\""),
        CLEAN.replace("-0.25", "(0.25)"),
        CLEAN.replace("-0.25", "0.25-"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', ",\n").replacen(",\n", "\n", 1),
        CLEAN.replace("id,name,", " id ,name ,"),
        CLEAN.replace("\"\"J\"\"", "\\\"J\\\""),
        semicolons(),
        semicolons().replace('.', ","),
        semicolons().replace('.', ",").replace("1234", "1.234"),
        semicolons().replace('.', ",").replace("1234", "1\u{a0}234"),
        format!("sep=;\r\n{}", semicolons()),
        format!("Sales\n{CLEAN}"),
        format!("Sales, by day\n\n{CLEAN}"),
        format!("Sales,,,\n,,,\n{CLEAN}"),
        format!("Exported,2026-01-31\nBy,Ann\n\n{CLEAN}"),
        format!("# one\n# two, three\n{CLEAN}"),
        format!("Who,,What,\n{CLEAN}"),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        CLEAN
            .replace("1234.5", "1.2345E+03")
            .replace("-0.25", " −0.25 "),
        CLEAN.replace("\",,", "\",n/a,").replace("3,,", "3,\\N,"),
        CLEAN.replace("\",,", "\",NULL,"),
        dates(["31/01/2026", "03/02/2026", "25/12/2026"]),
        dates(["1/31/2026", "2/3/2026", "12/25/2026"]),
        dates(["31.01.2026", "03.02.2026", "25.12.2026"]),
        dates(["2026/01/31", "2026/02/03", "2026/12/25"]),
        dates(["31 Jan 2026", "3-FEB-2026", "\"December 25, 2026\""]),
        "\"id\",\"name\",\"amount\",\"day\"\n\"1\",\"Zoë Müller\",\"1234.5\",\"2026-01-31\"\n\
         \"2\",\"José \"\"J\"\"\",\"\",\"2026-02-03\"\n\"3\",\"\",\"-0.25\",\"2026-12-25\"\n"
            .into(),
    ];
    let (start, rest) = CLEAN.as_bytes().split_at(30);
    let binary = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        WINDOWS_1252.encode(CLEAN).0.into(),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        [gzip(start), gzip(rest)].concat(),
        [start, rest]
            .map(|it| zstd::encode_all(it, 1).unwrap())
            .concat(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(binary) {
        let shown = String::from_utf8_lossy(&bytes);
        assert_eq!(csv(&bytes, &[]).await.as_ref(), Ok(&clean), "{shown}");
    }
}

#[tokio::test]
async fn a_code_page_is_detected_only_from_enough_text() {
    for (encoding, places) in [
        (
            WINDOWS_1251,
            "Москва Новосибирск Екатеринбург Казань Самара Челябинск",
        ),
        (
            WINDOWS_1250,
            "Łódź Częstochowa Białystok Świętochłowice Żółkiewka Gdańsk Dąbrowa Wałbrzych Elbląg Płońsk Książ Łęczyca Żagań Świnoujście Głogów Łomża",
        ),
        (
            SHIFT_JIS,
            "東京の表参道 ソフトウェア 大阪の予定 これは名古屋です さっぽろ 福岡の空港",
        ),
        (
            GBK,
            "北京市朝阳区 上海市浦东新区 广州市天河区 深圳市南山区 我们的城市 中国人民银行",
        ),
    ] {
        let text = format!("place\n{}\n", places.replace(' ', "\n"));
        let read = csv(encoding.encode(&text).0, &[]).await;
        assert_read(read, "place Utf8View", &Vec::from_iter(places.split(' ')));
    }
    let short = WINDOWS_1251.encode("id,name\n1,Ann\n2,Ян\n").0;
    assert_refused(csv(&short, &[]).await, &["line 3", "'encoding'"]);
    let read = csv(&short, &[("encoding", "cp1251")]).await;
    assert_read(read, "id Int64, name Utf8View", &["1|Ann", "2|Ян"]);
    assert_refused(
        csv(&short, &[("encoding", "utf-8")]).await,
        &["line 3", "not valid UTF-8"],
    );
    let mixed = ["id,name\n1,Zoë\n2,Jos".as_bytes(), b"\xe9\n"].concat();
    assert_refused(csv(mixed, &[]).await, &["line 3", "'encoding'"]);
}

#[tokio::test]
async fn what_shows_only_late_in_a_file_applies_to_all_of_it() {
    let start = "1\tplain\n".repeat(40_000);
    for (last, expected) in [
        (&b"2\tM\xfcller\n"[..], "2|Müller"),
        (b"2\t\"Heroes\" and more\n", "2|\"Heroes\" and more"),
        (b"2\t\"say \\\"hi\\\" now\"\n", "2|say \"hi\" now"),
    ] {
        let read = csv([b"id\tname\n", start.as_bytes(), last].concat(), &[])
            .await
            .unwrap();
        assert_eq!((read.rows.len(), &*read.rows[40_000]), (40_001, expected));
    }
}

#[tokio::test]
async fn headers_are_found_and_named() {
    let read = csv("1,a\n2,b\n", &[]).await;
    assert_read(read, "column_1 Int64, column_2 Utf8View", &["1|a", "2|b"]);
    let read = csv("Oslo,NO\nBergen,NO\nMoss,NO\n", &[]).await;
    assert_eq!(read.unwrap().rows[0], "Oslo|NO");
    let read = csv(",a,A,a_2,a\n0,1,2,3,4\n", &[]).await;
    assert_read(
        read,
        "column_1 Int64, a Int64, A_3 Int64, a_2 Int64, a_4 Int64",
        &["0|1|2|3|4"],
    );
    let read = csv("land,2024,2025\nPeru,5,7\n", &[]).await;
    assert_read(read, "land Utf8View, 2024 Int64, 2025 Int64", &["Peru|5|7"]);
    assert_read(csv("a,b\n", &[]).await, "a Utf8View, b Utf8View", &[]);
    let read = csv("a,b\nc,d\n", &[("header", "false")]).await;
    assert_read(
        read,
        "column_1 Utf8View, column_2 Utf8View",
        &["a|b", "c|d"],
    );
    let read = csv(
        "x,y\n1,2\n3,4\n",
        &[("skip_rows", "1"), ("format.has_header", "true")],
    )
    .await;
    assert_read(read, "1 Int64, 2 Int64", &["3|4"]);
    let read = csv("Exported,today\nBy,Ann\n\nid,n\n1,2\n", &[]).await;
    assert_read(read, "id Int64, n Int64", &["1|2"]);
    assert_read(
        csv("amount\n1,5\n2,25\n", &[]).await,
        "amount Float64",
        &["1.5", "2.25"],
    );
    // The first name is no title, and the second no header.
    assert_refused(
        csv("name\nDoe, Jane\nRoe, Rick\n", &[]).await,
        &["line 2", "2 fields"],
    );
}

#[tokio::test]
async fn text_keeps_its_spaces_quotes_and_emptiness() {
    let text = "a,b\n x ,5\" nail\n\"\",NA\n\"1\r\n2\",\n";
    let columns = "a Utf8View, b Utf8View";
    assert_read(
        csv(text, &[]).await,
        columns,
        &[" x |5\" nail", "|NA", "1\r\n2|-"],
    );
    let read = csv(text, &[("trim", "true"), ("null_value", "NA")]).await;
    assert_read(read, columns, &["x|5\" nail", "|-", "1\r\n2|-"]);
    let read = csv("n\n1\n\n2\n", &[("blank_rows", "keep")]).await;
    assert_read(read, "n Int64", &["1", "-", "2"]);
}

#[tokio::test]
async fn a_malformed_row_is_an_error_with_its_line_or_is_counted() {
    let text = "a,b\n1,\"x\ny\"\n2\n3,y,z\n4,\"q\"r\n5,ok\n";
    for split_bytes in ["1", "1000"] {
        let read = csv(text, &[("split_bytes", split_bytes)]).await;
        assert_refused(read, &["data, line 4", "1 field,", "malformed_rows"]);
    }
    let (lake, skipping) = (Lake::new(), options("csv", &[("malformed_rows", "skip")]));
    lake.add_bytes("t.csv", text.as_bytes());
    let read = read_table(&lake, "t.csv", &skipping).await;
    assert_read(read, "a Int64, b Utf8View", &["1|x\ny", "5|ok"]);
    assert_eq!(
        snapshot(&lake, "t.csv", &skipping)
            .await
            .unwrap()
            .skipped_rows(),
        3
    );
    // There is no telling how many rows this quote has swallowed.
    let read = read_with("a,b\n1,x\n2,\"y\n3,z\n", &skipping).await;
    assert_refused(read, &["line 3", "never closed"]);
}

#[tokio::test]
async fn a_row_of_totals_is_not_summed_in_silence() {
    let text = "id,name,n\n1,a,5\n2,b,6\nTotal,,11\n\n";
    assert_refused(csv(text, &[]).await, &["line 4", "totals_row"]);
    let read = csv(text, &[("totals_row", "skip")]).await;
    assert_read(
        read,
        "id Int64, name Utf8View, n Int64",
        &["1|a|5", "2|b|6"],
    );
    assert_eq!(
        csv(text, &[("totals_row", "keep")]).await.unwrap().rows[2],
        "Total|-|11"
    );
}

#[tokio::test]
async fn bad_options_and_other_files_are_named() {
    assert_refused(
        csv(CLEAN, &[("delimiter", "ab")]).await,
        &["delimiter", "one ASCII"],
    );
    assert_refused(
        csv(CLEAN, &[("delimiter", "\"")]).await,
        &["cannot also quote"],
    );
    assert_refused(
        csv(CLEAN, &[("encoding", "klingon")]).await,
        &["encoding", "klingon"],
    );
    assert_refused(
        json("{}", &[("header", "true")]).await,
        &["unknown", "header"],
    );
    assert_refused(csv(b"PK\x03\x04....", &[]).await, &["workbook"]);
    assert_refused(csv("", &[]).await, &["empty"]);
    let packed = gzip(CLEAN.as_bytes());
    assert_refused(
        csv(&packed[..packed.len() - 9], &[]).await,
        &["decompressed"],
    );
    let packed = zstd::encode_all(CLEAN.as_bytes(), 1).unwrap();
    assert_refused(
        csv(&packed[..packed.len() - 3], &[]).await,
        &["decompressed"],
    );
}
