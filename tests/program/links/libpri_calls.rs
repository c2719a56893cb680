//! Calls between libpri and baresip: libpri's D channel ends on a media gateway of our own, which
//! tunnels it to a `sip` link.

use super::far_end::MediaGateway;
use super::libpri::{has_libpri, libpri};
use super::*;
use crate::sip::harness::Outside;
use crate::sip::softphone::Softphone;
use crate::support::tshark::{SIP_UDP, assert_shows, dissect};

struct Site {
    pbx: Outside,
    media: MediaGateway,
    gateway: Gateway,
}

impl Site {
    /// The PBX's party is Ann, at 2900. Bob is 5001 and Zoë is 5002.
    fn start() -> Option<Self> {
        if !(has_libpri() && have("baresip")) {
            return None;
        }
        let (d_channel, listen) = (free_address(), free_address());
        let media = MediaGateway::between(d_channel, listen);
        let keys = format!("transport = 'sip'; listen = '{listen}'; connect = '{}'", media.tunnel);
        let more = "[[user]]\nnumber = '5002'\npassword = 'secret'\nname = 'Zoë'\n\
                    [calls]\nmode = 'bridge'\ncodes_to = 'hq'\n";
        let gateway = Gateway::start(&(with(&site_on(&keys), "5001", "name = 'Bob'") + more));
        let pbx = libpri("user", (d_channel, media.d_channel), 0, 0);
        pbx.then_says("up\n");
        wait_for_link(&gateway, "hq", 1);
        Some(Self { pbx, media, gateway })
    }

    fn phone(&self, number: &str) -> Softphone {
        Softphone::baresip(number, self.gateway.sip)
    }

    /// Bob calls Ann, who answers.
    fn bob_in_a_call(&self) -> Softphone {
        let bob = self.phone("5001");
        bob.dial("2900");
        self.pbx.then_says("ring 2900 from 5001 Bob\n");
        bob.then_says("SIP/2.0 180 ");
        self.pbx.order("answer");
        bob.is_connected();
        bob
    }

    #[track_caller]
    fn speaks_with(&self, phone: &Softphone) {
        phone.hears(MediaGateway::TONE);
        self.media.hears(phone.tone);
    }

    /// libpri has found fault with nothing, and tshark reads all that sipinx sent.
    #[track_caller]
    fn ends_in_good_order(&self, calls: usize, shown: &[&str]) {
        wait_until("each record", || self.gateway.log().matches("call ended").count() == calls);
        let output = self.pbx.read("output");
        assert!(!output.contains("error: "), "{output}");
        assert!(!self.gateway.log().contains("link=hq cause"), "{}", self.gateway.log());
        dissect(&self.media.frames(), SIP_UDP).inspect(|it| assert_shows(it, shown));
    }

    fn hang_up(&self, phone: &Softphone, pbx_hangs_up: bool) {
        if pbx_hangs_up {
            self.pbx.order("hangup 16");
            phone.then_says("Reason: Q.850;cause=16");
        } else {
            phone.hang_up();
            self.pbx.then_says("disconnected 16\n");
        }
        self.pbx.then_says("cleared\n");
    }
}

#[test]
fn libpri_calls_baresip_and_each_side_hangs_up() {
    let Some(site) = Site::start() else { return };
    let bob = site.phone("5001");
    for pbx_hangs_up in [true, false] {
        site.pbx.order("call 5001");
        bob.then_says("Incoming call from: Ann sip:2900@example.test");
        site.pbx.then_says("party  Bob\nringing\n");
        bob.answer();
        site.pbx.then_says("party 5001 Bob\nanswered\n");
        site.speaks_with(&bob);
        site.hang_up(&bob, pbx_hangs_up);
    }
    site.ends_in_good_order(2, &["ALERTING", "calledName", "connectedName", "RELEASE COMPLETE"]);
}

#[test]
fn baresip_calls_libpri_and_each_side_hangs_up() {
    let Some(site) = Site::start() else { return };
    for pbx_hangs_up in [true, false] {
        let bob = site.bob_in_a_call();
        bob.says("P-Asserted-Identity: \"Ann\" <sip:2900@example.test>");
        site.speaks_with(&bob);
        site.hang_up(&bob, pbx_hangs_up);
    }
    site.ends_in_good_order(2, &["SETUP", "callingName", "CONNECT ACKNOWLEDGE", "DISCONNECT"]);
}

