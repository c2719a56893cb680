//! The console in a real browser, worked by keyboard alone.

use serde_json::json;
use sipinx::lab::{Behaviour, Framing};
use sipinx_codec::ErrorCode;
use sipinx_codec::q931::Cause;

use super::browser::Browser;
use super::calls::{calling_site, ring};
use super::faults::{darken, office};
use super::http::api;
use super::*;
use crate::cluster::etcd::Etcd;

const MARKUP: &str = "<img src=x onerror=alert(1)><b>bold</b>";

pub fn signed_in(gateway: &Gateway) -> Browser {
    signed_in_with(gateway, TOKEN)
}

fn signed_in_with(gateway: &Gateway, token: &str) -> Browser {
    let mut browser = Browser::start();
    browser.open(&format!("http://{}/", gateway.admin));
    browser.sees("h1", "Sign in");
    browser.types(token);
    browser.presses("Enter");
    browser.sees("#health", "Node 7000");
    browser
}

fn explain(browser: &mut Browser, number: &str) {
    browser.presses("/");
    browser.types(number);
    browser.presses("Enter");
    browser.sees("h1", number);
}

#[track_caller]
fn assert_clean(browser: &Browser, gateway: &Gateway) {
    assert_eq!(browser.complaints, [""; 0]);
    let own = format!("http://{}/", gateway.admin);
    assert!(browser.requests.iter().all(|url| url.starts_with(&own)), "{:?}", browser.requests);
    assert!(!browser.requests.concat().contains(TOKEN));
}

#[test]
fn a_help_desk_finds_a_user_reads_the_story_and_acts() {
    if !have("chromium") {
        return;
    }
    let (mut gateway, pbx) =
        site_with(|config| with_admin(with(&config, "2001", &format!("name = \"{MARKUP}\""))));
    let mut browser = signed_in(&gateway);
    browser.activates("Registrations");
    browser.sees(".empty", "Point a phone at");

    let mut phone = gateway.phone("2001");
    let register = phone.registration(600).without("User-Agent").header("User-Agent", MARKUP);
    assert_eq!(phone.send(register).unwrap().status(), 200);
    browser.sees("td:nth-child(2)", MARKUP);
    browser.sees("td:nth-child(5)", MARKUP);
    let injected = "document.querySelectorAll('main img, main :not(pre) > b').length";
    assert_eq!(browser.evaluate(injected), 0);

    browser.activates("2001");
    browser.sees(".findings .fault", "No phone has subscribed");
    browser.activates("REGISTER");
    browser.sees("details[open] pre", &format!("User-Agent: {MARKUP}"));
    assert_eq!(browser.evaluate(injected), 0);

    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    leave_messages(&pbx, "2001", 2);
    phone.lamp(true).unwrap();
    browser.sees(".arrow.qsig.left", "mCMNewMsg");
    browser.sees("details[open] summary:focus", "REGISTER");
    browser.sees(".top .lamp", "On");

    browser.activates("Clear lamp");
    phone.lamp(false).unwrap();
    browser.activates("Light lamp");
    browser.sees("dialog", "New messages");
    browser.presses("Enter");
    phone.lamp(true).unwrap();
    browser.sees("#toast", "is on");
    browser.activates("Resend lamp");
    phone.lamp(true).unwrap();
    browser.activates("De-register");
    browser.sees("dialog", "De-register 2001?");
    browser.activates("De-register");
    browser.sees(".findings .fault", "Not registered");
    assert!(gateway.show("registrations").is_empty());

    gateway.kill();
    browser.sees("#banner", "cannot be reached");
    gateway.configure(&with_admin(SITE.into()).replace(TOKEN, "another-token"));
    gateway.run();
    browser.sees(".sign-in .problem", "token is not");
    assert_clean(&browser, &gateway);
}

