//! What a gossip value lists can be advertised again, and cutting it short never adds a chunk.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use hangar_cluster::{Holdings, page_lists};

use super::fixture;
use crate::Target;

/// Around the ends of a byte of the bitmap, of the fixture's file, and of a group.
const ROW_GROUPS: [u32; 10] = [0, 1, 7, 8, 99, 100, 16_383, 16_384, 1 << 31, u32::MAX];
const COLUMNS: [&str; 3] = ["id", "text", ""];

/// The input is a value before its base64.
pub struct Pages;

impl Target for Pages {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let entry = String::from_utf8(fixture("control/gossip-1.txt")).unwrap();
        let mut pages = advertise(&ROW_GROUPS.into_iter().zip(COLUMNS.repeat(4)).collect());
        pages.extend(entry.split_whitespace().last().map(str::to_owned));
        let decode = |page| BASE64.decode(page).unwrap();
        pages.iter().map(decode).collect()
    }

    fn check(&self, input: &[u8]) -> bool {
        page_lists(&String::from_utf8_lossy(input), 0, "id");
        let held = listed(&[BASE64.encode(input)]);
        assert_eq!(listed(&advertise(&held)), held);
        let cut = BASE64.encode(&input[..input.len() * 3 / 4]);
        assert!(listed(&[cut]).is_subset(&held));
        !held.is_empty()
    }
}

type Chunks = BTreeSet<(u32, &'static str)>;

fn listed(pages: &[String]) -> Chunks {
    let asked = ROW_GROUPS.map(|row_group| COLUMNS.map(|column| (row_group, column)));
    let is_listed = |&(row_group, column): &(u32, &str)| {
        pages.iter().any(|page| page_lists(page, row_group, column))
    };
    asked.into_iter().flatten().filter(is_listed).collect()
}

fn advertise(chunks: &Chunks) -> Vec<String> {
    let mut holdings = Holdings::new("s3://lake/0.parquet", "v1");
    for (row_group, column) in chunks {
        holdings.insert(*row_group, column);
    }
    holdings.pages().into_values().collect()
}
