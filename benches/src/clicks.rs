//! A made-up click log with the columns that ClickBench's queries read.
//!
//! Rows come in visits: a few clicks by one user on one site, in order of time. Users, sites, pages and
//! search phrases are long-tailed, and their number grows with the scale. The rows depend on nothing else.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{
    ArrayRef, Date32Array, Int16Array, Int32Array, Int64Array, RecordBatch, RecordBatchIterator,
    StringArray,
};
use rand::{Rng, SeedableRng, rngs::StdRng};

pub const TABLE: &str = "hits";
const ROWS_PER_SCALE: f64 = 5e6;
const ROWS_PER_FILE: usize = 1_228_800;
const ROWS_PER_BATCH: usize = 8192;
/// July 2013, which the queries ask about.
const FIRST_SECOND: i64 = 1_372_636_800;
const SECONDS: f64 = 31.0 * 86_400.0;
/// The queries name one site, user, page and referrer, which are given these ranks.
const NAMED_SITE: (u64, i64) = (2, 62);
const NAMED_USER: (u64, i64) = (20_000, 435_090_932_899_640_449);
const NAMED_PAGE: (u64, i64) = (1, 2_868_770_270_353_813_622);
const NAMED_REFERRER: (u64, i64) = (1, 3_594_120_000_172_545_465);

/// Writes `folder/hits/`, which appears whole or not at all.
pub fn generate(folder: &Path, scale: f64) -> Result<()> {
    let rows = (ROWS_PER_SCALE * scale) as usize;
    std::fs::create_dir_all(folder)?;
    let staging = tempfile::tempdir_in(folder)?;
    let mut log = Log {
        random: StdRng::seed_from_u64(1),
        rows,
        written: 0,
        visit: (0, 0),
    };
    for (part, first) in (0..rows).step_by(ROWS_PER_FILE).enumerate() {
        let end = rows.min(first + ROWS_PER_FILE);
        let schema = batch_of(&[])?.schema();
        let batches = (first..end).step_by(ROWS_PER_BATCH).map(|start| {
            let clicks = (start..end.min(start + ROWS_PER_BATCH)).map(|_| log.next_click());
            batch_of(&clicks.collect::<Vec<_>>())
        });
        let path = staging.path().join(format!("part-{part:05}.parquet"));
        hangar_testkit::tpch::write(&path, RecordBatchIterator::new(batches, schema))?;
    }
    Ok(std::fs::rename(staging.path(), folder.join(TABLE))?)
}

struct Log {
    random: StdRng,
    rows: usize,
    written: usize,
    /// The user and the site.
    visit: (u64, u64),
}

/// Things are known by rank, where 1 is the most popular and 0 is none.
struct Click {
    second: i64,
    user: u64,
    site: u64,
    page: u64,
    referrer: u64,
    phrase: u64,
    /// Random bits, for the columns that follow from nothing else.
    noise: u64,
}

impl Log {
    /// A rank up to `most`, each about as likely as one over its square root.
    fn mild_tail(&mut self, most: f64) -> u64 {
        (self.random.random::<f64>().powi(2) * most) as u64 + 1
    }

    /// A rank up to `most`, each about as likely as one over itself.
    fn long_tail(&mut self, most: f64) -> u64 {
        most.max(2.0).powf(self.random.random()) as u64
    }

    fn next_click(&mut self) -> Click {
        let rows = self.rows as f64;
        if self.written == 0 || self.random.random_bool(0.5) {
            self.visit = (self.mild_tail(rows * 0.3), self.long_tail(6000.0));
        }
        self.written += 1;
        let sometimes = |log: &mut Self, share, most| match log.random.random_bool(share) {
            true => log.long_tail(most),
            false => 0,
        };
        Click {
            second: FIRST_SECOND + (SECONDS * (self.written - 1) as f64 / rows) as i64,
            user: self.visit.0,
            site: self.visit.1,
            page: self.long_tail(rows * 2.0),
            referrer: sometimes(self, 0.8, rows * 2.0),
            phrase: sometimes(self, 0.15, rows * 20.0),
            noise: self.random.random(),
        }
    }
}

