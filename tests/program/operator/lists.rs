//! Searching, filtering and sorting the lists.

use serde_json::Value;

use super::http::api;
use super::*;

fn shown(gateway: &Gateway, list_and_options: &str) -> Vec<String> {
    let rows: Vec<Value> =
        serde_json::from_str(&says(gateway, &format!("show {list_and_options} --json"))).unwrap();
    rows.iter().map(|row| row["number"].as_str().unwrap().into()).collect()
}

#[test]
fn names_are_found_and_sorted_without_regard_to_accents() {
    let (gateway, _pbx) = site();
    let desks = "number,name\n2101,\"Süd, Büro\"\n2102,Zoom room\n2103,École Østerbro\n2104,exit\n";
    says(&gateway, &import_of(&gateway, desks));
    for (search, number) in
        [("sud", "2101"), ("buro,SUD", "2101"), ("zoöm", "2102"), ("oster", "2103")]
    {
        assert_eq!(shown(&gateway, &format!("users --search {search}")), [number]);
    }
    let nameless = ["2001", "2002", "4001", "5001"];
    let ascending = [["2103", "2104", "2101", "2102"], nameless].concat();
    assert_eq!(shown(&gateway, "users --sort name"), ascending);
    let descending = [["2102", "2101", "2104", "2103"], nameless].concat();
    assert_eq!(shown(&gateway, "users --sort NAME"), ascending);
    assert_eq!(shown(&gateway, "users --sort -name"), descending);
}

#[test]
fn numbers_are_sorted_by_value_and_so_are_those_in_names() {
    let (gateway, _pbx) = site();
    let rooms = "number,name\n20100,Room 9\n2011,Room 10\n299,Room 9\n2012,Room 9a\n";
    says(&gateway, &import_of(&gateway, rooms));
    for (sort, numbers) in [
        ("", ["20100", "2011", "2012", "299"]),
        (" --sort number", ["299", "2011", "2012", "20100"]),
        (" --sort -number", ["20100", "2012", "2011", "299"]),
        (" --sort name", ["299", "20100", "2012", "2011"]),
    ] {
        assert_eq!(shown(&gateway, &format!("users --search room{sort}")), numbers, "{sort}");
    }
}

#[test]
fn each_list_has_its_filters_and_columns() {
    let (gateway, pbx) = site_with(with_admin);
    let _phones = [watching(&gateway, "2001"), watching(&gateway, "2002")];
    let mut wireless = Phone::tcp(gateway.sip, "4001", "secret").unwrap();
    assert_eq!(wireless.register(60).unwrap().status(), 200);
    leave_messages(&pbx, "2001", 2);
    leave_messages(&pbx, "2002", 11);
    says(&gateway, "lamp clear 5001");
    for (wanted, numbers) in [
        ("users --filter unregistered", &["5001"][..]),
        ("users --filter registered --search 2 --sort -number", &["2002", "2001"]),
        ("users --filter wireless", &["4001"]),
        ("registrations --filter udp", &["2001", "2002"]),
        ("registrations --sort expires_in", &["4001", "2001", "2002"]),
        ("mailboxes --filter lit --sort -new", &["2002", "2001"]),
        ("mailboxes --filter refused", &[]),
    ] {
        assert_eq!(shown(&gateway, wanted), numbers, "{wanted}");
    }
    for (query, cause) in [
        ("users?filter=lit", "one of: registered, unregistered"),
        ("users?sort=password", "one of: number, name"),
        ("users?sort=name&after=2001", "takes `offset`"),
        ("users?offset=1", "needs `sort`"),
        ("owed?filter=lit", "has no filter"),
        ("faults?filter=lit", "one of: link-down"),
    ] {
        assert_has(api(&gateway, &format!("GET /{query}"), "", 400).to_string(), cause);
    }
}

#[test]
fn the_pages_of_a_long_sorted_list_join_up() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    says(&gateway, &import_of(&gateway, crowd(2500)));
    let expected: Vec<_> = (0..2500).rev().map(|index| (2_000_000 + index).to_string()).collect();
    assert_eq!(shown(&gateway, "users --search person --sort -name"), expected);

    let page = api(&gateway, "GET /users?sort=-name&offset=70&limit=3", "", 200);
    assert_eq!(
        (&page["total"], &page["items"][2]["number"]),
        (&2504.into(), &(*expected[72]).into())
    );
    assert_eq!(api(&gateway, "GET /users?sort=name&offset=9999", "", 200)["items"][0], Value::Null);
}
