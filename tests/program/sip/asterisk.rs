//! Asterisk as the trunk, by the recipe. `tests/asterisk.sh` installs one and runs this.

use super::softphone::Softphone;
use crate::support::*;

const RECIPE: &str = include_str!("../../../recipes/asterisk-trunk.conf");
const MODULES: &str = "res_pjsip_pubsub res_pjsip_session res_rtp_asterisk res_pjsip_sdp_rtp \
    res_pjsip_endpoint_identifier_ip res_pjsip_endpoint_identifier_user res_pjsip_registrar \
    res_pjsip_caller_id res_pjsip_diversion res_pjsip_rfc3326 chan_pjsip res_pjsip_refer \
    res_pjsip_logger codec_alaw codec_ulaw bridge_simple app_dial app_transfer app_verbose \
    pbx_config res_clioriginate res_pjsip_authenticator_digest";
/// The party beyond the trunk is a phone of Asterisk's own.
const TOM: &str = "
[0100]
type = endpoint
context = from-sipinx
aors = 0100
allow = alaw
callerid = Tom <0100>
[0100]
type = aor
max_contacts = 1
";
/// 0200 leads back to 5002, and 0300 is busy.
const DIALPLAN: &str = "[from-sipinx]
exten => 0100,1,Dial(PJSIP/0100)
exten => 0200,1,Dial(PJSIP/5002@sipinx-trunk)
exten => 0300,1,Hangup(17)
exten => _5XXX,1,Dial(PJSIP/${EXTEN}@sipinx-trunk)
exten => refer,1,Transfer(sip:5002@{sipinx})
 same => n,Verbose(transfer ended in ${TRANSFERSTATUS})
";

struct Site {
    tom: Softphone,
    asterisk: Asterisk,
    gateway: Gateway,
}

impl Site {
    fn start() -> Self {
        let trunk = free_address();
        let site = with(&with(SITE, "sip", &format!("trunk = '{trunk}'")), "5001", "name = 'Bob'");
        let more = "[[user]]\nnumber = '5002'\npassword = 'secret'\nname = 'Zoë'\n\
                    [calls]\nmode = 'bridge'\ntrunk_routes = ['0']\n\
                    trunk_account = { username = 'sipinx', password = 'change-me' }\n";
        let gateway = Gateway::start(&(site + more));
        let sipinx = gateway.sip.to_string();
        let files = [
            ("extensions", &*DIALPLAN.replace("{sipinx}", &sipinx)),
            ("rtp", "[general]\nrtpstart = 32002\nrtpend = 32700\n"),
        ];
        let recipe = RECIPE.replace("192.0.2.1:5060", &sipinx) + TOM;
        let asterisk = Asterisk::start(trunk, MODULES, &recipe, &files);
        asterisk.order("pjsip set logger on");
        Self { tom: Softphone::baresip("0100", trunk), asterisk, gateway }
    }

    fn baresip(&self, number: &str) -> Softphone {
        Softphone::baresip(number, self.gateway.sip)
    }

    #[track_caller]
    fn says(&self, text: &str) {
        wait_until(&format!("{text:?} from Asterisk"), || self.asterisk.log().contains(text));
    }
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn baresip_calls_the_trunk_holds_it_and_transfers_it_blind() {
    let site = Site::start();
    let (bob, zoe) = (site.baresip("5001"), site.baresip("5002"));
    bob.dial("0300");
    bob.then_says("SIP/2.0 486 ");
    site.says("Authorization: Digest username=\"sipinx\"");
    bob.calls(&site.tom);
    site.tom.says("Incoming call from: Bob sip:5001@");
    bob.says("P-Asserted-Identity: \"Tom\" <sip:0100@");
    bob.hold();
    bob.resume();
    site.tom.speaks_with(&bob);

    bob.transfer("5002");
    zoe.rings();
    zoe.answer();
    bob.is_cleared();
    site.tom.speaks_with(&zoe);
    site.says("P-Asserted-Identity: \"Zoë\" <sip:5002@");
    site.tom.hang_up();
    zoe.is_cleared();
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn the_trunk_calls_baresip_which_transfers_it_back_to_the_trunk() {
    let site = Site::start();
    let (bob, zoe) = (site.baresip("5001"), site.baresip("5002"));
    site.tom.dial("5001");
    bob.then_says("Incoming call from: Tom sip:0100@");
    bob.answer();
    site.tom.is_connected();
    site.tom.speaks_with(&bob);

    bob.transfer("0200");
    zoe.rings();
    zoe.answer();
    bob.is_cleared();
    site.tom.speaks_with(&zoe);
    zoe.hang_up();
    wait_until("both calls to end", || site.gateway.log().matches("call ended").count() == 2);
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn linphone_consults_and_then_joins_the_trunk_to_baresip() {
    let site = Site::start();
    let (bob, zoe) = (Softphone::linphone("5001", site.gateway.sip), site.baresip("5002"));
    bob.calls(&site.tom);
    bob.hold();
    bob.calls(&zoe);
    bob.join_its_calls();
    site.tom.speaks_with(&zoe);
    zoe.says("P-Asserted-Identity: \"Tom\" <sip:0100@");
    zoe.hang_up();
    site.tom.is_cleared();
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn the_trunk_transfers_baresip_by_refer() {
    let site = Site::start();
    let (bob, zoe) = (site.baresip("5001"), site.baresip("5002"));
    bob.calls(&site.tom);
    site.asterisk.order("channel redirect PJSIP/sipinx-trunk-00000000 from-sipinx,refer,1");
    zoe.then_says("Incoming call from: Bob sip:5001@");
    zoe.answer();
    site.says("transfer ended in SUCCESS");
    bob.speaks_with(&zoe);
}
