//! Reads a local file, checking its version on the open descriptor before and after.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use bytes::Bytes;

use super::version::{FileRef, is_logged, local_version};
use crate::error::{OriginError, Result};

pub(super) fn read(path: &Path, pinned: &FileRef, spans: &[Range<u64>]) -> Result<Vec<Bytes>> {
    let failed = |error| OriginError::from_io(&pinned.url, error);
    let check = |stat: io::Result<std::fs::Metadata>| {
        let stat = stat.map_err(failed)?;
        let holds = stat.is_file()
            && stat.len() == pinned.size
            && (is_logged(&pinned.version) || local_version(&stat) == pinned.stored_version());
        if holds { Ok(()) } else { Err(pinned.changed()) }
    };
    // Opening a pipe that has taken the file's place would wait for a writer.
    check(path.metadata())?;
    let file = File::open(path).map_err(failed)?;
    check(file.metadata())?;
    let buffers = spans
        .iter()
        .map(|span| read_span(&file, span))
        .collect::<io::Result<_>>();
    check(file.metadata())?;
    buffers.map_err(failed)
}

fn read_span(mut file: &File, span: &Range<u64>) -> io::Result<Bytes> {
    let length = span.end - span.start;
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(length as usize)?;
    file.seek(SeekFrom::Start(span.start))?;
    // Unlike `read_exact`, this does not need the buffer zeroed first.
    file.take(length).read_to_end(&mut buffer)?;
    if buffer.len() as u64 != length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(buffer.into())
}
