//! The `hangar.*` settings of a session.

use std::any::Any;
use std::time::Duration;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, config_datafusion_err, config_err};

/// The settings that `SET hangar.<name>` changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct HangarOptions {
    /// How old a file listing this client accepts. At zero, every query lists the origin.
    pub max_staleness: Duration,
    /// How old a cached result this client accepts. Zero turns the result cache off.
    pub result_ttl: Duration,
    /// Whether Hangar's own operators and rewrites take the place of DataFusion's where they can.
    pub accelerate: bool,
}

impl Default for HangarOptions {
    fn default() -> Self {
        Self {
            max_staleness: Duration::ZERO,
            result_ttl: Duration::from_secs(5 * 60),
            accelerate: true,
        }
    }
}

impl HangarOptions {
    pub(crate) fn of(config: &ConfigOptions) -> Self {
        config.extensions.get().copied().unwrap_or_default()
    }
}

impl ConfigExtension for HangarOptions {
    const PREFIX: &'static str = "hangar";
}

impl ExtensionOptions for HangarOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(*self)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let setting = match key {
            "max_staleness" => &mut self.max_staleness,
            "result_ttl" => &mut self.result_ttl,
            "accelerate" => {
                self.accelerate = value.trim().to_lowercase().parse().map_err(|_| {
                    config_datafusion_err!("hangar.{key} takes true or false, not {value:?}")
                })?;
                return Ok(());
            }
            _ => {
                return config_err!(
                    "unknown setting hangar.{key}: there are hangar.accelerate, hangar.max_staleness and hangar.result_ttl"
                );
            }
        };
        *setting = humantime::parse_duration(value.trim()).map_err(|cause| {
            config_datafusion_err!(
                "hangar.{key} takes a time such as 30s or 5m, not {value:?}: {cause}"
            )
        })?;
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |name: &str, value: String, description| ConfigEntry {
            key: format!("{}.{name}", Self::PREFIX),
            value: Some(value),
            description,
        };
        let time = |value| humantime::format_duration(value).to_string();
        vec![
            entry(
                "accelerate",
                self.accelerate.to_string(),
                "Whether Hangar's own operators and rewrites are used",
            ),
            entry(
                "max_staleness",
                time(self.max_staleness),
                "How old a file listing this client accepts",
            ),
            entry(
                "result_ttl",
                time(self.result_ttl),
                "How old a cached result this client accepts",
            ),
        ]
    }
}
