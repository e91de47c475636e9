//! Finds a file's encoding.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How many fields that are not ASCII are looked at.
const SAMPLE_FIELDS: usize = 4096;
/// With fewer bytes than this beyond ASCII, a guess at a code page is little better than chance.
const ENOUGH_BYTES: usize = 24;
const WESTERN: &str = "àáâãäåæçèéêëíîïñóôõöøúûüÿœßÀÁÂÃÄÅÆÇÈÉÊÍÑÓÔÕÖØÚÜ€£°µ§©®«»…‘’“”„–—\u{a0}";

/// A header such as `PAR1,PAR2` or `PARENT` does not.
pub(crate) fn begins_like_parquet(start: &[u8]) -> bool {
    matches!(start, [b'P', b'A', b'R', b'1', next, ..] if !next.is_ascii_graphic() && !next.is_ascii_whitespace())
}

/// What a file that begins like this is, if it cannot be read as text.
pub(crate) fn foreign_kind(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        _ if begins_like_parquet(start) => "a Parquet file",
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => "a zip archive or a workbook",
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "compressed, but not with gzip or Zstandard"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "in UTF-32",
        _ => return None,
    })
}

/// UTF-16 with no byte-order mark, which shows in the zero that every other byte of ASCII is.
pub(crate) fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let (pairs, _) = start[..start.len().min(1024)].as_chunks::<2>();
    let zeros = [0, 1].map(|side| pairs.iter().filter(|pair| pair[side] == 0).count());
    let is_mostly =
        |side: usize| zeros[side] * 4 > pairs.len() && zeros[side] > zeros[1 - side] * 4;
    (is_mostly(1).then_some(UTF_16LE)).or(is_mostly(0).then_some(UTF_16BE))
}

/// The code page of text that is not UTF-8. The error is the likeliest, if it is not sure enough.
pub(crate) fn code_page(text: &[u8]) -> Result<&'static Encoding, &'static Encoding> {
    let fields = text.split(|byte| b",;\t\r\n\"".contains(byte));
    let mut fields: Vec<_> = fields
        .filter(|it| !it.is_ascii())
        .take(SAMPLE_FIELDS)
        .collect();
    fields.sort_unstable();
    fields.dedup();
    let sample = fields.join(&b'\n');
    let likeliest = guess(&sample);

    let in_utf8 = fields
        .iter()
        .filter(|it| str::from_utf8(it).is_ok())
        .count();
    let is_sure = if likeliest == WINDOWS_1252 {
        let (decoded, _) = likeliest.decode_without_bom_handling(&sample);
        let is_usual = decoded.chars().all(|c| c.is_ascii() || WESTERN.contains(c));
        let has_run = sample
            .windows(4)
            .any(|run| run.iter().all(|it| !it.is_ascii()));
        in_utf8 == 0 && ((is_usual && !has_run) || halves_agree(&fields, likeliest))
    } else {
        // In the code pages of East Asia, a short field can be valid UTF-8 by chance.
        in_utf8 * 8 < fields.len() && halves_agree(&fields, likeliest)
    };
    if is_sure {
        Ok(likeliest)
    } else {
        Err(likeliest)
    }
}

fn halves_agree(fields: &[&[u8]], encoding: &'static Encoding) -> bool {
    [0, 1].into_iter().all(|side| {
        let half = Vec::from_iter(fields.iter().copied().skip(side).step_by(2)).join(&b'\n');
        let evidence = half.iter().filter(|byte| !byte.is_ascii()).count();
        evidence * 2 >= ENOUGH_BYTES && guess(&half) == encoding
    })
}

fn guess(sample: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    // The sample may end within a character, so it is not said to be the end.
    detector.feed(sample, false);
    detector.guess(None, Utf8Detection::Deny)
}
