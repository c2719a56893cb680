//! The whole file: its sections read, checked against each other, and passed on.

use std::path::{Path, PathBuf};

use sipinx_mappings::{Options, Settings, User};

use crate::read::{Check, Document, Section};
use crate::user::ConfiguredUsers;
use crate::{
    AdminConfig, CallsConfig, ClusterConfig, ConfigError, LinkConfig, LogConfig, MessagesConfig,
    MobilityConfig, NodeConfig, PhonesConfig, Problem, Severity, SipConfig, VoicemailConfig, text,
};

/// Room for a million `[[user]]` entries.
const MAX_FILE: usize = 256 * 1024 * 1024;

/// A configuration in which no error was found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The file that it was read from.
    pub path: PathBuf,
    pub node: NodeConfig,
    pub sip: SipConfig,
    pub phones: PhonesConfig,
    pub calls: CallsConfig,
    pub mobility: MobilityConfig,
    pub messages: MessagesConfig,
    pub log: LogConfig,
    pub admin: Option<AdminConfig>,
    pub cluster: Option<ClusterConfig>,
    pub links: Vec<LinkConfig>,
    pub voicemail: Vec<VoicemailConfig>,
    /// Empty after [`Config::take_users`].
    pub users: Vec<User>,
    /// What works, but is probably not what was meant.
    pub warnings: Vec<Problem>,
}

impl Config {
    /// Reads and checks the file at `path`. The error lists every mistake in it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let of_file = |severity, cause| Problem { severity, line: None, key: String::new(), cause };
        let file = text::read_file(path, MAX_FILE).and_then(text::decode).map_err(|cause| {
            ConfigError { path: path.into(), problems: vec![of_file(Severity::Error, cause)] }
        })?;
        let mut config = Self::parse(&file.text, path)?;
        config.warnings.extend(file.assumption.map(|cause| of_file(Severity::Warning, cause)));
        Ok(config)
    }

    /// The `data_dir` of the file at `path`, whatever else is wrong with it.
    ///
    /// A command must find a running gateway even after a refused reload, and from a shell that
    /// lacks the gateway's secrets.
    pub fn data_dir_of(path: &Path) -> Result<PathBuf, ConfigError> {
        let quickly = || {
            let file = text::read_file(path, MAX_FILE).and_then(text::decode).ok()?;
            let absolute = std::path::absolute(path).ok()?;
            let document = Document::new(&file.text, absolute.parent()?);
            let node = document.first("node")?;
            document.read(node, |root| root.table("node", |node| node.path("data_dir"))).flatten()
        };
        quickly().map_or_else(|| Self::load(path).map(|config| config.node.data_dir), Ok)
    }

    /// Reads and checks `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let document = Document::new(text, absolute.parent().unwrap_or(&absolute));

        let mut users = ConfiguredUsers::with_capacity(document.count("user"));
        let rest = document.stream("user", |section| users.read(section));
        let mut config = document.read(&rest, |root| {
            root.each("user", |section| users.read(section));
            Self::read(root, absolute.clone())
        });
        config.users = users.finish(&config.settings(), &document);
        config.check(&mut Check::new(&document));

        let problems = document.into_problems();
        if problems.iter().any(|problem| problem.severity == Severity::Error) {
            return Err(ConfigError { path: path.into(), problems });
        }
        Ok(Self { warnings: problems, ..config })
    }

    /// Hands over the users without copying them.
    pub fn take_users(&mut self) -> Vec<User> {
        std::mem::take(&mut self.users)
    }

    /// What the protocol logic needs to know.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::new(self.node.number, self.node.hosting_pool);
        self.node.apply(&mut settings);
        self.sip.apply(&mut settings);
        self.phones.apply(&mut settings);
        self.mobility.apply(&mut settings);
        self.messages.apply(&mut settings);
        self.links.iter().for_each(|link| link.apply(&mut settings));
        self.voicemail.iter().for_each(|server| server.apply(&mut settings));
        settings
    }

    /// What it needs to know besides, for which [`Settings`] has no place.
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        self.mobility.apply_options(&self.links, &mut options);
        options.notify_interval = self.phones.notify_interval;
        options.ask_about_faxes = self.messages.ask_about_faxes;
        self.calls.apply(self, &mut options);
        self.voicemail.iter().for_each(|server| server.apply_options(&mut options));
        options
    }

    fn read(root: &mut Section, path: PathBuf) -> Self {
        root.require("node");
        root.require("sip");
        Self {
            path,
            node: root.table_or_empty("node", NodeConfig::read),
            sip: root.table_or_empty("sip", SipConfig::read),
            phones: root.table_or_empty("phones", PhonesConfig::read),
            calls: root.table_or_empty("calls", CallsConfig::read),
            mobility: root.table_or_empty("mobility", MobilityConfig::read),
            messages: root.table_or_empty("messages", MessagesConfig::read),
            log: root.table_or_empty("log", LogConfig::read),
            admin: root.table("admin", AdminConfig::read),
            cluster: root.table("cluster", ClusterConfig::read),
            links: root.tables("link", LinkConfig::read),
            voicemail: root.tables("voicemail", VoicemailConfig::read),
            users: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn check(&self, check: &mut Check) {
        self.node.check(self, check.section("node", 0));
        self.sip.check(self, check.section("sip", 0));
        self.phones.check(self, check.section("phones", 0));
        self.calls.check(self, check.section("calls", 0));
        self.mobility.check(self, check.section("mobility", 0));
        self.messages.check(self, check.section("messages", 0));
        if let Some(admin) = &self.admin {
            admin.check(check.section("admin", 0));
        }
        if let Some(cluster) = &self.cluster {
            cluster.check(self, check.section("cluster", 0));
        }
        for (index, link) in self.links.iter().enumerate() {
            link.check(self, check.section("link", index));
        }
        for (index, server) in self.voicemail.iter().enumerate() {
            server.check(self, check.section("voicemail", index));
        }
    }
}
