//! Where a number is: here, or behind which link.

use crate::{LinkName, Node, PisnNumber};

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

/// The longest prefix wins. Of the links that share it, the first that is up takes the connection.
pub(crate) fn route(node: &Node, to: PisnNumber) -> Route {
    let settings = &node.settings;
    if to == settings.number
        || settings.hosting_pool.contains(to)
        || settings.is_home(to)
        || settings.messages.is_centre_here(to)
    {
        return Route::Here;
    }
    let mut serving = links_to(node, to).peekable();
    if serving.peek().is_none() {
        return Route::Unknown;
    }
    serving
        .find(|name| node.qsig.links.contains_key(name))
        .cloned()
        .map_or(Route::Down, Route::Link)
}

/// The links that `to` is behind, up or down, in order of preference.
pub(crate) fn links_to(node: &Node, to: PisnNumber) -> impl Iterator<Item = &LinkName> {
    let links = &node.settings.links;
    let longest = links.iter().filter_map(|link| link.matches(to)).max();
    let serving = links.iter().filter(move |link| longest.is_some() && link.matches(to) == longest);
    serving.map(|link| &link.name)
}

impl Node {
    /// The links that `number` is behind, in order of preference. Empty if it is here or unknown.
    pub fn links_to(&self, number: PisnNumber) -> Vec<LinkName> {
        match route(self, number) {
            Route::Here => Vec::new(),
            _ => links_to(self, number).cloned().collect(),
        }
    }
}
