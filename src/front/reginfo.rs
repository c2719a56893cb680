//! The `application/reginfo+xml` document (RFC 3680, section 5).

use quick_xml::escape::escape;
use sipinx_mappings::sip::{RegContact, RegInfo};

pub(super) fn write(info: &RegInfo) -> String {
    let state = match &info.contacts[..] {
        [] => "init",
        contacts if contacts.iter().any(|contact| contact.expires.is_some()) => "active",
        _ => "terminated",
    };
    let contacts: String = info.contacts.iter().map(contact).collect();
    format!(
        "<?xml version=\"1.0\"?>\n\
         <reginfo xmlns=\"urn:ietf:params:xml:ns:reginfo\" version=\"{}\" state=\"full\">\n\
         <registration aor=\"{}\" id=\"r{}\" state=\"{state}\">\n\
         {contacts}</registration>\n\
         </reginfo>\n",
        info.version,
        escape(&info.aor),
        id(&info.aor),
    )
}

fn contact(contact: &RegContact) -> String {
    let state = match contact.expires {
        Some(seconds) => format!("state=\"active\" expires=\"{seconds}\""),
        None => "state=\"terminated\"".into(),
    };
    let (id, event, uri) = (id(&contact.uri), contact.event, escape(&contact.uri));
    format!("<contact id=\"c{id}\" {state} event=\"{event}\"><uri>{uri}</uri></contact>\n")
}

/// The same in every document, across restarts too.
fn id(uri: &str) -> u32 {
    crc32fast::hash(uri.as_bytes())
}
