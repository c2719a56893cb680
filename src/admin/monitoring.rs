//! `/healthz` for a load balancer, and `/metrics` for Prometheus.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use serde_json::{Value, json};

use super::ApiError;
use super::api::{Link, STARTED, fault_summary, levels};
use crate::faults::Cause;
use crate::gateway::Control;
use crate::store::AlertKind;

/// A loop that takes longer to answer is not serving phones either.
const HEALTH_PATIENCE: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// 200 only from a node that answers phones now. A link that is down does not count against it.
pub(super) async fn health(State(control): State<Control>) -> Result<Json<Value>, ApiError> {
    let stuck = |_| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the gateway does not answer");
    tokio::time::timeout(HEALTH_PATIENCE, control.read(|_| ())).await.map_err(stuck)??;
    Ok(Json(json!({ "serving": true })))
}

pub(super) async fn metrics(State(control): State<Control>) -> Result<impl IntoResponse, ApiError> {
    let (links, counts) = levels(&control).await;
    let mut registry = Registry::with_prefix("sipinx");
    let release = Info::new([("version", env!("CARGO_PKG_VERSION"))]);
    registry.register("build", "The release that is running", release);
    let help = "When the process started, in Unix time";
    registry.register("start_time_seconds", help, ConstGauge::new(STARTED.timestamp()));
    let help = "1 while this node answers phones and exchanges";
    registry.register("serving", help, ConstGauge::new(i64::from(counts.is_ok())));
    // A standby holds nothing, and zeros from it would read as a loss.
    for (name, help, count) in counts.iter().flat_map(|counts| counts.described()) {
        registry.register(name, help, ConstGauge::new(count));
    }
    register_links(&mut registry, &links);
    register_faults(&mut registry, &control).await;
    register_alerts(&mut registry, &control);
    let help = "Lines of the log that standard error did not take";
    registry.register("log_lines_dropped", help, ConstCounter::new(crate::log::dropped_lines()));
    let responses = Family::<[(&str, u16); 1], Counter>::default();
    for (status, count) in control.tap().sip_responses() {
        responses.get_or_create(&[("status", status)]).inc_by(count);
    }
    registry.register("sip_responses", "Final SIP responses sent, with repeats", responses);
    control.metrics().register(&mut registry);
    control.calls().register(&mut registry);
    let most = i64::try_from(control.config().calls.settings.max_calls).unwrap_or(i64::MAX);
    registry.register("calls_limit", "The most calls at once", ConstGauge::new(most));

    let mut text = String::new();
    encode(&mut text, &registry).map_err(ApiError::internal)?;
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], text))
}

fn register_alerts(registry: &mut Registry, control: &Control) {
    let (alerts, family) =
        (control.store().alerts(), Family::<[(&str, &str); 1], Gauge>::default());
    for kind in AlertKind::ALL {
        let stands = alerts.iter().any(|alert| alert.kind == kind);
        family.get_or_create(&[("kind", kind.as_str())]).set(stands.into());
    }
    registry.register("store_alert", "1 while the store has an alert of this kind", family);
}

/// Every cause has its series from the start, so that a rule sees the first rise.
async fn register_faults(registry: &mut Registry, control: &Control) {
    let (failures, totals) = (Family::<_, Counter>::default(), control.failures().totals());
    for cause in Cause::ALL {
        let total = totals.get(cause).copied().unwrap_or_default();
        failures.get_or_create(&[("cause", cause.id())]).inc_by(total);
    }
    registry.register("failures", "Refusals and other failures", failures);

    let Some(summary) = fault_summary(control).await else { return };
    let faults = Family::<_, Gauge>::default();
    for cause in Cause::ALL.iter().filter(|cause| !cause.is_routine() && **cause != Cause::Other) {
        let group = summary.causes.iter().find(|group| group.cause == *cause);
        let count = group.map_or(0, |group| group.count).try_into().unwrap_or(i64::MAX);
        faults.get_or_create(&[("cause", cause.id())]).set(count);
    }
    registry.register("faults", "Numbers that are affected now", faults);
}

fn register_links(registry: &mut Registry, links: &[Link]) {
    let mut register = |name, help, level: fn(&Link) -> usize| {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        for link in links {
            let label = link.name.to_string();
            family
                .get_or_create(&[("link", label)])
                .set(level(link).try_into().unwrap_or(i64::MAX));
        }
        registry.register(name, help, family);
    };
    register("link_up", "1 while the link carries signalling", |link| link.up.into());
    register("link_open_transactions", "Places taken in the link's window", |link| link.open);
    register("link_window", "Places in the link's window", |link| link.window);
    register("link_queue_depth", "Operations that wait for the window", |link| link.queued);
    register("link_queue_limit", "The most operations that may wait", |link| link.queue);
    register("link_calls", "Calls on the link", |link| link.calls);
}
