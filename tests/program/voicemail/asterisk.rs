//! The recipe, against a real Asterisk. `tests/asterisk.sh` installs one and runs this.

use std::fs;

use sipinx::lab::Phone;

use super::*;

const RECIPE: &str = include_str!("../../../recipes/asterisk-pjsip.conf");
const MODULES: &str = "res_pjsip_authenticator_digest res_pjsip_endpoint_identifier_user \
    res_pjsip_pubsub res_pjsip_mwi res_pjsip_mwi_body_generator app_voicemail";

impl Asterisk {
    fn as_voicemail() -> Self {
        let mailboxes = format!("[default]\n2001 = 1,Phone\n{DESK} = 1,Desk\n");
        let voicemail = format!("[general]\npollmailboxes = yes\npollfreq = 1\n{mailboxes}");
        Self::start(free_address(), MODULES, RECIPE, &[("voicemail", &voicemail)])
    }

    fn lose_subscriptions(&self) {
        fs::remove_dir_all(self.path("db")).unwrap();
        fs::create_dir(self.path("db")).unwrap();
    }

    /// Leaves both mailboxes with this many new messages. A file in the spool is a message.
    fn hold(&self, count: u16) {
        for mailbox in ["2001", DESK] {
            let inbox = self.path(&format!("spool/voicemail/default/{mailbox}/INBOX"));
            fs::create_dir_all(&inbox).unwrap();
            for (nth, file) in (0..9).map(|nth| (nth, inbox.join(format!("msg{nth:04}.txt")))) {
                if nth < count {
                    fs::write(file, "[message]\n").unwrap();
                } else if file.exists() {
                    fs::remove_file(file).unwrap();
                }
            }
        }
    }
}

struct Site {
    gateway: Gateway,
    pbx: Pbx,
    phone: Phone,
}

impl Site {
    /// The gateway has the recipe's own lines, and a `password` that Asterisk could never give.
    fn new(asterisk: &Asterisk, expires: u32) -> Self {
        let lines = RECIPE.lines().filter_map(|line| line.strip_prefix(";     "));
        let server = lines.collect::<Vec<_>>().join("\n");
        let server = server
            .replace("192.0.2.20:5060", &asterisk.address.to_string())
            .replace("[\"192.0.2.20\"]", "['127.0.0.1']\npassword = 'unknown-to-asterisk'")
            .replace("expires = 120", &format!("expires = {expires}"));
        let (gateway, pbx) = site_with(|config| config + &server);
        let mut phone = gateway.phone("2001");
        assert_eq!(phone.register(600).unwrap().status(), 200);
        assert_eq!(phone.subscribe(600).unwrap().status(), 200);
        Self { gateway, pbx, phone }
    }

    /// Waits until the phone and the PBX's desk have both been told of this many new messages.
    #[track_caller]
    fn shows(&mut self, count: u16) {
        let (mut on_phone, mut on_desk) = (false, false);
        let line = format!("Voice-Message: {count}/0");
        wait_until(&format!("{count} on both lamps"), || {
            let patience = std::time::Duration::from_millis(50);
            while let Some(notify) = self.phone.notify_within(patience).unwrap() {
                on_phone = notify.lights_lamp() == (count > 0) && notify.body().contains(&line);
            }
            for invoked in self.pbx.take_invokes().into_iter().filter(|it| it.called == DESK) {
                on_desk = match invoked.argument {
                    Argument::McmNewMsg(lamp) => count > 0 && lamp.count == Some(count),
                    Argument::McmNoNewMsg(_) => count == 0,
                    _ => on_desk,
                };
            }
            on_phone && on_desk
        });
    }
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn lamps_follow_the_mailboxes_across_restarts_of_the_gateway() {
    let asterisk = Asterisk::as_voicemail();
    let mut site = Site::new(&asterisk, 3600);
    for count in [0, 1, 2, 0] {
        asterisk.hold(count);
        site.shows(count);
    }
    for count in [3, 0] {
        site.gateway.kill();
        // Asterisk is left repeating a NOTIFY that is out of date by the time it is heard.
        asterisk.hold(1);
        std::thread::sleep(std::time::Duration::from_secs(3));
        asterisk.hold(count);
        site.gateway.run();
        site.shows(count);
    }
    asterisk.hold(1);
    site.shows(1);
    assert_eq!(site.gateway.show("faults"), Vec::<serde_json::Value>::new());
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn lamps_follow_the_mailboxes_across_restarts_of_asterisk() {
    let mut asterisk = Asterisk::as_voicemail();
    let mut site = Site::new(&asterisk, 10);
    site.shows(0);
    for (count, loses_subscriptions) in [(2, false), (0, false), (1, true), (0, true)] {
        asterisk.kill();
        if loses_subscriptions {
            asterisk.lose_subscriptions();
        }
        asterisk.hold(count);
        asterisk.run();
        site.shows(count);
    }
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn a_resend_finds_that_asterisk_has_lost_its_subscriptions() {
    let mut asterisk = Asterisk::as_voicemail();
    let mut site = Site::new(&asterisk, 3600);
    site.shows(0);
    asterisk.kill();
    asterisk.lose_subscriptions();
    asterisk.hold(2);
    asterisk.run();
    assert!(site.gateway.command(&["lamp", "resend", "--all"]).status.success());
    site.shows(2);
}
