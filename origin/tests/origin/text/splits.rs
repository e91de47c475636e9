//! Seeded property tests: however a file is cut, it gives the rows that were written, and those of
//! one serial read.

use hangar_origin::Location;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use rand::prelude::*;

use super::*;

const WORDS: [&str; 16] = [
    "x", "é", "😀", ",", ";", "\t", "|", "\"", "'", "\\", "\n", "\r\n", "\r", " ", "}\n{", "],[",
];

/// The rows of a file with `None` for null, how many were skipped, and in how many splits.
type Outcome = Result<(Vec<Vec<Option<String>>>, u64, usize)>;

async fn outcome(bytes: &[u8], mut options: TableOptions, split_bytes: usize) -> Outcome {
    let (origins, store) = (Origins::new(), Arc::new(InMemory::new()));
    store
        .put(&"data".into(), bytes.to_vec().into())
        .await
        .unwrap();
    origins.register("s3://memory", store).unwrap();
    options
        .settings
        .insert("split_bytes".into(), split_bytes.to_string());
    let location = Location::parse("s3://memory/data").unwrap();
    let table = origins
        .snapshot_with(&location, &options, Duration::ZERO)
        .await?;
    let mut rows = Vec::new();
    for batch in batches(&origins, &table)
        .await
        .expect("what was surveyed can be read")
    {
        let columns = Vec::from_iter(batch.columns().iter().map(|it| (it, texts(it))));
        rows.extend((0..batch.num_rows()).map(|row| {
            Vec::from_iter(
                columns
                    .iter()
                    .map(|(it, texts)| it.is_valid(row).then(|| texts[row].clone())),
            )
        }));
    }
    Ok((
        rows,
        table.skipped_rows(),
        table.table_files()[0].data.splits(),
    ))
}

/// An id, and then columns of text, numbers and dates, as Arrow prints them.
fn random_table(rng: &mut StdRng) -> (Vec<u8>, Vec<Vec<Option<String>>>) {
    let kinds = Vec::from_iter((0..rng.random_range(1..5)).map(|_| rng.random_range(0..4)));
    let rows = (0..rng.random_range(2..40)).map(|id| {
        let cells = kinds.iter().map(|kind| {
            let text = match kind {
                0 => format!("{}.25", rng.random_range(-999..999)),
                1 => format!(
                    "20{}-0{}-2{}",
                    rng.random_range(10..99),
                    rng.random_range(1..9),
                    id % 9
                ),
                _ => (0..rng.random_range(0..6))
                    .map(|_| *WORDS.choose(rng).unwrap())
                    .collect(),
            };
            rng.random_bool(0.85).then_some(text)
        });
        Vec::from_iter([Some(id.to_string())].into_iter().chain(cells))
    });
    let rows = rows.collect();
    (kinds, rows)
}

fn packed(rng: &mut StdRng, text: &str) -> Vec<u8> {
    let bytes = match rng.random_range(0..4) {
        0 => utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        1 => format!("\u{feff}{text}").into(),
        _ => text.into(),
    };
    match rng.random_range(0..4) {
        0 => gzip(&bytes),
        1 => zstd::encode_all(&bytes[..], 1).unwrap(),
        _ => bytes,
    }
}

fn as_csv(rng: &mut StdRng, kinds: &[u8], rows: &[Vec<Option<String>>]) -> (String, TableOptions) {
    let delimiter = *[",", ";", "\t", "|"].choose(rng).unwrap();
    let (quote, has_backslashes) = (
        *["\"", "\"", "'"].choose(rng).unwrap(),
        rng.random_bool(0.3),
    );
    let has_commas = delimiter == ";" && rng.random();
    let header = Vec::from_iter((0..=kinds.len()).map(|at| format!("c{at}")));
    let mut text = header.join(delimiter) + "\n";
    for row in rows {
        let cells = row.iter().enumerate().map(|(at, cell)| match cell {
            None => String::new(),
            Some(number) if at > 0 && kinds[at - 1] == 0 && has_commas => number.replace('.', ","),
            Some(cell) => {
                let is_safe = !cell.is_empty()
                    && !cell.starts_with([' ', '"', '\''])
                    && !cell.contains([',', ';', '\t', '|', '\n', '\r']);
                match has_backslashes {
                    _ if is_safe && rng.random() => cell.clone(),
                    true => format!(
                        "{quote}{}{quote}",
                        cell.replace('\\', "\\\\")
                            .replace(quote, &format!("\\{quote}"))
                    ),
                    false => format!("{quote}{}{quote}", cell.replace(quote, &quote.repeat(2))),
                }
            }
        });
        text += &Vec::from_iter(cells).join(delimiter);
        text += *["\n", "\r\n", "\r", "\n\n"].choose(rng).unwrap();
    }
    (
        text,
        options(
            "csv",
            &[
                ("quote", quote),
                ("escape", if has_backslashes { "\\" } else { "" }),
            ],
        ),
    )
}

