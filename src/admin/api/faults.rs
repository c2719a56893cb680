//! Who is affected now: the [findings](super::findings) of every number that may have a fault.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Query, State};
use serde::Serialize;
use sipinx_mappings::mailbox::{Delivery, MailboxView};
use sipinx_mappings::{Node, PisnNumber};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::columns::{self, Column, Columns, must_be_one_of};
use super::page::{Page, ROWS_PER_TURN, Wanted, bad_request};
use super::story::{Scene, Story};
use super::{Answer, Gateway, findings};
use crate::faults::Cause;
use crate::gateway::{Control, Unavailable};

/// A survey that took longer than this is used again, for [`REUSE`] times as long as it took. So
/// however many consoles are open, surveys take a twentieth of the signalling thread at most.
const SHORT_SURVEY: Duration = Duration::from_millis(20);
const REUSE: u32 = 19;
/// How many of each cause's numbers the summary names.
const EXAMPLES: usize = 8;
/// Until then, a NOTIFY that puts a lamp out and gets no answer has left no failure: 64 × T1.
const NOTIFY_TIMEOUT_SECONDS: u64 = 32;

/// The latest survey that is worth using again, and until when. Held while one is being made.
static LATEST: Mutex<Option<(Arc<Survey>, Instant)>> = Mutex::const_new(None);

/// One reason why one number is not served.
#[derive(Clone, Serialize)]
pub struct Fault {
    number: PisnNumber,
    name: Option<Arc<str>>,
    cause: Cause,
    title: &'static str,
    text: Arc<str>,
    #[serde(skip)]
    is_user: bool,
}

impl Columns for Fault {
    const SORTS: &[(&str, Column<Self>)] = &[
        ("name", |fault| columns::text(fault.name.as_deref())),
        ("cause", |fault| columns::count(fault.cause as u8)),
    ];
}

pub struct Survey {
    /// In number order.
    faults: Vec<Fault>,
    pub summary: Summary,
}

#[derive(Clone, Serialize)]
pub struct Summary {
    /// The numbers with at least one fault.
    pub numbers: usize,
    pub causes: Vec<Group>,
}

#[derive(Clone, Serialize)]
pub struct Group {
    pub cause: Cause,
    title: &'static str,
    pub count: usize,
    examples: Vec<Fault>,
}

impl Summary {
    fn of(faults: &[Fault]) -> Self {
        let mut groups = BTreeMap::new();
        // Users first, since anyone can give a fault to numbers that are nobody's.
        let of = |is_user| faults.iter().filter(move |fault| fault.is_user == is_user);
        for fault @ &Fault { cause, title, .. } in of(true).chain(of(false)) {
            let empty = || Group { cause, title, count: 0, examples: Vec::new() };
            let group = groups.entry(cause).or_insert_with(empty);
            group.count += 1;
            if group.examples.len() < EXAMPLES {
                group.examples.push(fault.clone());
            }
        }
        let numbers = faults.chunk_by(|a, b| a.number == b.number).count();
        Self { numbers, causes: groups.into_values().collect() }
    }
}

pub async fn survey(control: &Control) -> Result<Arc<Survey>, Unavailable> {
    let mut latest = LATEST.lock().await;
    if let Some((survey, _)) = latest.as_ref().filter(|(_, until)| Instant::now() < *until) {
        return Ok(survey.clone());
    }
    *latest = None;
    let mut surveyor = Surveyor { control, busy: Duration::ZERO };
    let suspects = surveyor.suspects().await?;
    let faults = surveyor.faults_of(&suspects).await?;
    let survey = Arc::new(Survey { summary: Summary::of(&faults), faults });
    if surveyor.busy > SHORT_SURVEY {
        *latest = Some((survey.clone(), Instant::now() + surveyor.busy * REUSE));
    }
    Ok(survey)
}

/// The next rows of a table: each one's number, and whether it may have a fault.
type Walk = fn(&Node, Option<PisnNumber>) -> Vec<(PisnNumber, bool)>;

struct Surveyor<'a> {
    control: &'a Control,
    /// The signalling thread's time so far.
    busy: Duration,
}

