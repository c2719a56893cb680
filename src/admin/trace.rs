//! The running gateway's side of `sipinx trace`.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Query, State};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use sipinx_mappings::{LinkName, PisnNumber};
use tokio::time::{Instant, timeout_at};

use super::api::calls_of;
use super::{ApiError, Caller, Routes};
use crate::gateway::Control;
use crate::trace::{Filter, Follower, Format, Record, Writer};

/// A trace by number asks the gateway for the number's calls no more often than this.
const GATHERING: Duration = Duration::from_millis(100);
const MOST_PASSED: usize = 4096;

pub(super) fn routes() -> Routes {
    Routes::default().get("/local/trace", trace)
}

#[derive(Deserialize)]
struct Wish {
    format: Format,
    number: Option<PisnNumber>,
    link: Option<String>,
    /// What is in memory, rather than what comes next.
    recent: bool,
    secrets: bool,
}

async fn trace(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
    Query(wish): Query<Wish>,
) -> Result<Body, ApiError> {
    let config = control.config();
    let link = wish.link.as_deref().map(LinkName::new);
    if let Some(link) = link.as_ref().filter(|it| config.links.iter().all(|link| link.name != **it))
    {
        return Err(ApiError::not_found(format!("there is no link {:?}", link.as_str())));
    }
    if wish.secrets {
        caller.audit(
            "traced with secrets shown",
            wish.number.as_ref().map_or("all", PisnNumber::as_str),
        );
    }
    let mut filter = Filter::new(&config, wish.number, link);
    let mut writer = Writer::new(wish.format, wish.secrets).map_err(ApiError::internal)?;

    let (history, follower) = control.tap().follow();
    if let Some(number) = wish.number {
        filter.set_calls(&calls_of(&control, number).await);
    }
    // A trace that follows needs this too: the filter learns which open connections to admit.
    let history: Vec<_> = history.into_iter().filter(|record| filter.admits(record)).collect();
    let messages = if wish.recent {
        stream::iter(history.into_iter().map(Ok)).left_stream()
    } else {
        let passed = VecDeque::new();
        let live = Live { control, number: wish.number, follower, filter, passed };
        let next = async |mut live: Live| Some((stream::iter(live.next().await?), live));
        stream::unfold(live, next).flatten().right_stream()
    };
    let heading = stream::iter([io::Result::Ok(writer.heading())]);
    let rest = messages.map(move |message| match message {
        Ok(record) => writer.message(&record),
        Err(missed) => Ok(writer.missed(missed)),
    });
    Ok(Body::from_stream(heading.chain(rest)))
}

/// A trace that follows the gateway.
struct Live {
    control: Control,
    number: Option<PisnNumber>,
    follower: Follower,
    filter: Filter,
    /// The latest messages that were not admitted. Their call may yet come to the number.
    passed: VecDeque<Arc<Record>>,
}

impl Live {
    /// The next messages to show, and the gaps between them.
    async fn next(&mut self) -> Option<Vec<Result<Arc<Record>, u64>>> {
        let (mut batch, mut shown) = (vec![self.follower.next().await?], Vec::new());
        if let Some(number) = self.number {
            let until = Instant::now() + GATHERING;
            while Instant::now() < until
                && let Ok(Some(next)) = timeout_at(until, self.follower.next()).await
            {
                batch.push(next);
            }
            if self.filter.set_calls(&calls_of(&self.control, number).await) {
                shown.extend(self.filter.reconsider(&mut self.passed).into_iter().map(Ok));
            }
        }
        for message in batch {
            match message {
                Ok(record) if !self.filter.admits(&record) => self.passed.push_back(record),
                message => shown.push(message),
            }
        }
        self.passed.drain(..self.passed.len().saturating_sub(MOST_PASSED));
        Some(shown)
    }
}
