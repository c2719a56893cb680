//! All that is known of one number, whether or not it is a user here.

use axum::Json;
use axum::extract::{Path, State};
use serde::Serialize;
use sipinx_config::Config;
use sipinx_mappings::PisnNumber;
use sipinx_mappings::mailbox::MailboxView;
use sipinx_mappings::mobility::MobilityView;
use sipinx_mappings::sip::{RegistrationView, SubscriptionView};
use sipinx_mappings::voicemail::ServerSubscription;

use super::findings::{self, Finding};
use super::users::UserView;
use super::{Answer, Gateway, Link, Number};
use crate::faults::Failure;
use crate::gateway::View;
use crate::trace::Step;

#[derive(Serialize)]
pub struct Story {
    pub number: PisnNumber,
    /// What the rest amounts to, the gravest first.
    findings: Vec<Finding>,
    pub user: Option<UserView>,
    /// The links that the number is behind, in order of preference.
    pub route: Vec<Link>,
    /// The user's own phones, and then any at which they are a guest.
    pub registrations: Vec<RegistrationView>,
    /// Those of the same phones.
    pub subscriptions: Vec<SubscriptionView>,
    /// A phone is refused because the user has moved away from it.
    pub displaced: bool,
    pub mobility: MobilityView,
    pub mailbox: Option<MailboxView>,
    /// Ours, at voicemail servers.
    pub server_subscriptions: Vec<ServerSubscription>,
    pub failures: Vec<Failure>,
    pub signalling: Vec<Step>,
}

impl Story {
    fn read(view: &View, config: &Config, number: PisnNumber) -> Self {
        let node = view.node;
        let mobility = node.mobility_of(number);
        let mut terminals = vec![number];
        for visit in &mobility.visits {
            terminals.extend(Some(visit.terminal).filter(|it| !terminals.contains(it)));
        }
        let mut route = Link::all(config, Some(view));
        let serving = node.links_to(number);
        route.retain(|link| serving.contains(&link.name));
        Self {
            number,
            findings: Vec::new(),
            user: node.users().get(number).map(|user| UserView::new(node, user)),
            route,
            registrations: terminals.iter().filter_map(|it| node.registration(*it)).collect(),
            subscriptions: terminals.iter().flat_map(|it| node.subscriptions_of(*it)).collect(),
            displaced: node.has_displaced_phones(number),
            mobility,
            mailbox: node.mailbox(number),
            server_subscriptions: node.server_subscriptions(number),
            failures: Vec::new(),
            signalling: Vec::new(),
        }
    }
}

pub async fn story(State(control): Gateway, Path(number): Number) -> Answer<Json<Story>> {
    let config = control.config();
    let mut story = control.read(move |view| Story::read(view, &config, number)).await?;
    let config = control.config();
    story.failures = control.failures().of(number);
    story.signalling = control.tap().recent(number, &config);
    story.findings = findings::of(&story, &config.node);
    Ok(Json(story))
}
