//! `[mobility]`: the timers and limits of PUM and WTM.

use std::time::Duration;

use sipinx_codec::BasicService;
use sipinx_mappings::mobility::{MobilitySettings, VisitPinx};
use sipinx_mappings::{Options, Settings};

use crate::read::{Check, Section, choice};
use crate::{Config, LinkConfig, LinkMobility};

const DAY: u64 = 24 * 3600;

/// `[mobility]`.
#[derive(Debug, Clone, PartialEq)]
pub struct MobilityConfig {
    settings: MobilitySettings,
    visit_pinx: VisitPinx,
}

choice!(VisitPinx { "node" => Node, "hosting-address" => HostingAddress });

// Those that a telephone can serve.
choice!(BasicService {
    "all-services" => AllServices,
    "speech" => Speech,
    "telephony" => Telephony,
    "audio3100-hz" => Audio3100Hz,
});

impl MobilityConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let usual = MobilitySettings::default();
        let mut seconds = |key, range| section.within(key, range).map(Duration::from_secs);
        let timer = seconds("timer", MobilitySettings::LEAST_TIMER.as_secs()..=30);
        let pin_lockout = seconds("pin_lockout", 1..=7 * DAY);
        let audit_interval = seconds("audit_interval", 60..=365 * DAY);
        let settings = MobilitySettings {
            timer: timer.unwrap_or(usual.timer),
            basic_service: section.optional("basic_service").unwrap_or(usual.basic_service),
            directories: section.list("directories"),
            activating_users: section.list("activating_users"),
            pin_attempts: section.within("pin_attempts", 1..=100).unwrap_or(usual.pin_attempts),
            pin_lockout: pin_lockout.unwrap_or(usual.pin_lockout),
            fetch_restrictions: section.optional("fetch_restrictions").unwrap_or_default(),
            audit_interval,
        };
        Self { settings, visit_pinx: section.optional("visit_pinx").unwrap_or_default() }
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        let routes = || config.links.iter().flat_map(|link| &link.routes);
        for directory in &self.settings.directories {
            if !routes().any(|prefix| directory.starts_with(prefix)) {
                check.refuse("directories", format!("no link has a route to {directory}"));
            }
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.mobility = self.settings.clone();
    }

    pub(crate) fn apply_options(&self, links: &[LinkConfig], options: &mut Options) {
        let without = links.iter().filter(|link| link.mobility == LinkMobility::None);
        options.links_without_mobility = without.map(|link| link.name.clone()).collect();
        options.visit_pinx = self.visit_pinx;
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn parse(keys: &str) -> Result<MobilitySettings, String> {
        let text = format!(
            "[node]\nnumber = \"7000\"\ndata_dir = \"data\"\nhosting_pool = \"7100-7199\"\n\
             [sip]\ndomain = \"example.test\"\nlisten = [\"udp://127.0.0.1:5060\"]\n\
             [[link]]\nname = \"hq\"\ntransport = \"tpkt\"\nconnect = \"127.0.0.1:4029\"\n\
             routes = [\"2\"]\n[mobility]\n{keys}"
        );
        let config = Config::parse(&text, Path::new("sipinx.toml"));
        config.map(|config| config.settings().mobility).map_err(|error| error.to_string())
    }

    #[test]
    fn every_key_reaches_the_settings() {
        let keys = "timer = 20\nbasic_service = \"speech\"\ndirectories = [\"2000\"]\n\
                    activating_users = [\"5000\"]\npin_attempts = 3\npin_lockout = 60\n\
                    fetch_restrictions = true\naudit_interval = 3600";
        let expected = MobilitySettings {
            timer: Duration::from_secs(20),
            basic_service: BasicService::Speech,
            directories: vec!["2000".parse().unwrap()],
            activating_users: vec!["5000".parse().unwrap()],
            pin_attempts: 3,
            pin_lockout: Duration::from_secs(60),
            fetch_restrictions: true,
            audit_interval: Some(Duration::from_secs(3600)),
        };
        assert_eq!(parse(keys), Ok(expected));
        assert_eq!(parse(""), Ok(MobilitySettings::default()));
    }

    #[test]
    fn what_could_not_work_is_refused() {
        assert!(parse("visit_pinx = \"desk\"").unwrap_err().contains("hosting-address"));
        assert!(parse("timer = 14").unwrap_err().contains("timer"));
        assert!(parse("basic_service = \"teletex\"").unwrap_err().contains("speech"));
        assert!(parse("directories = [\"3000\"]").unwrap_err().contains("route to 3000"));
    }
}
