//! All that is known of one number, whether or not it is a user here.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use serde::Serialize;
use sipinx_mappings::mailbox::{Doubt, MailboxView};
use sipinx_mappings::mobility::MobilityView;
use sipinx_mappings::sip::{Package, RegistrationView, SubscriptionView};
use sipinx_mappings::voicemail::ServerSubscription;
use sipinx_mappings::{Node, PisnNumber};

use super::findings::{self, Findings};
use super::users::UserView;
use super::{Answer, Gateway, Link, Number, calls};
use crate::call_log::Call;
use crate::faults::{Failure, Failures};
use crate::gateway::{Control, Unavailable};
use crate::trace::Step;

const MOST_CALLS: usize = 20;

/// What stories are read from, between two events.
pub struct Scene<'a> {
    pub node: &'a Node,
    failures: Failures,
    links: Vec<Link>,
}

impl Scene<'_> {
    pub async fn read<R: Send + 'static>(
        control: &Control,
        look: impl FnOnce(&Scene) -> R + Send + 'static,
    ) -> Result<R, Unavailable> {
        let (config, failures) = (control.config(), control.failures().clone());
        let read = control.read(move |view| {
            look(&Scene { node: view.node, failures, links: Link::all(&config, Some(view)) })
        });
        read.await
    }

    pub fn links_down(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.is_down())
    }

    fn links_to(&self, number: PisnNumber) -> Vec<Link> {
        let serving = self.node.links_to(number);
        self.links.iter().filter(|link| serving.contains(&link.name)).cloned().collect()
    }
}

#[derive(Serialize)]
pub struct Story {
    pub number: PisnNumber,
    /// What the rest amounts to, the gravest first.
    findings: Findings,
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
    /// The newest first.
    pub calls: Vec<Arc<Call>>,
    pub signalling: Vec<Step>,
    #[serde(skip)]
    pub setting: Setting,
}

/// What bears on a number without being its own.
#[derive(Default)]
pub struct Setting {
    /// The links to `node.message_centre`. For the node's own number, every link.
    pub links: Vec<Link>,
    /// Other users' phones may show this mailbox.
    pub is_shared: bool,
    /// Why the lamp may be out of date.
    pub doubt: Option<Doubt>,
    /// Failures that named no number, which are kept under the node's own.
    pub unattributed: Vec<Failure>,
    /// Failures of any number that there was no room for.
    pub left_out: u64,
}

impl Story {
    pub fn read(scene: &Scene, number: PisnNumber) -> Self {
        let (node, settings) = (scene.node, scene.node.settings());
        let mobility = node.mobility_of(number);
        let mut terminals = vec![number];
        for visit in &mobility.visits {
            terminals.extend(Some(visit.terminal).filter(|it| !terminals.contains(it)));
        }
        let links = match settings.messages.message_centre {
            _ if number == settings.number => scene.links.clone(),
            centre => centre.map(|centre| scene.links_to(centre)).unwrap_or_default(),
        };
        let is_shared = node.users().granted(number).next().is_some();
        Self {
            number,
            findings: Findings::default(),
            user: node.users().get(number).map(|user| UserView::new(node, user)),
            route: scene.links_to(number),
            registrations: terminals.iter().filter_map(|it| node.registration(*it)).collect(),
            subscriptions: terminals.iter().flat_map(|it| node.subscriptions_of(*it)).collect(),
            displaced: node.has_displaced_phones(number),
            mobility,
            mailbox: node.mailbox(number),
            server_subscriptions: node.server_subscriptions(number),
            failures: scene.failures.current(node, number),
            calls: Vec::new(),
            signalling: Vec::new(),
            setting: Setting {
                links,
                is_shared,
                doubt: node.mailbox_doubt(number),
                ..Setting::default()
            },
        }
    }

    /// The subscriptions that show this number's lamp.
    pub fn lamps(&self) -> impl Iterator<Item = &SubscriptionView> {
        let lamps = self.subscriptions.iter().filter(|it| it.event == Package::MessageSummary);
        lamps.filter(|it| it.watching.contains(&self.number))
    }

    pub fn has_message_waiting(&self) -> bool {
        self.mailbox.as_ref().is_some_and(|mailbox| mailbox.waiting)
    }

    /// Whether this is a user who is registered nowhere, as far as this node knows.
    pub fn is_absent(&self) -> bool {
        self.user.is_some() && self.mobility.visits.is_empty() && self.mobility.sessions.is_empty()
    }
}

pub async fn story(State(control): Gateway, Path(number): Number) -> Answer<Json<Story>> {
    let mut story = Scene::read(&control, move |scene| Story::read(scene, number)).await?;
    let config = control.config();
    story.calls = calls::of(&control, number).await;
    story.signalling = control.tap().recent(number, &story.calls, &config);
    let mut room = 0..MOST_CALLS;
    story.calls.retain(|call| room.next().is_some() || call.end.is_none());
    story.setting.unattributed = control.failures().of(config.node.number);
    story.setting.left_out = control.failures().left_out();
    story.findings = findings::of(&story, &config.node);
    Ok(Json(story))
}
