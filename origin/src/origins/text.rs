//! What [`Origins`] does for CSV and JSON tables alone.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::Origins;
use crate::error::Result;
use crate::formats::text::names::detect;
use crate::formats::text::settings::Settings;
use crate::formats::text::survey::cache::SurveyPeers;
use crate::stores::location::Location;

#[doc(hidden)] // for the other Hangar crates
impl Origins {
    /// `csv` or `json`, if that is what the files at `location` are named like, and none is Parquet.
    ///
    /// Ask once, when a table is defined. A folder of Parquet files that is emptied but for a
    /// manifest must not become a table of that manifest.
    pub async fn text_format(&self, location: &Location) -> Result<Option<&'static str>> {
        // Reading the location reports what keeps it from being listed.
        match location.list(&self.0.stores).await {
            Ok(listing) => detect(&self.0.stores, &listing).await,
            Err(_) => Ok(None),
        }
    }

    /// Checks the options of a text format, and gives each its one name. The error is for the user.
    pub fn text_options(
        format: &str,
        options: &BTreeMap<String, String>,
    ) -> Result<BTreeMap<String, String>, String> {
        Settings::new(format, options).map(|settings| settings.options)
    }

    /// Keeps what is learned of text files in `folder`, for the next process.
    pub fn keep_surveys_in(&self, folder: PathBuf) {
        self.0.formats.surveys.keep_in(folder);
    }

    /// Asks `peers` about a text file before reading it through.
    pub fn share_surveys_with(&self, peers: Arc<dyn SurveyPeers>) {
        self.0.formats.surveys.share_with(peers);
    }

    /// The answer to another node's [`SurveyPeers::ask`].
    pub async fn known_survey(&self, url: &str, key: &str) -> Option<Vec<u8>> {
        self.0.formats.surveys.known(url, key).await
    }
}
