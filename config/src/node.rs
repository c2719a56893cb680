//! `[node]`: this exchange's place in the numbering plan.

use std::path::PathBuf;

use sipinx_mappings::{NumberRange, PisnNumber, Settings};

use crate::Config;
use crate::read::{Check, Section};

/// `[node]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct NodeConfig {
    /// This exchange's own PISN number (visitPINX).
    pub number: PisnNumber,
    /// Absolute.
    pub data_dir: PathBuf,
    /// Hosting addresses lent to SIP terminals.
    pub hosting_pool: NumberRange,
    /// Number prefixes whose home database is here.
    pub home: Vec<PisnNumber>,
    /// The PISN's voicemail.
    pub message_centre: Option<PisnNumber>,
}

impl NodeConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        section.require("data_dir");
        let node = Self {
            number: section.required("number"),
            data_dir: section.path("data_dir").unwrap_or_default(),
            hosting_pool: section.required("hosting_pool"),
            home: section.list("home"),
            message_centre: section.optional("message_centre"),
        };
        if node.data_dir.is_file() {
            section.refuse("data_dir", format!("{} is not a folder", node.data_dir.display()));
        }
        node
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        if self.hosting_pool.contains(self.number) {
            check.refuse("hosting_pool", format!("holds {}, this node's own number", self.number));
        }
        for prefix in &self.home {
            self.check_pool(*prefix, &format!("the home prefix {prefix}"), check);
        }
        for link in &config.links {
            for prefix in &link.routes {
                self.check_pool(*prefix, &format!("route {prefix} of link {}", link.name), check);
                if self.home.contains(prefix) {
                    let name = &link.name;
                    check
                        .refuse("home", format!("{prefix} overlaps the same route of link {name}"));
                }
            }
        }
        if let Some(centre) = self.message_centre {
            let is_here = config.voicemail.iter().any(|server| server.number == centre);
            let mut routes = config.links.iter().flat_map(|link| &link.routes);
            if self.hosting_pool.contains(centre) {
                check.refuse("message_centre", format!("{centre} is in the hosting pool"));
            } else if !is_here && !routes.any(|prefix| centre.starts_with(prefix)) {
                check.warn("message_centre", format!("no link has a route to {centre}"));
            }
        }
    }

    /// The pool wins over a prefix. So a prefix around the pool works, and one inside it cannot.
    fn check_pool(&self, prefix: PisnNumber, what: &str, check: &Check) {
        let (first, last) = (self.hosting_pool.first.as_str(), self.hosting_pool.last.as_str());
        let width = first.len();
        let lowest = format!("{:0<width$}", prefix.as_str());
        let highest = format!("{:9<width$}", prefix.as_str());
        if lowest.len() > width || highest.as_str() < first || lowest.as_str() > last {
            return;
        }
        if first <= lowest.as_str() && highest.as_str() <= last {
            check.refuse("hosting_pool", format!("overlaps {what}: it takes {lowest}-{highest}"));
        } else {
            check.warn("hosting_pool", format!("overlaps part of {what}; the pool wins there"));
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.home.clone_from(&self.home);
        settings.messages.message_centre = self.message_centre;
    }
}
