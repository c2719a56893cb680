//! Who sent a request: a phone by its digest, or a proxy, trunk or voicemail server by its address.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use sipinx_config::{Config, VoicemailConfig};
use sipinx_mappings::voicemail::is_our_tag;
use sipinx_mappings::{User, Users};

use super::names::Names;
use super::voicemail::Subscriptions;
use crate::sip::{
    Authenticator, Incoming, Method, Refusal, Request, Response, ResponseExt, Secret, StatusCode,
};

/// An admitted sender.
#[derive(Clone, Copy)]
pub(super) enum Sender<'a> {
    /// `asserted` if a trusted proxy speaks for the user.
    User {
        user: &'a User,
        asserted: bool,
    },
    Trunk,
    Voicemail(&'a VoicemailConfig),
}

/// The answer to a sender that is not admitted.
pub(super) struct Denied {
    pub response: Response,
    /// None if it was refused by its address, or by what a trusted proxy says of it.
    pub refusal: Option<Refusal>,
}

impl Denied {
    fn outright(request: &Request, status: StatusCode, cause: &str) -> Box<Self> {
        Box::new(Self {
            response: Response::to(request, status).with_warning(cause),
            refusal: None,
        })
    }
}

pub(super) struct Admission {
    authenticator: Authenticator,
    peers: Peers,
    pub subscriptions: Subscriptions,
}

/// Those who are known by their address.
struct Peers {
    trusted_proxies: Vec<IpNet>,
    trunks: Vec<IpNet>,
    /// `sip.trunk`, if it is an address. Its port counts: phones may share its host.
    media_gateway: Option<SocketAddr>,
    voicemail: Vec<VoicemailConfig>,
}

impl Peers {
    fn new(config: &Config) -> Self {
        Self {
            trusted_proxies: config.phones.trusted_proxies.clone(),
            trunks: config.phones.trunks.clone(),
            media_gateway: config.sip.trunk.as_ref().and_then(|at| at.to_string().parse().ok()),
            voicemail: config.voicemail.clone(),
        }
    }

    fn is_trunk(&self, source: SocketAddr) -> bool {
        let source = SocketAddr::new(source.ip().to_canonical(), source.port());
        self.media_gateway == Some(source) || lists(&self.trunks, source.ip())
    }
}

impl Admission {
    pub fn new(config: &Config) -> Self {
        let authenticator = Authenticator::from_config(&config.sip);
        Self { authenticator, peers: Peers::new(config), subscriptions: Subscriptions::default() }
    }

    pub fn reconfigure(&mut self, config: &Config) {
        self.authenticator.reload(&config.sip);
        self.peers = Peers::new(config);
    }

