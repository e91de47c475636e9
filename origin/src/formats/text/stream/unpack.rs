//! Decompresses a file and converts it to UTF-8, as its bytes arrive.

use std::io::{self, BufRead, ErrorKind, Read};

use bytes::{Buf, Bytes};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use flate2::bufread::MultiGzDecoder;
use serde::{Deserialize, Serialize};

use crate::formats::text::limits::{FREE_EXPANSION, MAX_EXPANSION};

const STEP: usize = 128 << 10;
/// Stands for bytes that the encoding lacks. It is not UTF-8, so the parser reports its line.
const UNDECODABLE: u8 = 0xff;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    pub fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a frame to skip, with which some parallel compressors begin.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

/// How a file holds its text.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Packing {
    pub compression: Option<Compression>,
    /// The name of its encoding, unless that is UTF-8.
    pub encoding: Option<String>,
}

impl Packing {
    pub fn set_encoding(&mut self, encoding: &'static Encoding) {
        self.encoding = (encoding != UTF_8).then(|| encoding.name().to_lowercase());
    }

    /// Whether the bytes are the text, so that any part can be read alone.
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }
}

/// The bytes that have arrived. When they run out it says `WouldBlock`, and decoders resume later.
#[derive(Default)]
struct Feed {
    bytes: Bytes,
    is_last: bool,
}

impl BufRead for Feed {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.bytes.is_empty() && !self.is_last {
            true => Err(ErrorKind::WouldBlock.into()),
            false => Ok(&self.bytes),
        }
    }

    fn consume(&mut self, count: usize) {
        self.bytes.advance(count);
    }
}

impl Read for Feed {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(into)?;
        self.consume(count);
        Ok(count)
    }
}

enum Source {
    Plain(Feed),
    Gzip(Box<MultiGzDecoder<Feed>>),
    Zstd(zstd::Decoder<'static, Feed>),
}

pub(super) struct Unpacker {
    source: Source,
    decoder: Option<Decoder>,
    /// How many more bytes may come of decompressing.
    allowance: u64,
    pub has_ended: bool,
}

impl Unpacker {
    pub fn new(packing: &Packing, file_size: u64) -> io::Result<Self> {
        let encoding = packing.encoding.as_ref();
        let encoding = encoding.and_then(|name| Encoding::for_label(name.as_bytes()));
        Ok(Self {
            source: match packing.compression {
                None => Source::Plain(Feed::default()),
                Some(Compression::Gzip) => {
                    Source::Gzip(MultiGzDecoder::new(Feed::default()).into())
                }
                Some(Compression::Zstd) => {
                    Source::Zstd(zstd::Decoder::with_buffer(Feed::default())?)
                }
            },
            decoder: encoding.map(Encoding::new_decoder_without_bom_handling),
            allowance: file_size
                .saturating_mul(MAX_EXPANSION)
                .saturating_add(FREE_EXPANSION),
            has_ended: false,
        })
    }

    fn feed_mut(&mut self) -> &mut Feed {
        match &mut self.source {
            Source::Plain(feed) => feed,
            Source::Gzip(decoder) => decoder.get_mut(),
            Source::Zstd(decoder) => decoder.get_mut(),
        }
    }

    pub fn is_hungry(&mut self) -> bool {
        self.feed_mut().fill_buf().is_err()
    }

    pub fn feed(&mut self, bytes: Bytes, is_last: bool) {
        *self.feed_mut() = Feed { bytes, is_last };
    }

    /// Adds to `text` until it has `want` bytes, the file ends, or more of the file is needed.
    pub fn pull(&mut self, text: &mut Vec<u8>, want: usize) -> io::Result<()> {
        let mut step = vec![0; STEP];
        while text.len() < want && !self.has_ended {
            let read = match &mut self.source {
                Source::Plain(feed) => feed.read(&mut step),
                Source::Gzip(decoder) => decoder.read(&mut step),
                Source::Zstd(decoder) => decoder.read(&mut step),
            };
            let count = match read {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                read => read?,
            };
            self.allowance = self.allowance.checked_sub(count as u64).ok_or_else(|| {
                io::Error::other(format!(
                    "it is past the limit of {MAX_EXPANSION} times its size"
                ))
            })?;
            self.has_ended = count == 0;
            match &mut self.decoder {
                Some(decoder) => convert(decoder, &step[..count], text),
                None => text.extend_from_slice(&step[..count]),
            }
        }
        Ok(())
    }
}

/// No `bytes` means the end of the file.
fn convert(decoder: &mut Decoder, mut bytes: &[u8], text: &mut Vec<u8>) {
    let (is_last, mut part) = (bytes.is_empty(), [0; 8192]);
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(bytes, &mut part, is_last);
        text.extend_from_slice(&part[..written]);
        bytes = &bytes[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => text.push(UNDECODABLE),
        }
    }
}
