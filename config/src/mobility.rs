//! `[mobility]`: the timers and limits of PUM and WTM.

use sipinx_mappings::Settings;

use crate::Config;
use crate::read::{Check, Section};

/// `[mobility]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct MobilityConfig {}

impl MobilityConfig {
    pub(crate) fn read(_section: &mut Section) -> Self {
        Self {}
    }

    pub(crate) fn check(&self, _config: &Config, _check: &mut Check) {}

    pub(crate) fn apply(&self, _settings: &mut Settings) {}
}
