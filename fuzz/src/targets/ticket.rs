//! A ticket or a statement handle that is read is written back with the same meaning.
//!
//! The seeds are put together field by field, so they also pin the format.

use bytes::Bytes;
use hangar_server::reread_ticket;
use prost::encoding::{WireType, encode_key, encode_varint};
use tonic::Code;

use crate::Target;

const SCAN: u32 = 4;
const QUERY: u32 = 5;
const OUTCOME: u32 = 6;
const METADATA: u32 = 7;

/// A type, then on a second line the value, unless it is NULL.
const VALUES: [&str; 18] = [
    "Null",
    "Boolean\ntrue",
    "Int8\n-128",
    "UInt64\n18446744073709551615",
    "Float16\n0.5",
    "Float32\nNaN",
    "Float64\n-1.5e300",
    "Decimal128(10, 2)\n-12.34",
    "Decimal256(76, 0)\n1",
    "Utf8\nnaïve",
    "LargeUtf8",
    "Binary\nbytes",
    "Date32\n20000",
    "Date64\n86400000",
    "Time32(s)\n59",
    "Timestamp(ns, \"+09:00\")\n1790000000000000000",
    "Duration(ms)\n-7",
    "Interval(MonthDayNano)\n1 mons 2 days 3.000000004 secs",
];

/// Types with their widths. After a byte of 255, a value is given as its bits.
const BIT_TYPES: [(&str, usize); 8] = [
    ("Float16", 2),
    ("Float64", 8),
    ("Date32", 4),
    ("Date64", 8),
    ("Interval(DayTime)", 8),
    ("Interval(MonthDayNano)", 16),
    ("Decimal128(38, -2)", 16),
    ("Decimal256(9, 9)", 32),
];

const TYPE_WORDS: &str = "Int16 Int32 Int64 UInt8 Decimal32 Decimal64 LargeBinary Utf8View \
    Time64 µs us YearMonth DayTime years hours mins FixedSizeBinary List Struct Dictionary \
    Union Map RunEndEncoded None Some UTC inf - + . , ( ) \" \\ \n";

pub struct Tickets;

impl Target for Tickets {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let file = [&[0x09][..], &[1; 8], &[0x11], &[2; 8], &field(3, [0, 1, 5])].concat();
        let scan = [field(1, r#"{"table":"t"}"#), field(2, file)].concat();
        let row = [2, 6, 9, 12].map(|at| field(1, value(VALUES[at].as_bytes())));
        let statement = [field(1, "SELECT ?, ?, ?, ?"), field(2, row.concat())].concat();
        let seeds = vec![
            ticket(SCAN, &scan),
            ticket(QUERY, &statement),
            ticket(OUTCOME, &outcome(VALUES[7].as_bytes())),
            ticket(METADATA, b"a Flight SQL command"),
            [b"HGS\x01", &statement[..]].concat(),
        ];
        for seed in &seeds {
            let (written, _) = reread_ticket(&Bytes::from(seed.clone())).unwrap();
            assert_eq!(written, seed);
        }
        seeds
    }

    fn check(&self, input: &[u8]) -> bool {
        let (written, values) = match reread_ticket(&Bytes::copy_from_slice(input)) {
            Ok(read) => read,
            Err(status) => {
                assert_eq!(status.code(), Code::InvalidArgument, "{status}");
                return false;
            }
        };
        for value in &values {
            value.to_array().unwrap().to_data().validate_full().unwrap();
            // The planner names a column after its value.
            drop(format!("{value} {value:?}"));
        }
        assert_eq!(reread_ticket(&written).unwrap(), (written, values));
        true
    }
}

/// The values alone, as changing one in a ticket would break the lengths around it.
pub struct Values;

impl Target for Values {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let as_bits = BIT_TYPES
            .map(|(name, width)| [name.as_bytes(), b"\n", &vec![0xff; 1 + width]].concat());
        [&VALUES.map(Vec::from)[..], &as_bits].concat()
    }

    fn check(&self, input: &[u8]) -> bool {
        Tickets.check(&ticket(OUTCOME, &outcome(input)))
    }

    fn words(&self) -> &'static str {
        TYPE_WORDS
    }
}

fn field(tag: u32, content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_key(tag, WireType::LengthDelimited, &mut bytes);
    encode_varint(content.as_ref().len() as u64, &mut bytes);
    [&bytes, content.as_ref()].concat()
}

fn ticket(kind: u32, work: &[u8]) -> Vec<u8> {
    let (query_id, schema_hash) = (field(1, [0; 16]), [&[0x11][..], &[3; 8]].concat());
    let setting = field(3, [field(1, "hangar.result_ttl"), field(2, "1s")].concat());
    let head = b"HGT\x01".to_vec();
    [head, query_id, schema_hash, setting, field(kind, work)].concat()
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.splitn(2, |&byte| byte == b'\n')
}

fn value(text: &[u8]) -> Vec<u8> {
    let parts = (1..).zip(lines(text));
    parts.flat_map(|(tag, part)| field(tag, part)).collect()
}

/// One column with one row.
fn outcome(text: &[u8]) -> Vec<u8> {
    let null = value(lines(text).next().unwrap_or_default());
    let row = field(1, value(text));
    [field(1, "name"), field(2, null), field(3, row)].concat()
}
