//! The running gateway's side of `sipinx trace`.

use std::io;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Query, State};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use sipinx_mappings::{LinkName, PisnNumber};

use super::{ApiError, Caller, Routes};
use crate::gateway::Control;
use crate::trace::{Filter, Follower, Format, Writer};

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
    let messages = if wish.recent {
        stream::iter(history.into_iter().map(Ok)).left_stream()
    } else {
        // The filter learns which of the connections that are open now are about the number.
        history.iter().for_each(|record| _ = filter.admits(record));
        let next = async |mut follower: Follower| Some((follower.next().await?, follower));
        stream::unfold(follower, next).right_stream()
    };
    let heading = stream::iter([io::Result::Ok(writer.heading())]);
    let rest = messages.filter_map(move |message| {
        std::future::ready(match message {
            Ok(record) => filter.admits(&record).then(|| writer.message(&record)),
            Err(missed) => Some(Ok(writer.missed(missed))),
        })
    });
    Ok(Body::from_stream(heading.chain(rest)))
}
