//! A subscription's dialog between its requests, in two thirds of the memory.

use serde::{Deserialize, Serialize};

use super::{Dialog, Party, ReturnPath};
use crate::texts::Texts;

/// It is stored as a [`Dialog`] is. Our tag is in the subscription's key.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Dialog<ReturnPath>", into = "Dialog<ReturnPath>")]
pub(super) struct PackedDialog {
    /// The remote target, the Call-ID, the local URI, and the remote URI and tag.
    texts: Texts<5>,
    has_remote_tag: bool,
    pub route: ReturnPath,
    remote_cseq: Option<u32>,
    pub local_cseq: u32,
}

impl PackedDialog {
    pub fn remote_target(&self) -> &str {
        let [remote_target, ..] = self.texts.get();
        remote_target
    }

    /// The Call-ID and the remote tag.
    pub fn remote_id(&self) -> (&str, Option<&str>) {
        let [_, call_id, .., tag] = self.texts.get();
        (call_id, self.has_remote_tag.then_some(tag))
    }

    pub fn unpack(&self, local_tag: String) -> Dialog<ReturnPath> {
        let [remote_target, call_id, local_uri, uri, tag] = self.texts.get().map(String::from);
        let remote = Party { uri, tag: self.has_remote_tag.then_some(tag) };
        let Self { remote_cseq, local_cseq, .. } = *self;
        let route = self.route.clone();
        Dialog {
            call_id,
            local_uri,
            local_tag,
            remote,
            remote_target,
            route,
            remote_cseq,
            local_cseq,
        }
    }
}

impl From<Dialog<ReturnPath>> for PackedDialog {
    fn from(dialog: Dialog<ReturnPath>) -> Self {
        let Dialog { call_id, local_uri, remote, remote_target, route, .. } = dialog;
        let tag = remote.tag.as_deref().unwrap_or_default();
        Self {
            texts: Texts::new([&remote_target, &call_id, &local_uri, &remote.uri, tag]),
            has_remote_tag: remote.tag.is_some(),
            route,
            remote_cseq: dialog.remote_cseq,
            local_cseq: dialog.local_cseq,
        }
    }
}

impl From<PackedDialog> for Dialog<ReturnPath> {
    fn from(packed: PackedDialog) -> Self {
        packed.unpack(String::new())
    }
}
