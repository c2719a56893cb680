//! Why a lamp is dark: walks the way from the message centre to the phone, and names each break.
//!
//! A finding says what the state or a recorded failure shows. Where they show nothing, it says so,
//! and does not guess at a cause.

mod mailbox;
mod phones;
mod standing;

use serde::Serialize;
use sipinx_config::NodeConfig;

use super::Link;
use super::story::Story;
use crate::faults::{Cause, Topic};

#[derive(Serialize)]
struct Finding {
    level: Level,
    text: String,
    /// Set if the number is affected now, and so is among the faults.
    cause: Option<Cause>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    /// Something keeps calls or the lamp from the user.
    Fault,
    Note,
    Ok,
}

#[derive(Default, Serialize)]
pub struct Findings(Vec<Finding>);

pub fn of(story: &Story, node: &NodeConfig) -> Findings {
    let mut findings = Findings::default();
    let number = story.number;
    findings.failures(story, node);
    if number == node.number {
        findings.note(format!("{number} is this node's own number."));
        let down: Vec<_> = story.setting.links.iter().filter(|link| link.is_down()).collect();
        let down: Vec<_> = down.into_iter().map(Link::describe_outage).collect();
        if !down.is_empty() {
            findings.fault(Some(Cause::LinkDown), down.join(" "));
        }
    } else if node.hosting_pool.contains(number) {
        findings
            .note(format!("{number} is a hosting address. Search the registrations for its user."));
    } else {
        findings.whereabouts(story);
        findings.phones(story);
        findings.mailbox(story, node);
        findings.route(story);
    }
    findings.calls(story);
    findings.signalling(story);
    if findings.0.iter().any(|it| it.level == Level::Fault)
        && findings.0.iter().all(|it| it.cause.is_none())
    {
        findings.note(
            "The list of faults leaves this number out until it has a phone that is refused or \
             cut off, or a message that is held up.",
        );
    }
    if let left_out @ 1.. = story.setting.left_out {
        findings.note(format!(
            "The record of failures may be incomplete: it had no room for {left_out} refusals \
             of unauthenticated requests, over all numbers."
        ));
    }
    findings.0.sort_by_key(|finding| (finding.level, finding.cause.is_none(), finding.cause));
    findings
}

impl Findings {
    /// The first finding of each cause that affects the number now.
    pub fn faults(self) -> Vec<(Cause, String)> {
        let mut faults: Vec<_> =
            self.0.into_iter().filter_map(|it| it.cause.zip(Some(it.text))).collect();
        faults.dedup_by_key(|(cause, _)| *cause);
        faults
    }

    fn fault(&mut self, cause: Option<Cause>, text: impl Into<String>) {
        self.0.push(Finding { level: Level::Fault, text: text.into(), cause });
    }

    fn note(&mut self, text: impl Into<String>) {
        self.0.push(Finding { level: Level::Note, text: text.into(), cause: None });
    }

    fn ok(&mut self, text: impl Into<String>) {
        self.0.push(Finding { level: Level::Ok, text: text.into(), cause: None });
    }

    /// A note and no fault, for people misdial.
    fn calls(&mut self, story: &Story) {
        let last = story.calls.first().and_then(|call| Some((&call.view, call.end.as_ref()?)));
        if let Some((call, end)) = last.filter(|(_, end)| end.outcome.is_failure()) {
            let how = if call.answered.is_some() { "was dropped" } else { "failed" };
            let (from, to, why) = (&call.from, &call.dialled, &end.reason);
            self.note(format!("The last call, from {from} to {to}, {how}: {why}."));
        }
    }

    fn route(&mut self, story: &Story) {
        let number = story.number;
        // A number that an unknown sender has named is nobody whom a route could serve.
        let has_phone = !story.registrations.is_empty()
            || story.user.is_some() && standing::of(story, Topic::Registration).next().is_some();
        if story.mobility.home_here {
            if story.user.is_none() {
                self.fault(None, format!("{number} has a home prefix, but is not a user."));
            }
        } else if story.route.is_empty() {
            let fix = "Add its prefix to a link's `routes`, or to `node.home`.";
            let text = format!("No home is known for {number}. {fix}");
            self.fault(has_phone.then_some(Cause::NoRoute), text);
        } else {
            if is_cut(&story.route) {
                let text = format!("Every link to its home is down: {}.", names(&story.route));
                self.fault(has_phone.then_some(Cause::LinkDown), text);
            }
            if story.user.is_none() {
                self.note(format!(
                    "{number} is behind {}, and is not a user here, so no SIP phone can register \
                     as it.",
                    names(&story.route)
                ));
            }
        }
        let to_centre = &story.setting.links;
        if has_phone && is_cut(to_centre) && names(to_centre) != names(&story.route) {
            let text = format!("Every link to the message centre is down: {}.", names(to_centre));
            self.fault(Some(Cause::LinkDown), text);
        }
    }
}

fn is_cut(links: &[Link]) -> bool {
    !links.is_empty() && links.iter().all(Link::is_down)
}

fn names(links: &[Link]) -> String {
    links.iter().map(|link| link.name.as_str()).collect::<Vec<_>>().join(", ")
}
