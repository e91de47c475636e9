//! Harm to the files of a cache folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rand::Rng;
use rand::seq::IteratorRandom;

const MOST_HARMED: usize = 3;

/// Says how many segments it harmed. A running node may remove one first.
fn harm<R: Rng>(
    folder: &Path,
    rng: &mut R,
    act: impl Fn(&Path, &mut R) -> io::Result<()>,
) -> Result<usize> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let segments = entries
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|it| it == "segment"));
    let chosen: Vec<PathBuf> = segments.choose_multiple(rng, MOST_HARMED);
    let mut harmed = 0;
    for path in chosen {
        match act(&path, rng) {
            Ok(()) => harmed += 1,
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(harmed)
}

/// Flips a bit, inverts a stretch or cuts the file short, in place.
pub fn damage(folder: &Path, rng: &mut impl Rng) -> Result<usize> {
    harm(folder, rng, |path, rng| {
        let file = File::options().read(true).write(true).open(path)?;
        let len = file.metadata()?.len();
        let at = rng.random_range(0..len.max(1));
        let (stretch, mask) = match rng.random_range(0..3) {
            0 => return file.set_len(at),
            1 => (1, 1 << rng.random_range(0..8)),
            _ => (64 << 10, 0xff),
        };
        let mut bytes = vec![0; (len - at).min(stretch) as usize];
        file.read_exact_at(&mut bytes, at)?;
        bytes.iter_mut().for_each(|byte| *byte ^= mask);
        file.write_all_at(&bytes, at)
    })
}

/// Deletes a few segments, or the whole folder.
pub fn delete(folder: &Path, rng: &mut impl Rng) -> Result<usize> {
    let harmed = harm(folder, rng, |path, _| fs::remove_file(path))?;
    if rng.random_bool(0.3) {
        // It fails if the node writes a segment meanwhile, which is as it would be for a person.
        let _ = fs::remove_dir_all(folder);
    }
    Ok(harmed)
}
