//! The gateway at a glance. A node that is not serving answers too, and says why.

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::time::Duration;

use axum::extract::State;
use axum::{Extension, Json};
use chrono::{DateTime, SubsecRound, Utc};
use serde::Serialize;
use sipinx_config::{Config, LinkConfig};
use sipinx_mappings::{LinkLoad, LinkName, Node, PisnNumber};

use super::Gateway;
use super::faults::{self, Summary};
use super::history::Traffic;
use crate::admin::access::Role;
use crate::call_log;
use crate::gateway::{Control, View};
use crate::link::LinkStatus;
use crate::store::{Alert, ClusterStatus};

/// The status is needed most when etcd is what is wrong.
const CLUSTER_PATIENCE: Duration = Duration::from_secs(2);
const SURVEY_PATIENCE: Duration = Duration::from_secs(5);

pub static STARTED: LazyLock<DateTime<Utc>> = LazyLock::new(|| Utc::now().trunc_subsecs(0));

#[derive(Serialize)]
pub struct Status {
    version: &'static str,
    /// What the caller may do.
    role: Role,
    node: PisnNumber,
    domain: String,
    home: Vec<PisnNumber>,
    started: DateTime<Utc>,
    /// The gateway's own clock, against which the other times are to be read.
    now: DateTime<Utc>,
    serving: bool,
    /// Why not.
    cause: Option<String>,
    counts: Option<Counts>,
    /// None too while a large site is still being surveyed.
    faults: Option<Summary>,
    #[serde(flatten)]
    traffic: Traffic,
    calls: call_log::Summary,
    links: Vec<Link>,
    cluster: Option<ClusterStatus>,
    cluster_error: Option<String>,
    alerts: Vec<Alert>,
    log_lines_dropped: u64,
}

macro_rules! counts {
    ($node:ident => $($name:ident: $help:literal = $count:expr,)*) => {
        /// How much of each thing the node holds.
        #[derive(Serialize)]
        pub struct Counts {
            $($name: u64),*
        }

        impl Counts {
            pub fn of($node: &Node) -> Self {
                Self { $($name: $count as u64),* }
            }

            /// Each one's name, meaning and value.
            pub fn described(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
                [$((stringify!($name), $help, self.$name)),*].into_iter()
            }
        }
    };
}

counts! { node =>
    users: "Users in the configuration and the store" = node.users().count(),
    registrations: "Users with a phone bound" = node.registration_count(),
    subscriptions: "SIP subscriptions held" = node.subscription_count(),
    mailboxes: "Mailboxes of which something is known" = node.mailbox_counts().mailboxes,
    lamps_lit: "Mailboxes with a new message" = node.mailbox_counts().lit,
    lamps_pending: "Indications and requests not yet answered" = node.mailbox_counts().pending,
    lamps_refused: "Mailboxes whose lamp an exchange refused" = node.mailbox_counts().refused,
    hdb_users: "Users with a session in the home database" = node.mobility_counts().hdb,
    vdb_users: "Users with a visit in the visitor database" = node.mobility_counts().vdb,
    registering: "Users whose registration waits for the home" = node.mobility_counts().registering,
    owed_users: "Users about whom an operation is owed" = node.mobility_counts().owed,
    pool_lent: "Hosting addresses that are lent" = node.mobility_counts().pool_lent,
    pool_size: "Hosting addresses in all" = node.mobility_counts().pool_size,
}

#[derive(Clone, Serialize)]
pub struct Link {
    pub name: LinkName,
    pub up: bool,
    transport: &'static str,
    routes: Vec<PisnNumber>,
    peer: Option<SocketAddr>,
    since: Option<DateTime<Utc>>,
    last_error: Option<String>,
    pub open: usize,
    pub window: usize,
    pub queued: usize,
    pub queue: usize,
    pub calls: usize,
}

impl Link {
    /// Every configured link. Without a view, each is down.
    pub fn all(config: &Config, view: Option<&View>) -> Vec<Self> {
        let statuses = view.map(View::links).unwrap_or_default();
        let describe = |link: &LinkConfig| {
            let load = view.map(|view| view.node.link_load(&link.name)).unwrap_or_default();
            let status = statuses.iter().find(|status| status.name == link.name);
            Self::new(link, status, load, view.map_or(0, |view| view.node.calls_on(&link.name)))
        };
        config.links.iter().map(describe).collect()
    }

    /// False for the links of a stopped gateway, of which nothing is known.
    pub fn is_down(&self) -> bool {
        !self.up && self.since.is_some()
    }

    pub fn describe_outage(&self) -> String {
        let error = self.last_error.as_deref().unwrap_or("no connection has been made");
        format!("Link {} is down: {error}.", self.name)
    }

    fn new(config: &LinkConfig, status: Option<&LinkStatus>, load: LinkLoad, calls: usize) -> Self {
        Self {
            name: config.name.clone(),
            up: status.is_some_and(|status| status.up),
            transport: config.tunnel.transport.as_str(),
            routes: config.routes.clone(),
            peer: status.and_then(|status| status.peer),
            since: status.map(|status| status.since),
            last_error: status.and_then(|status| status.last_error.clone()),
            open: load.open,
            window: config.window,
            queued: load.queued,
            queue: config.queue,
            calls,
        }
    }
}

/// The links, and the counts or why the node is not serving.
pub async fn levels(control: &Control) -> (Vec<Link>, Result<Counts, String>) {
    let config = control.config();
    match control.read(move |view| (Link::all(&config, Some(view)), Counts::of(view.node))).await {
        Ok((links, counts)) => (links, Ok(counts)),
        Err(unavailable) => (Link::all(&control.config(), None), Err(unavailable.cause)),
    }
}

/// In a task of its own, so that a survey which outlasts one caller is ready for the next.
pub async fn fault_summary(control: &Control) -> Option<Summary> {
    let control = control.clone();
    let survey = tokio::spawn(async move { faults::survey(&control).await });
    let survey = tokio::time::timeout(SURVEY_PATIENCE, survey).await.ok()?.ok()?.ok()?;
    Some(survey.summary.clone())
}

pub async fn links(State(control): Gateway) -> Json<Vec<Link>> {
    Json(levels(&control).await.0)
}

pub async fn status(State(control): Gateway, Extension(role): Extension<Role>) -> Json<Status> {
    let cluster = match tokio::time::timeout(CLUSTER_PATIENCE, control.store().cluster()).await {
        Ok(cluster) => cluster.transpose().map_err(|error| error.to_string()),
        Err(_) => Err("etcd does not answer".into()),
    };
    let (links, counts) = levels(&control).await;
    let faults = if counts.is_ok() { fault_summary(&control).await } else { None };
    let config = control.config();
    Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        role,
        node: config.node.number,
        domain: config.sip.domain.clone(),
        home: config.node.home.clone(),
        started: *STARTED,
        now: Utc::now().trunc_subsecs(3),
        serving: counts.is_ok(),
        cause: counts.as_ref().err().cloned(),
        counts: counts.ok(),
        faults,
        traffic: Traffic::read(&control),
        calls: control.calls().summary(),
        links,
        cluster_error: cluster.as_ref().err().cloned(),
        cluster: cluster.ok().flatten(),
        alerts: control.store().alerts(),
        log_lines_dropped: crate::log::dropped_lines(),
    })
}
