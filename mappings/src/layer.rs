//! What all layers have in common.

use crate::{Options, Settings, Time, Users};

/// The time of the present event, and the configuration: every layer reads them, and none can
/// change them.
pub(crate) struct Context {
    pub now: Time,
    pub settings: Settings,
    pub options: Options,
    pub users: Users,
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
                self.indicate(Indication::$failed(number, cause.into()));
            })?
        }
    };
}
pub(crate) use layer;