    pub fn admit<'a>(
        &'a mut self,
        incoming: &Incoming,
        users: &'a Users,
        names: &Names,
    ) -> Result<Sender<'a>, Box<Denied>> {
        let request = &incoming.request;
        let is_call = request.method() == Method::Invite;
        if matches!(request.method(), Method::Notify | Method::Publish) {
            return self.admit_voicemail(incoming, users).map(Sender::Voicemail);
        }
        if lists(&self.peers.trusted_proxies, incoming.source.ip()) {
            return match asserted_user(request, users, names) {
                Some(user) => Ok(Sender::User { user, asserted: true }),
                None if is_call => Ok(Sender::Trunk),
                None => Err(Denied::outright(
                    request,
                    StatusCode::NOT_FOUND,
                    "there is no such user here",
                )),
            };
        }
        // A feature code acts on the phone that dials it, so that phone has to prove who it is.
        let is_code = || request.uri().user().is_some_and(|user| user.starts_with(['*', '#']));
        if is_call && self.peers.is_trunk(incoming.source) && !is_code() {
            return Ok(Sender::Trunk);
        }
        let user = authenticate(&mut self.authenticator, incoming, |name| {
            user_named(users, name).map(|user| (user, secret_of(user)))
        })?;
        Ok(Sender::User { user, asserted: false })
    }

    /// A server must meet each condition that it has: its `allow`, and its `password`. In a
    /// subscription of ours, the dialog stands for the password.
    fn admit_voicemail(
        &mut self,
        incoming: &Incoming,
        users: &Users,
    ) -> Result<&VoicemailConfig, Box<Denied>> {
        let request = &incoming.request;
        let possible = self.peers.voicemail.iter().filter(|server| match server.allow.is_empty() {
            true => server.password.is_some(),
            false => lists(&server.allow, incoming.source.ip()),
        });
        if request.method() == Method::Notify
            && request.to().tag().is_some_and(is_our_tag)
            && possible.clone().next().is_some()
        {
            let server = possible.clone().find(|it| self.subscriptions.is_at(it, request));
            let status = StatusCode::CALL_DOES_NOT_EXIST;
            return server
                .ok_or_else(|| Denied::outright(request, status, "there is no such subscription"));
        }
        let goes_by = |server: &VoicemailConfig, name: &str| {
            server.name == name || server.number.as_str() == name
        };
        let from = request.from().uri.user().unwrap_or_default();
        let offers_digest = request.header("Authorization").is_some();
        let likeliest = possible
            .clone()
            .find(|server| goes_by(server, &from))
            .or_else(|| possible.clone().find(|server| server.password.is_some() == offers_digest))
            .or_else(|| possible.clone().next());
        match likeliest {
            None => {
                let cause = "no voicemail server is admitted from this address";
                Err(Denied::outright(request, StatusCode::FORBIDDEN, cause))
            }
            Some(server) if server.password.is_none() => Ok(server),
            // A phone answers the challenge too, and its right password is no guess.
            Some(_) => authenticate(&mut self.authenticator, incoming, |name| {
                let server = possible.clone().find(|server| goes_by(server, name));
                let password = server.and_then(|server| server.password.as_ref());
                match password {
                    Some(password) => Some((server, Secret::Password(password.expose()))),
                    None => user_named(users, name).map(|user| (None, secret_of(user))),
                }
            })?
            .ok_or_else(|| {
                let cause = "these are a phone's credentials, and not a voicemail server's";
                Denied::outright(request, StatusCode::FORBIDDEN, cause)
            }),
        }
    }
}

fn authenticate<'s, T>(
    authenticator: &mut Authenticator,
    incoming: &Incoming,
    find: impl FnMut(&str) -> Option<(T, Secret<'s>)>,
) -> Result<T, Box<Denied>> {
    authenticator.check(incoming, find).map_err(|refusal| {
        let response = authenticator.answer(incoming, &refusal);
        Box::new(Denied { response, refusal: Some(refusal) })
    })
}

/// The user who has this digest name. Some phones add the domain to it.
pub(super) fn user_named<'a>(users: &'a Users, name: &str) -> Option<&'a User> {
    users.by_auth_name(name).or_else(|| users.by_auth_name(name.split_once('@')?.0))
}

fn lists(networks: &[IpNet], address: IpAddr) -> bool {
    networks.iter().any(|network| network.contains(&address.to_canonical()))
}

fn secret_of(user: &User) -> Secret<'_> {
    match &user.password {
        Some(password) => Secret::Password(password.expose()),
        None => Secret::Digests {
            md5: user.ha1_md5.as_ref().map(|digest| digest.expose()),
            sha256: user.ha1_sha256.as_ref().map(|digest| digest.expose()),
        },
    }
}

/// The user whom a trusted proxy names: in P-Asserted-Identity (RFC 3325), or else in From.
fn asserted_user<'a>(request: &Request, users: &'a Users, names: &Names) -> Option<&'a User> {
    let user_at = |uri| {
        let by_number = names.number(&uri).and_then(|number| users.get(number));
        by_number.or_else(|| users.by_auth_name(&uri.user()?))
    };
    match request.header("P-Asserted-Identity") {
        Some(_) => request.addresses("P-Asserted-Identity").find_map(|it| user_at(it.uri)),
        None => user_at(request.from().uri),
    }
}