#[test]
fn an_operator_imports_pages_searches_and_edits_users() {
    if !have("chromium") {
        return;
    }
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let mut browser = signed_in(&gateway);
    browser.sees(".network", "Add a [[link]]");
    browser.activates("Users");
    browser.activates("Import");
    let file = |name: &str, text: &str| {
        fs::write(gateway.folder().join(name), text).unwrap();
        gateway.folder().join(name)
    };
    browser.chooses(&file("bad.csv", "number\n2.001E+03\n"));
    browser.sees("dialog .problem", "row 2, column A");
    browser.chooses(&file("good.csv", &crowd(5000)));
    browser.sees("dialog", "5,000 added");
    browser.photograph("import");
    assert_eq!(gateway.show("users").len(), 4);
    browser.activates("Import");
    browser.sees("td", "Person 49");

    browser.activates("Next");
    browser.sees(".pager", "51 to 100");
    browser.presses("Enter");
    browser.sees("td", "Person 149");
    browser.tabs_to("Search the users");
    browser.types("person 4999");
    browser.sees("td", "2004999");
    browser.activates("2004999");
    browser.activates("Edit");
    browser.sees("dialog", "User 2004999");
    browser.tabs_to("Shared mailboxes");
    browser.types("front-desk");
    browser.presses("Enter");
    browser.sees("dialog .problem", "mailboxes:");
    browser.photograph("edit");
    browser.evaluate("document.activeElement.select()");
    browser.types("5001");
    browser.presses("Enter");
    browser.sees("#toast", "is stored");
    let stored = says(&gateway, "users export --secrets");
    let row = stored.lines().find(|row| row.starts_with("2004999")).unwrap();
    assert!(row.contains("\"secret\"") && row.contains(",5001,"), "{row}");

    let folder = json!({"behavior": "allow", "downloadPath": gateway.folder()});
    browser.call("Page.setDownloadBehavior", folder);
    browser.activates("Users");
    browser.activates("Export");
    browser.sees("dialog", "Include passwords");
    browser.activates("Export");
    let saved = || fs::read_to_string(gateway.folder().join("users.csv")).ok();
    wait_until("the export", || saved().is_some_and(|it| it.contains("Person 4999")));
    assert!(!saved().unwrap().contains("secret"));
    assert_clean(&browser, &gateway);
}

/// The manual uses its pictures: see docs/internals/console.md.
#[test]
fn the_overview_is_live_and_every_page_fits_a_narrow_screen() {
    if !have("chromium") {
        return;
    }
    let plant = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let link = |name, address, route| {
        format!(
            "[[link]]\nname = '{name}'\ntransport = 'tpkt'\nconnect = '{address}'\nroutes = ['{route}']\n"
        )
    };
    let more = link("plant", plant.address(), 3) + &link("depot", free_address(), 6);
    let (gateway, pbx) =
        site_with(|config| with_admin(with(&config, "2001", "name = 'Front desk'")) + &more);
    says(&gateway, &import_of(&gateway, crowd(2400)));
    let mut browser = signed_in(&gateway);
    browser.sees(".exchange.up", "plant");
    browser.sees(".exchange.down", "refused");

    let mut desk = watching(&gateway, "2001");
    leave_messages(&pbx, "2001", 2);
    desk.lamp(true).unwrap();
    let mut numbers = (2_000_000..).map(|number| number.to_string());
    for phones in [6, 18, 40, 28, 12] {
        for (index, number) in numbers.by_ref().take(phones).enumerate() {
            let mut phone = watching(&gateway, &number);
            if index % 4 == 0 {
                leave_messages(&pbx, &number, 1);
                phone.lamp(true).unwrap();
            }
        }
        let registered = gateway.show("registrations").len().to_string();
        browser.sees(".phones dd", &registered);
    }
    pbx.behave(|_| Behaviour::Error(ErrorCode::NotAuthorized));
    assert_eq!(gateway.phone("2002").register(600).unwrap().status(), 403);
    browser.sees(".responses", "1 refused");
    browser.sees(".transactions", "1 failed");
    let bars =
        "[...document.querySelectorAll('rect.succeeded')].some(it => it.getBBox().height > 0)";
    assert_eq!(browser.evaluate(bars), true);

    for (width, height, scheme) in [(1280, 1040, "light"), (360, 1500, "dark")] {
        browser.resize(width, height);
        let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        browser.call("Emulation.setEmulatedMedia", features);
        for (page, selector, text) in [
            ("Overview", ".node", "7000"),
            ("2001", ".arrow", "NOTIFY"),
            ("2002", ".arrow.refusal", "403"),
            ("Faults", "td", "notAuthorized"),
            ("Users", "td", "PUM"),
            ("Registrations", "td", "udp"),
            ("Mailboxes", ".lamp", "On"),
        ] {
            match page.parse::<u32>() {
                Ok(_) => explain(&mut browser, page),
                Err(_) => browser.activates(page),
            }
            browser.sees(selector, text);
            browser.photograph(&format!("{}-{width}", page.to_lowercase()));
            assert_fits(&mut browser, &format!("{page} at {width}"));
        }
    }
    assert_clean(&browser, &gateway);
}

