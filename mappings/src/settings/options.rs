//! Settings that have come since the first release, whose structs can gain no field.

/// What [`Settings`](super::Settings) has no place for. Start from the default, which changes
/// nothing, and give it to [`Node::set_options`](crate::Node::set_options).
#[derive(Debug, Default, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The time between NOTIFYs to a phone whose state keeps changing. Zero is no pacing.
    pub notify_interval: std::time::Duration,
    /// Keys the stored check values of the configured users' passwords. Keep it out of the store.
    /// Without it, each such value gives away 16 bits about its password.
    pub password_check_key: Option<crate::Secret>,
    /// The dial plan, and how calls are handled.
    pub calls: super::CallSettings,
    /// The links whose exchange knows neither PUM nor WTM. The users behind them are kept here.
    pub links_without_mobility: Vec<super::LinkName>,
    /// What `locUpdate` gives the home.
    pub visit_pinx: super::VisitPinx,
    /// Whether `message_centre` is asked about faxes even if it has reported none for the user.
    pub ask_about_faxes: bool,
    /// Seconds that we ask for when we subscribe, by the server's number. Without it, an hour.
    pub subscribe_expires: std::collections::BTreeMap<crate::PisnNumber, u32>,
}
