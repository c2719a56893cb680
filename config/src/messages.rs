//! `[messages]`: the timers and limits of MCM and MID.

use sipinx_mappings::Settings;

use crate::Config;
use crate::read::{Check, Section};

/// `[messages]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct MessagesConfig {}

impl MessagesConfig {
    pub(crate) fn read(_section: &mut Section) -> Self {
        Self {}
    }

    pub(crate) fn check(&self, _config: &Config, _check: &mut Check) {}

    pub(crate) fn apply(&self, _settings: &mut Settings) {}
}
