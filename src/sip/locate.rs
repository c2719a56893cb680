//! Finds the servers behind a URI (RFC 3263): NAPTR, then SRV, then addresses.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::rdata::SRV;
use hickory_resolver::proto::rr::{RData, RecordType};
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use super::transport::default_port;
use super::{Transport, Uri};
use crate::sip::UriExt;

/// The most addresses that one request is tried at.
const MAX_HOPS: usize = 8;
/// For each of the three steps, so that one which meets silence leaves time for the next.
const STEP_TIMEOUT: Duration = Duration::from_secs(5);
/// How much longer a step waits for its other queries once one has found something.
const GRACE: Duration = Duration::from_secs(2);

/// Each transport with its NAPTR service and its SRV prefix, in our order of preference.
const SERVICES: [(Transport, &str, &str); 3] = [
    (Transport::Udp, "SIP+D2U", "_sip._udp"),
    (Transport::Tcp, "SIP+D2T", "_sip._tcp"),
    (Transport::Tls, "SIPS+D2T", "_sips._tcp"),
];

/// One place to try a request at.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Hop {
    pub transport: Transport,
    pub remote: SocketAddr,
    /// The address of ours that the peer knows, if it has spoken to us.
    pub local: Option<SocketAddr>,
    /// What a certificate must say: the URI's host, not what DNS made of it (RFC 5922 section 4).
    pub name: Option<String>,
}

impl Hop {
    pub fn new(transport: Transport, remote: SocketAddr) -> Hop {
        Hop { transport, remote, local: None, name: None }
    }

    /// Where a URI leads, if that needs no DNS.
    pub fn literal(uri: &Uri) -> Option<Hop> {
        let transport = uri.transport().unwrap_or(Transport::Udp);
        let port = uri.port.unwrap_or(default_port(transport));
        Some(Hop::new(transport, SocketAddr::new(uri.ip()?, port)))
    }
}

/// A [`Locator`] that is made when the first name needs it, on another thread. Clones share it.
#[derive(Clone)]
pub(super) struct LazyLocator {
    name_servers: Arc<[SocketAddr]>,
    locator: Arc<OnceCell<Locator>>,
}

impl LazyLocator {
    pub fn new(name_servers: &[SocketAddr]) -> Self {
        Self { name_servers: name_servers.into(), locator: Arc::default() }
    }

    /// After an error, the next name tries again.
    pub async fn locate(&self, uri: &str) -> anyhow::Result<Vec<Hop>> {
        let name_servers = self.name_servers.clone();
        let make = || async { spawn_blocking(move || Locator::new(&name_servers)).await? };
        Ok(self.locator.get_or_try_init(make).await?.locate(uri).await)
    }
}

pub(super) struct Locator(TokioResolver);

