//! What the sockets bring the gateway's loop.

use sipinx_mappings::{Event, calls};

/// An event for [`Node::handle`](sipinx_mappings::Node::handle), or one for
/// [`Node::handle_call`](sipinx_mappings::Node::handle_call).
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is served at once, and never queued")]
pub enum Input {
    Node(Event),
    Call(calls::Event),
}