/// One of its pictures is `docs/console-faults.png`.
#[test]
fn the_overview_names_each_cause_and_leads_a_viewer_to_its_story() {
    if !have("chromium") {
        return;
    }
    let (gateway, pbx) = office(|config| config);
    let mut browser = signed_in_with(&gateway, VIEWER_TOKEN);
    browser.sees(".faults header", "none known");
    let (darks, _phones) = darken(&gateway, &pbx);
    browser.sees(".faults header", &format!("{} numbers affected", darks.len()));
    browser.resize(1280, 900);
    browser.photograph("dark-lamps");
    let is_one_row = "document.querySelector('.bar').offsetHeight < 60";
    assert_eq!(browser.evaluate(is_one_row), true, "the bar at its fullest");
    for (cause, number, text) in &darks {
        browser.sees(&format!(".faults [data-cause={cause}]"), number);
        browser.evaluate(&format!("document.querySelector('[data-cause={cause}] code').click()"));
        browser.sees("h1", number);
        browser.sees(".findings .fault", text);
        browser.evaluate("history.back()");
    }

    browser.activates("Wrong realm");
    browser.sees("[aria-pressed=true]", "Wrong realm (1)");
    browser.sees("td", "Büro Süd");
    assert_eq!(column(&mut browser, 1), json!(["2105"]));
    browser.activates("All");
    browser.sees("td", "Réception");
    browser.photograph("faults");

    browser.presses("/");
    browser.types("kobenhavn");
    browser.presses("Enter");
    browser.sees("h1", "Sales, København");
    browser.sees("#health", "viewer");
    let offered =
        "[...document.querySelectorAll('main button')].filter(it => it.offsetParent).length";
    assert_eq!(browser.evaluate(offered), 0);
    browser.photograph("viewer");
    assert_clean(&browser, &gateway);
}

/// The manual uses its pictures: see docs/internals/console.md.
#[test]
fn a_tile_leads_to_the_calls_and_a_failure_to_its_story() {
    if !have("chromium") {
        return;
    }
    let names =
        [("2001", "Front desk"), ("2002", "Zoë Müller"), ("4001", MARKUP), ("5001", "Stores")];
    let named = |config: String, (user, name)| with(&config, user, &format!("name = '{name}'"));
    let keys = "stop_wait = 3600\nrecords = 'missing/calls.jsonl'";
    let (gateway, trunk) =
        calling_site(|config| with(&names.into_iter().fold(config, named), "calls", keys));
    let mut browser = signed_in_with(&gateway, VIEWER_TOKEN);
    browser.activates("Calls now");
    browser.sees(".empty", "Choose All");
    browser.activates("All");
    browser.sees(".empty", "There has been no call");

    let (mut desk, mut other) = (watching(&gateway, "2001"), gateway.phone("2002"));
    desk.takes_calls = true;
    leave_messages(&trunk.pbx, "2001", 2);
    desk.lamp(true).unwrap();
    let call = other.dial("2900").unwrap();
    other.hang_up(&call).unwrap();
    assert_eq!(other.dial("5001").unwrap().status(), 480);
    for cause in [Cause::UserBusy, Cause::UnallocatedNumber] {
        trunk.pbx.refuse_calls(Some(cause));
        assert!(desk.dial(&format!("26{:02}", cause.code())).unwrap().status() >= 400);
    }
    trunk.pbx.refuse_calls(None);
    assert_eq!(other.dial("2500").unwrap().status(), 200);
    trunk.pbx.take_call_events();
    ring(&trunk.pbx, &hosting_address(&trunk.pbx), &mut desk);

    browser.activates("Overview");
    browser.sees(".tile", "4 ended, 2 failed");
    browser.sees(".empty", "Records of calls are being dropped");
    browser.activates("Calls now");
    browser.sees("td", "Switchboard");
    assert_eq!(column(&mut browser, 5), json!(["active", "active"]));
    browser.activates("All");
    let states = ["active", "active", "failed", "busy", "failed", "completed"];
    wait_until("every call", || column(&mut browser, 5) == json!(states));
    browser.resize(1280, 450);
    browser.photograph("calls");
    browser.activates("Failed");
    wait_until("the failures", || column(&mut browser, 5) == json!(["failed", "failed"]));
    browser.sees("td", "5001 is not registered");
    browser.activates("2001");
    browser.sees(".calls li", "unallocated number");
    browser.sees(".arrow.qsig", "SETUP");
    browser.sees(".arrow.sip", "INVITE");
    browser.sees(".arrow.qsig.refusal", "user busy");
    for (width, height) in [(1280, 1040), (360, 1500)] {
        browser.resize(width, height);
        browser.photograph(&format!("story-calls-{width}"));
        assert_fits(&mut browser, "a story with calls");
    }

    assert_eq!(gateway.phone("4001").dial("9").unwrap().status(), 404);
    browser.activates("Calls");
    browser.sees("td", MARKUP);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img, main b').length"), 0);
    assert_fits(&mut browser, "Calls");

    gateway.process().signal(rustix::process::Signal::TERM);
    browser.activates("Overview");
    browser.sees(".empty", "The gateway is stopping");
    assert_clean(&browser, &gateway);
}