impl Surveyor<'_> {
    /// In order. A user who has never had a phone or a message is no suspect.
    async fn suspects(&mut self) -> Result<Vec<PisnNumber>, Unavailable> {
        let mailboxes: Walk = |node, after| {
            let is_stuck = |delivery| matches!(delivery, Delivery::Pending | Delivery::Refused);
            let rows = node.mailboxes(after).take(ROWS_PER_TURN);
            let is_suspect = |it: &MailboxView| {
                it.waiting
                    || is_stuck(it.delivery)
                    || it.holdings.iter().any(|held| held.age_seconds <= NOTIFY_TIMEOUT_SECONDS)
            };
            rows.map(|it| (it.number, is_suspect(&it))).collect()
        };
        let locked: Walk = |node, after| {
            let rows = node.wrong_pins(after).take(ROWS_PER_TURN);
            rows.map(|it| (it.number, it.locked_seconds.is_some())).collect()
        };
        let homeless: Walk = |node, after| {
            node.visitors(after).take(ROWS_PER_TURN).map(|(it, has_home)| (it, !has_home)).collect()
        };
        let visitors: Walk = |node, after| {
            node.visitors(after).take(ROWS_PER_TURN).map(|(it, _)| (it, true)).collect()
        };
        let registrations: Walk = |node, after| {
            node.registrations(after).take(ROWS_PER_TURN).map(|it| (it.number, true)).collect()
        };
        let mut suspects = self.control.failures().numbers();
        suspects.push(self.control.config().node.number);
        let is_cut = self.turn(|scene| scene.links_down().next().is_some()).await?;
        let of_phones: &[Walk] = if is_cut { &[visitors, registrations] } else { &[homeless] };
        for walk in [mailboxes, locked].iter().chain(of_phones).copied() {
            let mut after = None;
            loop {
                let rows = self.turn(move |scene| walk(scene.node, after)).await?;
                suspects.extend(rows.iter().filter(|row| row.1).map(|row| row.0));
                let Some((last, _)) = rows.last() else { break };
                after = Some(*last);
            }
        }
        suspects.sort_unstable();
        suspects.dedup();
        Ok(suspects)
    }

    async fn faults_of(&mut self, suspects: &[PisnNumber]) -> Result<Vec<Fault>, Unavailable> {
        let (config, mut faults) = (self.control.config(), Vec::new());
        // All the users behind a link that is down share one text.
        let mut texts = HashSet::<Arc<str>>::new();
        for numbers in suspects.chunks(ROWS_PER_TURN).map(<[_]>::to_vec) {
            let read = move |scene: &Scene| -> Vec<_> {
                numbers.into_iter().map(|number| Story::read(scene, number)).collect()
            };
            for story in self.turn(read).await? {
                let own = (story.number == config.node.number).then_some("This node");
                let name = story.user.as_ref().and_then(|user| user.name.as_deref());
                let (name, is_user) = (name.or(own).map(Arc::from), story.user.is_some());
                for (cause, text) in findings::of(&story, &config.node).faults() {
                    let text = texts.get(&*text).cloned().unwrap_or_else(|| text.into());
                    texts.insert(text.clone());
                    let (number, name, title) = (story.number, name.clone(), cause.title());
                    faults.push(Fault { number, name, cause, title, text, is_user });
                }
            }
        }
        Ok(faults)
    }

    async fn turn<R: Send + 'static>(
        &mut self,
        look: impl FnOnce(&Scene) -> R + Send + 'static,
    ) -> Result<R, Unavailable> {
        let timed = |scene: &Scene| {
            let began = Instant::now();
            (look(scene), began.elapsed())
        };
        let (seen, took) = Scene::read(self.control, timed).await?;
        self.busy += took;
        Ok(seen)
    }
}

pub async fn list(
    State(control): Gateway,
    Query(wanted): Query<Wanted>,
) -> Answer<Json<Page<Fault>>> {
    let (limit, order, search) = (wanted.limit()?, wanted.order::<Fault>()?, wanted.search());
    let cause = wanted.filter.as_deref().filter(|name| !name.is_empty());
    let ids = || Cause::ALL.iter().map(|cause| cause.id());
    if cause.is_some_and(|cause| !ids().any(|id| id == cause)) {
        return Err(bad_request(must_be_one_of("filter", ids())));
    }
    let survey = survey(&control).await?;
    let mut matching = survey.faults.iter().filter(|fault| {
        let texts = [fault.name.as_deref(), Some(fault.title), Some(&fault.text)];
        wanted.after.is_none_or(|after| fault.number > after)
            && cause.is_none_or(|cause| fault.cause.id() == cause)
            && (search.number(fault.number) || texts.into_iter().any(|text| search.text(text)))
    });
    if let Some(order) = order {
        let mut all: Vec<_> = matching.collect();
        all.sort_by_cached_key(|fault| order.rank(fault.number, fault));
        return wanted.slice(all.iter().copied().cloned(), all.len()).map(Json);
    }
    let mut items: Vec<_> = matching.by_ref().take(limit).cloned().collect();
    // `after` is a number, so a page ends with all the faults of its last.
    let (last, mut rest) = (items.last().map(|fault| fault.number), matching.peekable());
    items.extend(std::iter::from_fn(|| rest.next_if(|it| Some(it.number) == last)).cloned());
    Ok(Json(Page { items, next: rest.peek().and(last), total: None }))
}
