//! Mailboxes to the message summary of RFC 3842, and a server's summary to a mailbox.

use std::cmp::Reverse;

use chrono::{DateTime, FixedOffset};
use sipinx_codec::TimeStamp;
use sipinx_codec::mcm::MessageType;
use sipinx_codec::sip::sip_uri;
use sipinx_codec::summary::{MessageClass, MessageHeaders, Summary};

use super::lamp::Report;
use super::record::{CentreState, Header, Key, MAX_HEADERS, Messages, URGENT};
use super::{State, kinds};
use crate::{PisnNumber, Settings};

/// So that a NOTIFY stays within a datagram.
const HEADERS_SHOWN: usize = 3;
const MAX_ACCOUNT: usize = 256;
const NORMAL: u8 = 5;
const NON_URGENT: u8 = 9;

/// The NOTIFY body for these mailboxes, summed over their centres and types.
pub(crate) fn summary(state: &State, settings: &Settings, mailboxes: &[PisnNumber]) -> Summary {
    let states = || mailboxes.iter().flat_map(|number| state.states(*number));
    let mut summary = Summary { account: account(settings, states()), ..Summary::default() };
    // Some phones put their lamp out only on reading a voice count of zero.
    summary.classes.entry(MessageClass::Voice).or_default();
    let mut listed = Vec::new();
    for CentreState { key, new, retrieved, .. } in states() {
        let class = kinds::class_of(key.message_type).filter(|_| new.any() || retrieved.any());
        let Some(class) = class else { continue };
        summary.waiting |= new.any();
        // Others light it only on a count, so "some" is written as one.
        let counts = summary.classes.entry(class).or_default();
        counts.new = counts.new.saturating_add(new.at_least());
        counts.old = counts.old.saturating_add(retrieved.at_least());
        counts.new_urgent = counts.new_urgent.saturating_add(new.urgent);
        counts.old_urgent = counts.old_urgent.saturating_add(retrieved.urgent);
        let told = new.headers.iter().rev().filter(|h| h.from.is_some() || h.time.is_some());
        listed.extend(told.map(|header| (class, header)));
    }
    listed.sort_by_key(|(_, header)| Reverse(header.instant()));
    let shown = listed.into_iter().take(HEADERS_SHOWN).rev();
    summary.messages =
        shown.map(|(class, header)| message_headers(settings, class, header)).collect();
    summary
}

/// What the voicemail key dials: the centre that last spoke, of those with new messages if any.
fn account<'a>(
    settings: &Settings,
    states: impl Iterator<Item = &'a CentreState>,
) -> Option<String> {
    let dialled = states.filter(|held| held.account.is_some() || held.dial.is_some());
    let held = dialled.max_by_key(|held| (held.is_lit(), held.heard));
    held.and_then(|held| held.account.clone()).or_else(|| {
        let server = settings.messages.servers.first().map(|server| server.number);
        let dial = held.and_then(|held| held.dial);
        let number = dial.or(settings.messages.message_centre).or(server)?;
        Some(settings.sip.address_of(number))
    })
}

fn message_headers(settings: &Settings, class: MessageClass, header: &Header) -> MessageHeaders {
    let domain = &settings.sip.domain;
    let from = header.from.as_ref().map(|from| format!("<{}>", sip_uri(from, domain)));
    let date = header.time.map(|time| match time.to_utc() {
        Some(utc) => utc.format("%a, %d %b %Y %H:%M:%S GMT").to_string(),
        // The exchange's local time, in a zone that it did not name (RFC 5322, section 3.3).
        None => time.time.format("%a, %d %b %Y %H:%M:%S -0000").to_string(),
    });
    let priority = header.priority.map(|level| match level {
        level if level <= settings.messages.urgent_priority => "urgent",
        level if level < NON_URGENT => "normal",
        _ => "non-urgent",
    });
    let named = [
        ("From", from),
        ("Date", date),
        ("Priority", priority.map(String::from)),
        ("Message-Context", Some(class.name().to_ascii_lowercase())),
    ];
    let given = named.into_iter().filter_map(|(name, value)| Some((name.into(), value?)));
    MessageHeaders(given.collect())
}

