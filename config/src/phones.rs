//! `[phones]`: what the registrar and notifier grant to phones.

use sipinx_mappings::Settings;

use crate::Config;
use crate::read::{Check, Section};

/// `[phones]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PhonesConfig {}

impl PhonesConfig {
    pub(crate) fn read(_section: &mut Section) -> Self {
        Self {}
    }

    pub(crate) fn check(&self, _config: &Config, _check: &mut Check) {}

    pub(crate) fn apply(&self, _settings: &mut Settings) {}
}