/// Bits that look random, and depend only on `rank` and `salt`.
fn scramble(rank: u64, salt: u64) -> u64 {
    let mut bits = rank.wrapping_add(salt << 40);
    for _ in 0..3 {
        bits = (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    bits ^ bits >> 29
}

fn id(rank: u64, salt: u64, (named_rank, named_id): (u64, i64)) -> i64 {
    match rank == named_rank {
        true => named_id,
        false => (scramble(rank, salt) >> 1) as i64,
    }
}

/// A number below `count`, the lower the likelier.
fn skewed(rank: u64, salt: u64, count: u32) -> i64 {
    let uniform = (scramble(rank, salt) >> 11) as f64 / (1_u64 << 53) as f64;
    (f64::from(count) + 1.0).powf(uniform) as i64 - 1
}

fn one_in(rank: u64, salt: u64, times: u64) -> bool {
    scramble(rank, salt).is_multiple_of(times)
}

fn words(rank: u64, salt: u64, count: u64, between: &str) -> String {
    const SYLLABLES: &[u8; 64] =
        b"babedidofagakikolalemamenanopaporaresisotatevavizuyaanelinorusch";
    let word = |position| {
        let bits = scramble(skewed(rank, salt + position, 50_000) as u64, 0);
        let syllable = |at: u64| &SYLLABLES[(bits >> (at * 5 + 2)) as usize % 32 * 2..][..2];
        let letters = (0..2 + bits % 3).flat_map(syllable);
        letters.map(|&letter| char::from(letter)).collect()
    };
    (0..count).map(word).collect::<Vec<String>>().join(between)
}

fn address(page: u64, salt: u64) -> String {
    if page == 0 {
        return String::new();
    }
    let host = match one_in(page, salt + 1, 2000) {
        true => "google".to_owned(),
        false => words(skewed(page, salt, 20_000) as u64, 20, 1, ""),
    };
    let www = if host.len() % 4 == 0 { "www." } else { "" };
    let path = words(page, salt + 2, 2 + scramble(page, salt) % 6, "/");
    format!("http://{www}{host}.example/{path}?id={page}")
}

fn title(page: u64) -> String {
    let topic = page.div_ceil(3);
    let brand = if one_in(topic, 31, 1000) {
        " - Google"
    } else {
        ""
    };
    words(topic, 32, 3 + scramble(topic, 33) % 8, " ") + brand
}

fn batch_of(clicks: &[Click]) -> arrow::error::Result<RecordBatch> {
    type Number<'a> = &'a dyn Fn(&Click) -> i64;
    let values = |value: Number| clicks.iter().map(value).collect::<Vec<_>>().into_iter();
    let long = |value: Number| Arc::new(Int64Array::from_iter_values(values(value))) as ArrayRef;
    let int = |value: Number| {
        Arc::new(Int32Array::from_iter_values(
            values(value).map(|it| it as i32),
        )) as ArrayRef
    };
    let short = |value: Number| {
        Arc::new(Int16Array::from_iter_values(
            values(value).map(|it| it as i16),
        )) as ArrayRef
    };
    let flag = |salt, times| short(&|click| one_in(click.noise, salt, times).into());
    let text = |value: &dyn Fn(&Click) -> String| {
        Arc::new(StringArray::from_iter_values(clicks.iter().map(value))) as ArrayRef
    };
    let phone =
        |click: &Click| i64::from(one_in(click.user, 40, 16)) * (1 + skewed(click.user, 41, 160));
    let model = |click: &Click| words(phone(click) as u64, 42, (phone(click) > 0).into(), "");
    let phrase = |rank: u64| words(rank, 50, rank.min(2 + scramble(rank, 49) % 4), " ");
    let site = |site: u64| {
        if site == NAMED_SITE.0 {
            NAMED_SITE.1
        } else {
            100 + site as i64 * 37
        }
    };
    let days = clicks.iter().map(|click| (click.second / 86_400) as i32);
    RecordBatch::try_from_iter([
        ("WatchID", long(&|it| (it.noise >> 1) as i64)),
        ("Title", text(&|it| title(it.page))),
        ("EventTime", long(&|it| it.second)),
        ("EventDate", Arc::new(Date32Array::from_iter_values(days))),
        ("CounterID", int(&|it| site(it.site))),
        (
            "ClientIP",
            int(&|it| (scramble(it.user / 2, 1) >> 33) as i64),
        ),
        ("RegionID", int(&|it| skewed(it.user, 2, 9000))),
        ("UserID", long(&|it| id(it.user, 3, NAMED_USER))),
        ("OS", short(&|it| skewed(it.user, 4, 90))),
        ("UserAgent", short(&|it| skewed(it.user, 5, 80))),
        ("URL", text(&|it| address(it.page, 60))),
        ("Referer", text(&|it| address(it.referrer, 70))),
        ("IsRefresh", flag(6, 14)),
        (
            "ResolutionWidth",
            short(&|it| 1024 + 8 * skewed(it.user, 7, 200)),
        ),
        (
            "ResolutionHeight",
            short(&|it| 600 + 8 * skewed(it.user, 8, 100)),
        ),
        ("MobilePhone", short(&|it| phone(it) % 40)),
        ("MobilePhoneModel", text(&model)),
        ("TraficSourceID", short(&|it| skewed(it.noise, 9, 11) - 1)),
        (
            "SearchEngineID",
            short(&|it| it.phrase.min(1) as i64 * (1 + skewed(it.noise, 10, 90))),
        ),
        ("SearchPhrase", text(&|it| phrase(it.phrase))),
        (
            "AdvEngineID",
            short(&|it| i64::from(one_in(it.noise, 11, 150)) * (1 + skewed(it.noise, 12, 18))),
        ),
        (
            "WindowClientWidth",
            short(&|it| 400 + skewed(it.user, 13, 1500)),
        ),
        (
            "WindowClientHeight",
            short(&|it| 300 + skewed(it.user, 14, 900)),
        ),
        ("IsLink", flag(15, 14)),
        ("IsDownload", flag(16, 150)),
        ("DontCountHits", flag(17, 11)),
        (
            "RefererHash",
            long(&|it| id(it.referrer, 18, NAMED_REFERRER)),
        ),
        ("URLHash", long(&|it| id(it.page, 19, NAMED_PAGE))),
    ])
}
