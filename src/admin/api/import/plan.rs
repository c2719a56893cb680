//! What the rows of a list would do to the known users.

use std::io;

use sipinx_config::csv::{Import, List, shown_fields};
use sipinx_config::{UserFault, check_user, differing_keys, has_home};
use sipinx_mappings::{Node, PisnNumber, User};

use super::passwords::Passwords;
use super::report::{ImportOptions, ImportReport, ImportedRow, Outcome, Sample};
use crate::gateway::PendingUsers;

/// A report names this many users, and counts the rest.
const MOST_LISTED: usize = 1000;
/// So many rows are shown as a sample, and so many users are named in a warning.
const FEW: usize = 5;

/// How a list's users are laid over the known ones.
#[derive(Clone)]
pub(super) struct Overlay {
    keys: Vec<&'static str>,
    /// An empty password cell leaves a known user's password as it is.
    keeps_passwords: bool,
}

/// One row, beside what the gateway knows.
pub(super) struct Compared {
    row: usize,
    user: User,
    known: Option<User>,
    is_configured: bool,
    has_home: bool,
    /// Each with the other user, if this same file may give them another name.
    faults: Vec<(UserFault, Option<PisnNumber>)>,
}

impl Overlay {
    /// This alone runs on the gateway's thread.
    pub fn compare(&self, node: &Node, row: usize, mut user: User) -> Compared {
        let users = node.users();
        let known = users.get(user.number).cloned();
        if let Some(known) = &known {
            Import::keep_absent(&self.keys, &mut user, known);
            if self.keeps_passwords && !has_credentials(&user) {
                user.password.clone_from(&known.password);
                user.ha1_md5.clone_from(&known.ha1_md5);
                user.ha1_sha256.clone_from(&known.ha1_sha256);
            }
        }
        let with_holder = |fault: UserFault| {
            let key = if fault.key == "number" { "auth_name" } else { &fault.key };
            let holder =
                fault.holder.filter(|it| self.keys.contains(&key) && !users.is_configured(*it));
            (fault, holder)
        };
        let faults =
            check_user(&user, users, node.settings()).into_iter().map(with_holder).collect();
        let (is_configured, has_home) =
            (users.is_configured(user.number), has_home(user.number, node.settings()));
        Compared { row, user, known, is_configured, has_home, faults }
    }
}

fn has_credentials(user: &User) -> bool {
    user.password.is_some() || user.ha1_md5.is_some() || user.ha1_sha256.is_some()
}

/// What the rows so far would do.
pub(super) struct Plan {
    pub overlay: Overlay,
    pub report: ImportReport,
    /// Empty in a dry run.
    pub users: PendingUsers,
    pub passwords: Passwords,
    generates_passwords: bool,
    numbers: Vec<PisnNumber>,
    faults: Vec<(usize, UserFault, Option<PisnNumber>)>,
    passwordless: Affected,
    unrouted: Affected,
}

impl Plan {
    pub fn new(list: &List, options: &ImportOptions) -> Self {
        let mut keys = list.keys();
        keys.sort_by_key(|key| *key != "number");
        let report = ImportReport {
            dry_run: options.dry_run,
            notes: list.notes().iter().map(ToString::to_string).collect(),
            layout: serde_json::json!(list.layout()),
            sample: Sample {
                keys: keys.iter().map(|key| (*key).into()).collect(),
                rows: Vec::new(),
            },
            ..ImportReport::default()
        };
        let keeps_passwords = list.is_foreign() || options.generate_passwords;
        Self {
            overlay: Overlay { keys, keeps_passwords },
            report,
            users: PendingUsers::default(),
            passwords: Passwords::default(),
            generates_passwords: options.generate_passwords,
            numbers: Vec::new(),
            faults: Vec::new(),
            passwordless: Affected::default(),
            unrouted: Affected::default(),
        }
    }

    /// Shows the first few users as they were read.
    pub fn sample(&mut self, user: &User) {
        if self.report.sample.rows.len() < FEW {
            let fields = shown_fields(user, &self.overlay.keys).into_iter();
            self.report.sample.rows.push(fields.map(|(_, text)| text).collect());
        }
    }

    pub fn add(&mut self, compared: Compared) -> io::Result<()> {
        let Compared { row, mut user, known, is_configured, has_home, faults } = compared;
        self.numbers.push(user.number);
        if self.generates_passwords && !is_configured && !has_credentials(&user) {
            self.passwords.give(&mut user)?;
        }
        let in_force = known.as_ref().filter(|_| is_configured).unwrap_or(&user);
        self.passwordless.add_unless(has_credentials(in_force), user.number);
        self.unrouted.add_unless(has_home, user.number);

        let (outcome, count) = match &known {
            Some(known) if *known == user => {
                self.report.unchanged += 1;
                return Ok(());
            }
            Some(_) if is_configured => (Outcome::Skipped, &mut self.report.skipped),
            Some(_) => (Outcome::Changed, &mut self.report.changed),
            None => (Outcome::Added, &mut self.report.added),
        };
        *count += 1;
        if self.report.rows.len() < MOST_LISTED {
            let keys = known.map(|known| differing_keys(&known, &user)).unwrap_or_default();
            let keys = keys.into_iter().map(String::from).collect();
            self.report.rows.push(ImportedRow { number: user.number, outcome, keys });
        }
        if outcome != Outcome::Skipped {
            self.faults.extend(faults.into_iter().map(|(fault, holder)| (row, fault, holder)));
            if !self.report.dry_run {
                self.users.push(&user)?;
            }
        }
        Ok(())
    }

    /// Completes the report, and returns each clash with a known user, by its row.
    pub fn finish(&mut self) -> Vec<(usize, UserFault)> {
        let report = &mut self.report;
        (report.without_password, report.without_route, report.generated) =
            (self.passwordless.count, self.unrouted.count, self.passwords.count());
        let no_route =
            "a number under no `home` prefix and no link's `routes`, and cannot register";
        report.warnings.extend(self.passwordless.warning("no password, and so no SIP phone"));
        report.warnings.extend(self.unrouted.warning(no_route));

        // A disputed name is free if its holder gets a new one from this same file. If that is the
        // same again, the file clashes with itself and never came this far.
        let mut numbers = std::mem::take(&mut self.numbers);
        numbers.sort_unstable();
        let is_rewritten = |holder: PisnNumber| numbers.binary_search(&holder).is_ok();
        let faults = std::mem::take(&mut self.faults).into_iter();
        let standing = faults.filter(|(.., holder)| !holder.is_some_and(is_rewritten));
        standing.map(|(row, fault, _)| (row, fault)).collect()
    }
}

/// The users that one warning is about.
#[derive(Default)]
struct Affected {
    count: usize,
    first: Vec<PisnNumber>,
}

impl Affected {
    fn add_unless(&mut self, is_well: bool, number: PisnNumber) {
        if !is_well {
            self.count += 1;
            self.first.extend((self.count <= FEW).then_some(number));
        }
    }

    fn warning(&self, what: &str) -> Option<String> {
        let who = match self.count {
            0 => return None,
            1 => "1 user has".into(),
            count => format!("{count} users have"),
        };
        let more = (self.count > FEW).then(|| format!("and {} more", self.count - FEW));
        let named: Vec<_> = self.first.iter().map(ToString::to_string).chain(more).collect();
        Some(format!("{who} {what}: {}", named.join(", ")))
    }
}
