//! Lists a local file, folder or glob.

use std::fs::{DirEntry, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::found::{Kind, Listed, Listing};
use super::logs;
use super::select::{Progress, Selector, has_wildcard};
use crate::error::{OriginError, Result};
use crate::stores::place::{Place, local_url};
use crate::stores::version::FileRef;

const MAX_DEPTH: usize = 128;

pub(super) fn list(path: &Path) -> Result<Listing> {
    let (base, parts) = split_glob(path);
    let url = local_url(base);
    let stat = base
        .metadata()
        .map_err(|error| OriginError::from_io(&url, error))?;
    let (kind, files) = if stat.is_dir() {
        let kind = if parts.is_empty() {
            Kind::Folder
        } else {
            Kind::Glob
        };
        let mut walk = Walk::new(parts);
        walk.start(base, &stat);
        if let Some(error) = walk.first_error {
            return Err(error);
        }
        (kind, walk.files)
    } else if !parts.is_empty() {
        return Err(OriginError::NotFound {
            url: local_url(path),
        });
    } else if stat.is_file() {
        let relative = base
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        (
            Kind::File,
            vec![Listed {
                file: FileRef::local(url, &stat),
                relative,
            }],
        )
    } else {
        return Err(OriginError::invalid_file(&url, "it is not a regular file"));
    };
    Ok(Listing {
        kind,
        base: Place::Local(base.into()),
        files,
    })
}

/// The symbolic links that a listing of `path` follows.
pub(crate) fn links_under(path: &Path) -> Vec<PathBuf> {
    let (base, parts) = split_glob(path);
    let mut walk = Walk::new(parts);
    if let Ok(stat) = base.metadata() {
        walk.start(base, &stat);
    }
    walk.links
}

pub(crate) fn is_glob(path: &Path) -> bool {
    !split_glob(path).1.is_empty()
}

/// Splits `path` before its first pattern. A name that exists as written is not a pattern.
fn split_glob(path: &Path) -> (&Path, Vec<String>) {
    let mut base = path;
    for ancestor in path.ancestors() {
        if has_wildcard(&ancestor.file_name().unwrap_or_default().to_string_lossy()) {
            if ancestor.symlink_metadata().is_ok() {
                break;
            }
            base = ancestor.parent().unwrap_or(ancestor);
        }
    }
    let parts = path.iter().skip(base.iter().count());
    (
        base,
        parts
            .map(|part| part.to_string_lossy().into_owned())
            .collect(),
    )
}

struct Walk {
    selector: Selector,
    /// The device and inode of each folder above, by which a cycle of links is seen.
    above: Vec<(u64, u64)>,
    files: Vec<Listed>,
    links: Vec<PathBuf>,
    /// The walk goes on past an error, so that `links` is whole.
    first_error: Option<OriginError>,
}

impl Walk {
    fn new(parts: Vec<String>) -> Self {
        Self {
            selector: Selector::new(parts),
            above: vec![],
            files: vec![],
            links: vec![],
            first_error: None,
        }
    }

    fn start(&mut self, base: &Path, stat: &Metadata) {
        self.folder(base, stat, "", &self.selector.start());
    }

    fn fail(&mut self, path: &Path, error: std::io::Error) {
        self.first_error
            .get_or_insert(OriginError::from_io(&local_url(path), error));
    }

    fn folder(&mut self, path: &Path, stat: &Metadata, relative: &str, progress: &Progress) {
        let identity = (stat.dev(), stat.ino());
        if self.above.contains(&identity) {
            return;
        }
        if self.above.len() == MAX_DEPTH {
            return self.fail(path, std::io::Error::other("folders are nested too deeply"));
        }
        // Collected first, so that a deep walk holds one descriptor.
        let entries = path.read_dir().and_then(|entries| {
            entries
                .map(|entry| entry.map(|entry| Entry::new(&entry)))
                .collect::<std::io::Result<Vec<_>>>()
        });
        match entries {
            Ok(entries) => {
                self.above.push(identity);
                for entry in entries {
                    self.entry(path, entry, relative, progress);
                }
                self.above.pop();
            }
            Err(error) if error.kind() == ErrorKind::NotFound && !relative.is_empty() => {}
            Err(error) => self.fail(path, error),
        }
    }

    fn entry(&mut self, folder: &Path, entry: Entry, relative: &str, progress: &Progress) {
        let Entry {
            path,
            is_link,
            stat,
        } = entry;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_folder = stat.as_ref().is_ok_and(Metadata::is_dir);
        if is_folder && let Some(format) = logs::of_local_folder(&path, &name) {
            self.first_error = Some(OriginError::TableFormat {
                location: local_url(folder),
                format,
            });
            return;
        }
        let progress = self.selector.step(progress, &name, is_folder);
        if progress.is_empty()
            || (stat.as_ref().is_ok_and(Metadata::is_file) && !self.selector.is_complete(&progress))
        {
            return;
        }
        if is_link {
            self.links.push(path.clone());
        }
        match stat {
            Ok(stat) if is_folder => {
                self.folder(&path, &stat, &format!("{relative}{name}/"), &progress)
            }
            Ok(stat) if stat.is_file() && stat.len() > 0 => self.files.push(Listed {
                file: FileRef::local(local_url(&path), &stat),
                relative: format!("{relative}{name}"),
            }),
            Ok(_) => {}
            // Deleted during the walk. A link to nothing, though, is data gone missing.
            Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => {}
            Err(error) => self.fail(&path, error),
        }
    }
}

struct Entry {
    path: PathBuf,
    is_link: bool,
    stat: std::io::Result<Metadata>,
}

impl Entry {
    fn new(entry: &DirEntry) -> Self {
        let path = entry.path();
        let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
        let stat = if is_link {
            path.metadata()
        } else {
            entry.metadata()
        };
        Self {
            path,
            is_link,
            stat,
        }
    }
}
