//! What all layers have in common.

use crate::settings::links_to;
use crate::table::Table;
use crate::{LinkName, Options, PisnNumber, Settings, Time, Users};

/// The time of the present event, and the configuration: every layer reads them, and none can
/// change them.
pub(crate) struct Context {
    pub now: Time,
    pub settings: Settings,
    pub options: Options,
    pub users: Users,
}

impl Context {
    /// Whether the home database of `user` is here: their number has a home prefix, or they are a
    /// user here and their own exchange knows no mobility.
    pub fn is_home(&self, user: PisnNumber) -> bool {
        self.settings.is_home(user)
            || self.link_without_mobility(user).is_some() && self.users.get(user).is_some()
    }

    /// The link that `number` is behind, if its exchange knows neither PUM nor WTM.
    pub fn link_without_mobility(&self, number: PisnNumber) -> Option<&LinkName> {
        let mut without = self.options.links_without_mobility.iter();
        without.find(|name| links_to(&self.settings, number).any(|link| link == *name))
    }
}

/// The part of the configuration that a layer's `reconcile` must check its state against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// A start or a reload: anything may have changed.
    All,
    /// This user was imported or removed. An import brings many, so look at nobody else.
    User(PisnNumber),
}

impl Scope {
    /// The users in scope who have a row in `table`.
    pub fn users_in<V>(self, table: &Table<PisnNumber, V>) -> Vec<PisnNumber> {
        match self {
            Self::All => table.keys().copied().collect(),
            Self::User(user) => Vec::from_iter(table.contains_key(&user).then_some(user)),
        }
    }
}

/// Lets the node run the `timers` of a layer's `State`, and take its `indications`.
macro_rules! layer {
    ($($failed:ident)?) => {
        impl State {
            pub fn next_wake(&self) -> Option<crate::Time> {
                self.timers.next()
            }

            pub fn pop_due(&mut self, at: crate::Time) -> Option<Timer> {
                self.timers.pop_due(at)
            }

            pub fn next_indication(&mut self) -> Option<Indication> {
                self.indications.pop_front()
            }

            fn indicate(&mut self, indication: Indication) {
                self.indications.push_back(indication);
            }

            $(/// Keeps a failure for `sipinx explain`.
            fn fail(&mut self, number: crate::PisnNumber, cause: impl Into<String>) {
                let failure = crate::Failure::new(number, crate::FailureKind::Other, cause);
                self.indicate(Indication::$failed(failure));
            })?
        }
    };
}
pub(crate) use layer;