#[test]
fn a_call_that_is_not_answered_ends_with_its_cause_on_the_other_side() {
    let Some(site) = Site::start() else { return };
    let (pbx, bob) = (&site.pbx, site.phone("5001"));
    bob.dial("2900");
    pbx.then_says("ring 2900");
    pbx.order("hangup 17");
    bob.then_says("SIP/2.0 486 ");
    pbx.then_says("cleared\n");

    bob.dial("2900");
    pbx.then_says("ring 2900");
    bob.then_says("SIP/2.0 180 ");
    bob.hang_up();
    pbx.then_says("disconnected 16\ncleared\n");

    pbx.order("call 5001");
    pbx.then_says("ringing\n");
    bob.hang_up();
    pbx.then_says("disconnected 17\ncleared\n");

    pbx.order("call 5001");
    pbx.then_says("ringing\n");
    pbx.order("hangup 16");
    bob.then_says("\nCANCEL sip:");
    pbx.then_says("cleared\n");

    pbx.order("call 5999");
    pbx.then_says("disconnected 1\ncleared\n");
    site.ends_in_good_order(5, &["User busy", "Unallocated"]);
}

#[test]
fn libpri_dials_in_overlap() {
    let Some(site) = Site::start() else { return };
    let bob = site.phone("5001");
    site.pbx.order("begin 50");
    site.pbx.then_says("more digits\n");
    site.pbx.order("digits 01");
    site.pbx.then_says("ringing\n");
    bob.answer();
    site.speaks_with(&bob);
    bob.hang_up();
    site.pbx.then_says("cleared\n");
    site.ends_in_good_order(1, &["SETUP ACKNOWLEDGE"]);
}

#[test]
fn baresip_dials_a_feature_code_of_the_pbx() {
    let Some(site) = Site::start() else { return };
    let bob = site.phone("5001");
    bob.dial("*21*2777%23");
    site.pbx.then_says("ring *21*2777# from 5001 Bob\n");
    site.pbx.order("hangup 16");
    site.pbx.then_says("cleared\n");
    site.ends_in_good_order(1, &["*21*2777#"]);
}

#[test]
fn baresip_holds_libpri_and_transfers_it() {
    let Some(site) = Site::start() else { return };
    let (bob, zoe) = (site.bob_in_a_call(), site.phone("5002"));
    bob.hold();
    bob.resume();
    site.speaks_with(&bob);

    bob.transfer("5002");
    zoe.then_says("Incoming call from: Ann sip:2900@example.test");
    zoe.answer();
    site.pbx.then_says("party 5002 Zoë\n");
    bob.is_cleared();
    site.speaks_with(&zoe);
    zoe.hang_up();
    site.pbx.then_says("cleared\n");
    site.ends_in_good_order(1, &["callTransferComplete"]);
}

#[test]
fn the_phone_learns_of_a_diversion_and_a_transfer_but_not_who_withholds() {
    let Some(site) = Site::start() else { return };
    let (pbx, bob) = (&site.pbx, site.phone("5001"));
    pbx.order("withheld 5001");
    bob.then_says("Incoming call from: Anonymous");
    pbx.then_says("ringing\n");
    pbx.order("hangup 16");
    pbx.then_says("cleared\n");
    bob.then_says("SIP/2.0 487 ");
    let shown = bob.read("output");
    assert!(!shown.contains("Ann") && !shown.contains("sip:2900"), "{shown}");

    pbx.order("diverted 5001");
    bob.then_says("Diversion: <sip:2800@example.test>;reason=user-busy");
    bob.rings();
    bob.answer();
    pbx.then_says("answered\n");
    pbx.order("transfer");
    bob.then_says("P-Asserted-Identity: \"Cy\" <sip:2901@example.test>");
    site.speaks_with(&bob);
    bob.hang_up();
    pbx.then_says("cleared\n");
    site.ends_in_good_order(2, &["divertingLegInformation3"]);
    bob.got_what_tshark_reads(&["Method: CANCEL", "Diversion: "]);
}

#[test]
fn libpri_has_a_call_rerouted_and_is_told_who_diverted_it() {
    let Some(site) = Site::start() else { return };
    let (pbx, bob) = (&site.pbx, site.phone("5001"));
    bob.dial("2900");
    bob.then_says("SIP/2.0 180 ");
    pbx.order("reroute 2901");
    bob.then_says("SIP/2.0 181 ");
    pbx.then_says("ring 2901 from 5001 Bob\ndiverted by 2900 ");
    pbx.order("answer");
    bob.is_connected();
    site.speaks_with(&bob);
    bob.hang_up();
    site.ends_in_good_order(1, &["callRerouteing", "divertingLegInformation2"]);
    bob.got_what_tshark_reads(&["Status-Code: 180", "Status-Code: 181"]);
}
