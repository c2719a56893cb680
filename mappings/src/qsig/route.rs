//! Where a number is: here, or behind which link.

use super::State;
use crate::{LinkName, PisnNumber, Settings};

/// Where a connection to a number would go now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Route {
    /// Our own number, a hosting address, a home user or one of our voicemail servers.
    Here,
    Link(LinkName),
    /// Every link that serves it is down.
    Down,
    Unknown,
}

impl State {
    /// The longest prefix wins. Of the links that share it, the first that is up is taken.
    pub fn route(&self, settings: &Settings, to: PisnNumber) -> Route {
        if to == settings.number
            || settings.hosting_pool.contains(to)
            || settings.is_home(to)
            || settings.messages.is_centre_here(to)
        {
            return Route::Here;
        }
        let mut serving = links_to(settings, to).peekable();
        let otherwise = if serving.peek().is_some() { Route::Down } else { Route::Unknown };
        serving.find(|name| self.links.contains_key(name)).cloned().map_or(otherwise, Route::Link)
    }
}

impl Route {
    pub fn link(self) -> Option<LinkName> {
        if let Self::Link(link) = self { Some(link) } else { None }
    }

    /// Whether the number is behind a link, up or down.
    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Link(_) | Self::Down)
    }
}

/// The links that `to` is behind, up or down, in order of preference.
pub(crate) fn links_to(settings: &Settings, to: PisnNumber) -> impl Iterator<Item = &LinkName> {
    let links = &settings.links;
    let longest = links.iter().filter_map(|link| link.matches(to)).max();
    let serving = links.iter().filter(move |link| longest.is_some() && link.matches(to) == longest);
    serving.map(|link| &link.name)
}