#[track_caller]
fn assert_fits(browser: &mut Browser, page: &str) {
    let spare =
        browser.evaluate("(it => it.clientWidth - it.scrollWidth)(document.documentElement)");
    assert!(spare.as_i64().unwrap() >= 0, "{page} is wider than the window");
}

fn column(browser: &mut Browser, place: usize) -> serde_json::Value {
    let cells = format!("[...document.querySelectorAll('td:nth-child({place})')]");
    browser.evaluate(&format!("{cells}.map(it => it.innerText)"))
}

#[test]
fn a_tile_opens_its_filter_and_the_charts_hold_what_came_before_the_page() {
    if !have("chromium") {
        return;
    }
    let (gateway, pbx) = office(|config| config);
    let _phones = [("2101", 2), ("2102", 11), ("2103", 1)].map(|(number, count)| {
        let mut phone = watching(&gateway, number);
        leave_messages(&pbx, number, count);
        phone.lamp(true).unwrap();
        phone
    });
    says(&gateway, "lamp clear 5001");
    let mut mistyped = Phone::udp(gateway.sip, "2104", "sceret").unwrap();
    assert_eq!(mistyped.register(600).unwrap().status(), 401);

    let mut browser = signed_in(&gateway);
    browser.sees(".responses .key.failed", "1 refused");
    let number = "(text => Number(text.match(/(\\d+) succeeded/)[1]))";
    let bars = "[...document.querySelectorAll('.responses title')]";
    let drawn =
        browser.evaluate(&format!("{bars}.reduce((sum, it) => sum + {number}(it.textContent), 0)"));
    assert!(drawn.as_u64().unwrap() >= 6, "{drawn}");
    browser.sees(".responses .key.succeeded", &format!("{drawn} succeeded"));

    browser.activates("Lamps lit");
    browser.sees("[aria-pressed=true]", "Lit");
    let mut shows = |control: &str, numbers: &[&str]| {
        browser.activates(control);
        wait_until(control, || column(&mut browser, 1) == json!(numbers));
    };
    shows("New", &["2103", "2101", "2102"]);
    shows("New", &["2102", "2101", "2103"]);
    shows("Dark", &["5001"]);
    shows("Overview", &[]);
    shows("Registered", &["2101", "2102", "2103"]);
    shows("Overview", &[]);
    browser.activates("Work owed");
    browser.sees(".empty", "Nothing is owed");
    assert_clean(&browser, &gateway);
}

#[test]
fn a_standby_shows_the_members_and_the_leader() {
    let Some(etcd) = have("chromium").then(|| Etcd::start(1)).flatten() else { return };
    let member = |name| with_admin(SITE.into()) + &etcd.section(name, 30);
    let active = Gateway::start(&member("east"));
    let mut standby = Gateway::stopped(&member("west"));
    standby.spawn(sipinx());
    wait_until("the standby to join", || says(&active, "status").contains("west: standby"));
    assert_has(says(&active, "status"), "site, led by east");
    wait_until("etcd's answer", || {
        api(&standby, "GET /status", "", 200)["cluster"]["leader"] == "east"
    });
    assert_has(refuses(&standby, "show users"), "east");

    let mut browser = signed_in(&standby);
    browser.sees("#banner", "not serving");
    browser.sees("tr:has(.badge.ok)", "east");
    browser.sees("tr:has(.badge.note)", "west");
    browser.photograph("standby");
}
