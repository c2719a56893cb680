//! Where a number is: here, or behind which link.

use super::{Context, State, links_to};
use crate::{LinkName, PisnNumber};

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
    pub fn route(&self, cx: &Context, to: PisnNumber) -> Route {
        let settings = &cx.settings;
        if to == settings.number
            || settings.hosting_pool.contains(to)
            || cx.is_home(to)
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
