//! A server publishes (RFC 3903).

use super::*;

fn publish(pisn: &mut Pisn, etag: Option<&str>, expires: Option<u32>, text: &str) -> Answer {
    let voicemail::Notify { id, server, user, mailbox, summary, .. } = notify("4001", text);
    let etag = etag.map(String::from);
    let publish = voicemail::Publish { id, server, user, mailbox, etag, expires, summary };
    request(pisn, voicemail::Event::Publish(Box::new(publish)))
}

#[test]
fn a_publication_is_made_refreshed_changed_and_removed() {
    let mut pisn = site();
    let made = publish(&mut pisn, None, None, "yes|Voice-Message: 1/0");
    assert_eq!((made.status, made.expires), (200, Some(3600)));
    assert_eq!(sent(&mut pisn), [our_on("4001", 1)]);

    let refreshed = publish(&mut pisn, made.etag.as_deref(), Some(600), "");
    assert_eq!((refreshed.status, refreshed.expires, sent(&mut pisn)), (200, Some(600), vec![]));
    assert_ne!(refreshed.etag, made.etag);

    let changed = publish(&mut pisn, refreshed.etag.as_deref(), None, "yes|Voice-Message: 2/0");
    assert_eq!(sent(&mut pisn), [our_on("4001", 2)]);

    let removed = publish(&mut pisn, changed.etag.as_deref(), Some(0), "");
    assert_eq!((removed.status, removed.expires), (200, Some(0)));
    assert_eq!(sent(&mut pisn), [our_off("4001")]);
    assert_eq!(publish(&mut pisn, removed.etag.as_deref(), None, "").status, 412);
}

#[test]
fn a_bad_publish_leaves_the_lamp_and_the_tag_as_they_were() {
    let mut pisn = site();
    let old = publish(&mut pisn, None, None, "yes").etag;
    let etag = publish(&mut pisn, old.as_deref(), None, "").etag;
    pisn.take_writes("gw");
    assert_eq!(publish(&mut pisn, old.as_deref(), None, "no").status, 412);
    assert_eq!(publish(&mut pisn, None, None, "").status, 400);
    let brief = publish(&mut pisn, etag.as_deref(), Some(59), "no");
    assert_eq!((brief.status, brief.min_expires), (423, Some(60)));
    assert_eq!(pisn.take_writes("gw"), []);
}

#[test]
fn a_publication_outlasts_a_restart_and_puts_its_lamp_out_when_it_expires() {
    let mut pisn = site();
    let made = publish(&mut pisn, None, Some(600), "yes");
    pisn.advance(seconds(500));
    pisn.restart("gw");
    assert_eq!(publish(&mut pisn, made.etag.as_deref(), Some(600), "").status, 200);
    pisn.restart("gw");
    pisn.advance(seconds(599));
    assert!(view(&pisn, "4001").waiting);
    pisn.advance(seconds(1));
    assert_eq!(sent(&mut pisn).last(), Some(&our_off("4001")));
    assert_eq!(pisn.failures("gw", "4001"), ["centre 7900 let its PUBLISH expire"]);
    assert!(!pisn.store("gw").keys().any(|key| key.starts_with("publication/")));
}

#[test]
fn an_expiry_does_not_clear_what_the_server_has_said_since() {
    let mut pisn = site();
    publish(&mut pisn, None, Some(600), "yes");
    push(&mut pisn, "4001", "yes|Voice-Message: 2/0");
    pisn.advance(seconds(3600));
    assert_eq!(view(&pisn, "4001").new, 2);
}
