//! What a call keeps once it is up, counted as the octets that it asks the allocator for.

use super::*;

const CALLS: u16 = 1000;

/// A description with three codecs and DTMF.
fn body(port: u16) -> String {
    let codecs = "a=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:9 G722/8000\r\n\
                  a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=ptime:20\r\n";
    sdp(port, codecs).replace("AVP 8", "AVP 8 0 9 101")
}

fn answer(site: &mut Site) {
    let invite = site.request(Method::Invite, "5002");
    site.reply_with(&invite, invite.response(200, None).with_body("application/sdp", body(5002)));
}

fn octets_for_each(connect: impl Fn(&mut Site, u16)) -> i64 {
    let mut site = Site::with(|it| it.max_per_user = CALLS.into());
    let held = allocation_counter::measure(|| {
        for call in 1..=CALLS {
            connect(&mut site, call);
            site.effects.clear();
        }
    });
    assert_eq!(site.node.call_count(), usize::from(CALLS));
    let each = held.bytes_current / i64::from(CALLS);
    println!("{each} octets in {} allocations", held.count_current / i64::from(CALLS));
    each
}

#[test]
fn a_call_between_phones_keeps_little() {
    let each = octets_for_each(|site, _| {
        let offer = |it: Request| it.with_body("application/sdp", body(5001));
        let (_, mut caller) = site.dial_with("5001", "5002", offer);
        answer(site);
        site.send(caller.request(Method::Ack));
    });
    assert!(each <= 2750, "{each}");
}

#[test]
fn a_call_from_the_pbx_keeps_little() {
    let gateway = || Media::Answer(Description::parse(body(6000).as_bytes()).unwrap());
    let each = octets_for_each(|site, reference| {
        let call = CallReference::new(reference);
        site.media("hq", call, gateway());
        site.tunnel("hq", setup(reference, "5002"));
        answer(site);
        site.media("hq", call, gateway());
    });
    assert!(each <= 2500, "{each}");
}
