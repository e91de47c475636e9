//! Takes a digest of this crate's source, by which nodes tell each other's builds apart.

use std::path::{Path, PathBuf};
use std::{fs, io};

use xxhash_rust::xxh3::Xxh3;

fn main() -> io::Result<()> {
    // Packing a crate rewrites its manifest, and keeps the one that was written under this name.
    let packed = Path::new("Cargo.toml.orig");
    let manifest = if packed.exists() {
        packed
    } else {
        Path::new("Cargo.toml")
    };
    println!("cargo::rerun-if-changed={}", manifest.display());
    println!("cargo::rerun-if-changed=src");

    let mut files = Vec::new();
    find_sources(Path::new("src"), &mut files)?;
    files.sort();
    let mut digest = Xxh3::new();
    for file in files.iter().map(PathBuf::as_path).chain([manifest]) {
        let text = fs::read(file)?;
        digest.update(&(text.len() as u64).to_le_bytes());
        digest.update(&text);
    }
    println!(
        "cargo::rustc-env=HANGAR_SOURCE_DIGEST={:016x}",
        digest.digest()
    );
    Ok(())
}

fn find_sources(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            find_sources(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}