impl Locator {
    /// Blocks: it reads `/etc/hosts`, and without `name_servers`, `/etc/resolv.conf`.
    pub fn new(name_servers: &[SocketAddr]) -> anyhow::Result<Locator> {
        let builder = if name_servers.is_empty() {
            TokioResolver::builder_tokio()?
        } else {
            let servers = name_servers.iter().map(|address| {
                let mut server = NameServerConfig::udp_and_tcp(address.ip());
                server.connections.iter_mut().for_each(|way| way.port = address.port());
                server
            });
            let config = ResolverConfig::from_name_servers(servers.collect());
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        Ok(Locator(builder.build()?))
    }

    /// The hops to try, in order. None, if the name is unknown or DNS is silent.
    pub async fn locate(&self, uri: &str) -> Vec<Hop> {
        let Some(uri) = Uri::parse(uri).filter(Uri::is_sip) else { return Vec::new() };
        self.hops(&uri).await
    }

    async fn hops(&self, uri: &Uri<'_>) -> Vec<Hop> {
        let mut servers = if uri.port.is_none() { self.servers(uri).await } else { Vec::new() };
        if servers.is_empty() {
            let transport = uri.transport().unwrap_or(Transport::Udp);
            let port = uri.port.unwrap_or(default_port(transport));
            servers.push((transport, uri.host.to_owned(), port));
        }
        // A target of "." says that there is no such service (RFC 2782).
        let targets = servers.iter().filter(|(_, host, _)| host != ".");
        let queries = targets.flat_map(|it| [(it, RecordType::AAAA), (it, RecordType::A)]);
        let queries =
            queries.map(|((transport, host, port), kind)| ((transport, port), host.as_str(), kind));
        let answers = self.ask(queries.collect()).await.into_iter();
        let hops = answers.filter_map(|((transport, port), data)| {
            let hop = Hop::new(*transport, SocketAddr::new(data.ip_addr()?, *port));
            Some(Hop { name: Some(uri.host.to_owned()), ..hop })
        });
        hops.take(MAX_HOPS).collect()
    }

    /// The targets of the first service that has SRV records (sections 4.1 and 4.2).
    async fn servers(&self, uri: &Uri<'_>) -> Vec<(Transport, String, u16)> {
        let wanted = uri.transport();
        let mut services = if wanted.is_none() { self.offered(uri.host).await } else { Vec::new() };
        if services.is_empty() {
            let usable = SERVICES.iter().filter(|(it, ..)| wanted.is_none_or(|only| only == *it));
            services.extend(usable.map(|(it, _, prefix)| (*it, format!("{prefix}.{}", uri.host))));
        }
        let queries = services.iter().map(|service| (service, service.1.as_str(), RecordType::SRV));
        let answers = self.ask(queries.collect()).await;
        let Some(&(first, _)) = answers.first() else { return Vec::new() };
        let records = answers.into_iter().filter_map(|(service, data)| match data {
            RData::SRV(record) if service == first => Some(record),
            _ => None,
        });
        let server = |record: &SRV| (first.0, record.target.to_ascii(), record.port);
        in_order(records.collect()).iter().take(MAX_HOPS).map(server).collect()
    }

    /// The SRV names that the domain's NAPTR records offer, best first.
    async fn offered(&self, domain: &str) -> Vec<(Transport, String)> {
        let mut offers = Vec::new();
        for ((), data) in self.ask(vec![((), domain, RecordType::NAPTR)]).await {
            if let RData::NAPTR(record) = data
                && record.flags.eq_ignore_ascii_case(b"s")
                && let Some((transport, ..)) = SERVICES.iter().find(|(_, service, _)| {
                    record.services.eq_ignore_ascii_case(service.as_bytes())
                })
            {
                let rank = (record.order, record.preference);
                offers.push((rank, (*transport, record.replacement.to_ascii())));
            }
        }
        offers.sort_by_key(|(rank, _)| *rank);
        offers.into_iter().map(|(_, offer)| offer).collect()
    }

    /// Sends the queries together, and returns the records that came in time, in the order of the
    /// queries and each with its query's label.
    async fn ask<L: Copy>(&self, queries: Vec<(L, &str, RecordType)>) -> Vec<(L, RData)> {
        let mut asking = FuturesUnordered::new();
        for (place, (label, name, kind)) in queries.into_iter().enumerate() {
            asking.push(async move { (place, label, self.records(name, kind).await) });
        }
        let (mut found, mut deadline) = (Vec::new(), Instant::now() + STEP_TIMEOUT);
        while let Ok(Some((place, label, records))) = timeout_at(deadline, asking.next()).await {
            if !records.is_empty() {
                deadline = deadline.min(Instant::now() + GRACE);
            }
            found.extend(records.into_iter().map(|data| (place, label, data)));
        }
        found.sort_by_key(|(place, ..)| *place);
        found.into_iter().map(|(_, label, data)| (label, data)).collect()
    }

    async fn records(&self, name: &str, kind: RecordType) -> Vec<RData> {
        let Ok(lookup) = self.0.lookup(name, kind).await else { return Vec::new() };
        let records = lookup.answers().iter().filter(|record| record.record_type() == kind);
        records.map(|record| record.data.clone()).collect()
    }
}

/// By priority, and within one by a draw in which each record's chance is its weight (RFC 2782).
fn in_order(records: Vec<SRV>) -> Vec<SRV> {
    // A race of exponential waits is won in proportion to their rates.
    let draw = |record: SRV| (-fastrand::f64().ln() / (f64::from(record.weight) + 0.01), record);
    let mut drawn: Vec<_> = records.into_iter().map(draw).collect();
    drawn.sort_by(|(a_wait, a), (b_wait, b)| {
        a.priority.cmp(&b.priority).then(a_wait.total_cmp(b_wait))
    });
    drawn.into_iter().map(|(_, record)| record).collect()
}