/// What a server's summary says of each of its types. The status line decides the lamp.
pub(crate) fn reports(server: PisnNumber, name: Option<&str>, summary: &Summary) -> Vec<Report> {
    let account = summary.account.clone().filter(|uri| is_account(uri));
    let mut held = kinds::SERVER_TYPES.map(|kind| (kind, Messages::default(), Messages::default()));
    for (class, counts) in &summary.classes {
        let some = |count, urgent: u32| Messages {
            urgent: urgent.min(count),
            ..Messages::counted(Some(count))
        };
        if let Some((_, new, old)) =
            held.iter_mut().find(|(kind, ..)| *kind == kinds::type_of(*class))
        {
            new.add(&some(if summary.waiting { counts.new } else { 0 }, counts.new_urgent));
            old.add(&some(counts.old, counts.old_urgent));
        }
    }
    if summary.waiting && !held.iter().any(|(_, new, _)| new.any()) {
        let speech = held.iter_mut().filter(|(kind, ..)| *kind == MessageType::Speech);
        speech.for_each(|(_, new, _)| new.count = None);
    }
    for headers in &summary.messages {
        let is_its_type = |kind: MessageType| {
            let class = kinds::class_of(kind).map(MessageClass::name).unwrap_or_default();
            headers.get("Message-Context").is_none_or(|context| context.eq_ignore_ascii_case(class))
        };
        let lit = held.iter_mut().find(|(kind, new, _)| new.any() && is_its_type(*kind));
        if let Some((_, new, _)) = lit {
            list(new, header_of(headers));
        }
    }
    let report = |(kind, new, retrieved)| Report {
        account: account.clone(),
        new: Some(new),
        retrieved: Some(retrieved),
        ..Report::new(Key::at(server, name.map(String::from), kind), Some(server))
    };
    held.into_iter().map(report).collect()
}

fn is_account(uri: &str) -> bool {
    uri.len() <= MAX_ACCOUNT && uri.contains(':') && uri.bytes().all(|b| b.is_ascii_graphic())
}

fn list(new: &mut Messages, header: Header) {
    let room = usize::try_from(new.at_least()).unwrap_or(usize::MAX).min(MAX_HEADERS);
    if header == Header::default() {
        return;
    }
    if new.headers.len() >= room {
        new.headers.remove(0);
    }
    new.headers.push(header);
    let urgent = new.headers.iter().filter(|header| header.priority == Some(URGENT)).count();
    new.urgent = new.urgent.max(u32::try_from(urgent).unwrap_or_default());
}

fn header_of(headers: &MessageHeaders) -> Header {
    let from = headers.from_user().map(|user| user.replace(['-', '.', '(', ')'], ""));
    let is_number =
        |from: &String| from.strip_prefix('+').unwrap_or(from).parse::<PisnNumber>().is_ok();
    let priority = headers.get("Priority").map(|priority| match priority {
        _ if headers.is_urgent() => URGENT,
        low if low.eq_ignore_ascii_case("non-urgent") => NON_URGENT,
        _ => NORMAL,
    });
    Header { from: from.filter(is_number), time: headers.get("Date").and_then(time_of), priority }
}

fn time_of(date: &str) -> Option<TimeStamp> {
    let time = DateTime::<FixedOffset>::parse_from_rfc2822(date).ok()?;
    let minutes = i16::try_from(time.offset().local_minus_utc() / 60).ok();
    let utc_offset = minutes.filter(|_| !date.ends_with("-0000"));
    // What QSIG could not encode would take the whole indication down with it.
    let stamp = TimeStamp { utc_offset, ..TimeStamp::local(time.naive_local()) };
    (chrono::Datelike::year(&stamp.time) <= 9999).then_some(stamp)
}