fn as_json(rng: &mut StdRng, kinds: &[u8], rows: &[Vec<Option<String>>]) -> (String, TableOptions) {
    let space = *["", " ", "\n", "\r\n  "].choose(rng).unwrap();
    let objects = rows.iter().enumerate().map(|(id, row)| {
        let members = row.iter().enumerate().filter_map(|(at, cell)| {
            let value = match cell {
                None if id > 0 && rng.random() => return None,
                Some(number) if at == 0 || kinds[at - 1] == 0 => number.clone(),
                cell => serde_json::to_string(cell).unwrap(),
            };
            Some(format!("{space}\"c{at}\":{value}"))
        });
        format!("{{{}{space}}}", Vec::from_iter(members).join(","))
    });
    let objects = Vec::from_iter(objects);
    let text = match *["\n", "\r\n", "", ",", ",\n"].choose(rng).unwrap() {
        between if between.starts_with(',') => format!("[{space}{}]{space}", objects.join(between)),
        between => objects.join(between),
    };
    (text, options("json", &[]))
}

#[tokio::test]
async fn any_cut_gives_the_rows_that_were_written() {
    let mut splits = 0;
    for seed in 0..300 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (kinds, rows) = random_table(rng);
        let (text, options) = [as_csv, as_json][seed as usize % 2](rng, &kinds, &rows);
        let bytes = packed(rng, &text);
        for split_bytes in [1 << 20, 1, rng.random_range(2..200)] {
            let read = outcome(&bytes, options.clone(), split_bytes).await;
            splits += read.as_ref().map_or(0, |it| it.2);
            assert_eq!(
                read.map(|it| it.0).as_ref(),
                Ok(&rows),
                "seed {seed}, {split_bytes}: {text:?}"
            );
        }
    }
    assert!(splits > 5000, "only {splits} splits");
}

#[tokio::test]
async fn any_cut_of_a_damaged_file_gives_what_one_serial_read_does() {
    let (mut skipped, mut refused) = (0, 0);
    for seed in 0..400 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (kinds, rows) = random_table(rng);
        let (text, mut options) = [as_csv, as_json][seed as usize % 2](rng, &kinds, &rows);
        let mut chars = Vec::from_iter(text.chars().map(String::from));
        for _ in 0..3 {
            *chars.choose_mut(rng).unwrap() = WORDS.choose(rng).unwrap().to_string();
        }
        let text = chars.concat();
        if rng.random_bool(0.7) {
            options
                .settings
                .insert("malformed_rows".into(), "skip".into());
        }
        let read = async |split_bytes| {
            let read = outcome(text.as_bytes(), options.clone(), split_bytes).await;
            read.map(|(rows, skipped, _)| (rows, skipped))
                .map_err(|error| match error {
                    hangar_origin::OriginError::InvalidText { line, .. } => line,
                    other => panic!("{other}"),
                })
        };
        let serial = read(1 << 20).await;
        for split_bytes in [1, rng.random_range(2..200)] {
            assert_eq!(
                read(split_bytes).await,
                serial,
                "seed {seed}, {split_bytes}: {text:?}"
            );
        }
        skipped += serial.as_ref().map_or(0, |it| it.1);
        refused += usize::from(serial.is_err());
    }
    assert!(
        skipped > 100 && refused > 50,
        "{skipped} skipped, {refused} refused"
    );
}
