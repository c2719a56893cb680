//! The keys of `[messages]` and `[[voicemail]]`.

use std::path::Path;
use std::time::Duration;

use sipinx_codec::mcm::Mode;
use sipinx_config::Config;
use sipinx_mappings::mailbox::MessageSettings;

use crate::support::SITE;

const SERVER: &str = "[[voicemail]]\nname = 'vm'\nnumber = '7900'\n";
const SUBSCRIBE: &str = "allow = '192.0.2.20'\n[voicemail.subscribe]\n";

fn settings(sections: &str) -> Result<MessageSettings, String> {
    let text = SITE.replace("{sip}", "127.0.0.1:5060") + sections;
    let config =
        Config::parse(&text, Path::new("sipinx.toml")).map_err(|error| error.to_string())?;
    Ok(config.settings().messages)
}

#[test]
fn every_key_of_messages_takes_effect() {
    let keys = "[messages]\nmode = 'complete'\nretrieved = true\nurgent_priority = 0\n\
                resend_rate = 50\nresend_on_restart = false\nresend_every = 86400";
    let expected = MessageSettings {
        mode: Mode::Complete,
        retrieved: true,
        urgent_priority: 0,
        resend_rate: 50,
        resend_on_restart: false,
        resend_every: Some(Duration::from_secs(86400)),
        ..MessageSettings::default()
    };
    assert_eq!(settings(keys), Ok(expected));
    assert!(!settings("[messages]\nallow_complete = false").unwrap().allow_complete);
}

#[test]
fn mailboxes_to_subscribe_to_are_numbers_and_ranges() {
    let keys = "server = 'tcp://vm.example.test:5060'\nmailboxes = ['2001', '0098-0100']";
    let mut settings = settings(&format!("{SERVER}{SUBSCRIBE}{keys}")).unwrap();
    let subscribing = settings.servers.remove(0).subscribe.unwrap();
    assert_eq!(subscribing.host, "vm.example.test:5060;transport=tcp");
    assert_eq!(format!("{:?}", subscribing.mailboxes), "[2001, 0098, 0099, 0100]");
}

#[test]
fn a_mistake_is_named() {
    let target = "server = '192.0.2.20:5060'\nmailboxes = '2001'\n";
    let twin = SERVER.replace("vm'", "twin'").replace("7900", "7901");
    let mistakes = [
        (SERVER.to_owned(), "admitted by"),
        (format!("{SERVER}token = 'a'\n{twin}token = 'a'"), "has the same token"),
        (format!("{SERVER}token = 'a'\n[voicemail.subscribe]\n{target}"), "NOTIFYs need"),
        (format!("{SERVER}{SUBSCRIBE}mailboxes = '2001'"), "server"),
        (format!("{SERVER}{SUBSCRIBE}{target}username = 'gw'"), "go together"),
        (format!("{SERVER}{SUBSCRIBE}{}", target.replace("2001", "000000-999999")), "more than"),
        ("[messages]\nmode = 'complete'\nallow_complete = false".into(), "allow_complete"),
        ("[messages]\nresend_rate = 0".into(), "resend_rate"),
    ];
    for (sections, cause) in mistakes {
        let error = settings(&sections).unwrap_err();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}
