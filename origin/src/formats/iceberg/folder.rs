//! Finds the current metadata file of a table that no catalog speaks for.
//!
//! Its name is `v12.metadata.json` or `00012-UUID.metadata.json`, and the highest number is the
//! newest. Once one is known, one request for the names from it to the next tells if it still is.

use std::time::Duration;

use super::spec::metadata::Metadata;
use crate::error::{OriginError, Result};
use crate::stores::access::{Stores, blocking};
use crate::stores::location::Location;
use crate::stores::version::FileRef;

const HINT: &str = "version-hint.text";
/// After so many steps from one number to the next, listing the whole folder is likely cheaper.
const MAX_STEPS: usize = 4;
/// On a disk, a file can be seen before its writer has filled it.
const WRITER_PAUSES: [Duration; 3] = [
    Duration::from_millis(20),
    Duration::from_millis(200),
    Duration::from_millis(800),
];

/// A table's current metadata file, and how it was found.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Current {
    /// There are several if writers raced for one number.
    files: Vec<FileRef>,
    /// `None` if the location or the hint names the file.
    number: Option<Number>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Number {
    value: u64,
    /// How many digits it is padded to, or `None` if it follows a `v`.
    width: Option<usize>,
}

impl Number {
    fn of(file: &FileRef) -> Option<Self> {
        let name = (file.url.rsplit('/').next()).filter(|name| is_iceberg_metadata(name))?;
        let bare = name.strip_prefix('v');
        let digits = bare.unwrap_or(name).split(['.', '-']).next()?;
        // A file that is not yet committed is named by a UUID alone, which may begin with digits.
        let is_uuid = name
            .get(..36)
            .is_some_and(|it| uuid::Uuid::try_parse(it).is_ok());
        Some(Self {
            value: digits.parse().ok().filter(|_| !is_uuid)?,
            width: bare.is_none().then_some(digits.len()),
        })
    }

    /// What the names of this number and of the next begin with. Padded numbers sort in order, so
    /// more of those can be looked for in the same request.
    fn stems(self) -> Vec<String> {
        let ahead = self.width.map_or(1, |_| 32);
        let stem = |value| match self.width {
            Some(width) => format!("{value:0width$}"),
            None => format!("v{value}"),
        };
        (self.value..=self.value.saturating_add(ahead))
            .map(stem)
            .collect()
    }
}

pub(crate) fn is_iceberg_metadata(url: &str) -> bool {
    url.ends_with(".metadata.json") || url.ends_with(".metadata.json.gz")
}

/// The folder that holds the metadata files of the table at `location`.
pub(super) fn metadata_folder(location: &Location) -> Result<Location> {
    match is_iceberg_metadata(&location.text()) {
        true => Ok(location.parent()),
        false => location.join("metadata"),
    }
}

impl Current {
    pub async fn find(stores: &Stores, location: &Location, last: Option<&Self>) -> Result<Self> {
        if is_iceberg_metadata(&location.text()) {
            return Self::named(stores, location).await;
        }
        let folder = metadata_folder(location)?;
        if let Some(number) = last.and_then(|last| last.number)
            && let Some(current) = Self::onward(stores, &folder, number).await?
        {
            return Ok(current);
        }
        let hint = match stores.read_whole(&folder.join(HINT)?.text()).await {
            Ok(bytes) => String::from_utf8_lossy(&bytes).trim().to_owned(),
            Err(OriginError::NotFound { .. }) => String::new(),
            Err(error) => return Err(error),
        };
        let hinted = hint.parse().ok();
        if let Some(value) = hinted {
            let number = Number { value, width: None };
            if let Some(current) = Self::onward(stores, &folder, number).await? {
                return Ok(current);
            }
        } else if !hint.is_empty() && !hint.contains('/') {
            let ending = if is_iceberg_metadata(&hint) {
                ""
            } else {
                ".metadata.json"
            };
            return Self::named(stores, &folder.join(&format!("{hint}{ending}"))?).await;
        }
        let all = stores.list_log(&folder, None).await?;
        let newest = Self::newest(all.into_iter().map(|object| object.file).collect());
        match (newest, hinted) {
            (Some(newest), _) if newest.number.map(|it| it.value) >= hinted => Ok(newest),
            (_, Some(value)) => {
                let url = folder.join(&format!("v{value}.metadata.json"))?.text();
                Err(OriginError::NotFound { url })
            }
            _ => Err(OriginError::invalid_log(
                &folder.text(),
                "there is no numbered *.metadata.json file, so this is not an Iceberg table",
            )),
        }
    }

    async fn named(stores: &Stores, file: &Location) -> Result<Self> {
        Ok(Self {
            files: vec![stores.stat(&file.text()).await?],
            number: None,
        })
    }

    /// Follows the numbers from `number`. `None` if that file is gone, or is far behind.
    async fn onward(
        stores: &Stores,
        folder: &Location,
        mut number: Number,
    ) -> Result<Option<Self>> {
        for _ in 0..MAX_STEPS {
            let files = match stores.list_log_starts(folder, &number.stems()).await {
                // Most web servers cannot list, and some readers may not.
                Err(OriginError::InvalidLocation { .. } | OriginError::Denied { .. })
                    if number.width.is_none() =>
                {
                    guess(stores, folder, number).await?
                }
                listed => listed?,
            };
            let Some(newest) = Self::newest(files) else {
                break;
            };
            match newest.number {
                Some(same) if same == number => return Ok(Some(newest)),
                Some(later) if later > number => number = later,
                _ => break,
            }
        }
        Ok(None)
    }

    fn newest(mut files: Vec<FileRef>) -> Option<Self> {
        let number = Some(files.iter().filter_map(Number::of).max()?);
        files.retain(|file| Number::of(file) == number);
        Some(Self { files, number })
    }

    /// The URL and the contents of the file. Of several, the one that was updated last.
    pub async fn read(&self, stores: &Stores) -> Result<(&str, Metadata)> {
        let mut all = Vec::new();
        for file in &self.files {
            let (url, mut pauses) = (&*file.url, WRITER_PAUSES.into_iter());
            let metadata = loop {
                let (bytes, name) = (stores.read_whole(url).await?, file.url.clone());
                let is_whole = bytes.trim_ascii_end().ends_with(b"}");
                let parsed = blocking(url, move || Metadata::parse(&name, bytes)).await;
                match pauses.next() {
                    Some(pause) if parsed.is_err() && !is_whole && url.starts_with('/') => {
                        tokio::time::sleep(pause).await;
                    }
                    _ => break parsed?,
                }
            };
            all.push((url, metadata));
        }
        let latest = all.into_iter().max_by_key(|it| it.1.last_updated_ms);
        latest.ok_or_else(|| OriginError::invalid_log("", "there is no metadata file"))
    }
}

/// The files of `number` and of the next, if they have the plainest names.
async fn guess(stores: &Stores, folder: &Location, number: Number) -> Result<Vec<FileRef>> {
    let mut files = Vec::new();
    for stem in number.stems() {
        let file = folder.join(&format!("{stem}.metadata.json"))?;
        match stores.stat(&file.text()).await {
            Err(OriginError::NotFound { .. }) => {}
            found => files.push(found?),
        }
    }
    Ok(files)
}
