//! Checks who sent a request (RFC 3261 section 22.4).

use sipinx_config::{DigestAlgorithm, SipConfig};
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use super::guessing::{Claimant, Guesses};
use super::nonce::Nonces;
use super::{Algorithm, Fields, Proof, Secret};
use crate::sip::{Incoming, Method, Request, Response, ResponseExt, StatusCode, Uri, quoted};

/// Characters that are kept of a name or a realm.
const MAX_QUOTED: usize = 64;

/// Wrong passwords that are looked at in one request.
const MAX_WRONG: usize = 2;

/// Why credentials were not accepted. Those that hold text quote the sender's realm or name.
#[derive(Debug)]
pub enum Refusal {
    Absent,
    Realm(Box<str>),
    Malformed(&'static str),
    Algorithm,
    Stale,
    Replayed,
    AnotherCall,
    UnknownName(Box<str>),
    NoDigest(Box<str>, Algorithm),
    WrongPassword(Box<str>),
    Guessing { wait_seconds: u64 },
}

impl Refusal {
    /// Whether the sender gave back a nonce that was sent to its address.
    pub fn proves_address(&self) -> bool {
        use Refusal::*;
        matches!(self, UnknownName(_) | NoDigest(..) | WrongPassword(_) | Guessing { .. })
    }

    /// Of several in one request, the weightiest is answered: what is wrong with a password before
    /// what a new challenge would mend, and that before credentials that cannot be used at all.
    fn weight(&self) -> u8 {
        match self {
            Refusal::Absent => 0,
            Refusal::Realm(_) => 1,
            Refusal::Malformed(_) | Refusal::Algorithm => 2,
            Refusal::Stale | Refusal::Replayed | Refusal::AnotherCall => 3,
            _ => 4,
        }
    }
}

fn excerpt(text: &str) -> Box<str> {
    text.chars().take(MAX_QUOTED).collect()
}

/// The server's side of digest authentication, for one realm.
pub struct Authenticator {
    realm: String,
    algorithms: Vec<Algorithm>,
    nonces: Nonces,
    guesses: Guesses,
}

impl Authenticator {
    /// Challenges are offered in the order of `algorithms`, and no others are accepted.
    pub fn new(realm: &str, algorithms: &[Algorithm]) -> Authenticator {
        let now = Instant::now();
        Authenticator {
            realm: realm.to_owned(),
            algorithms: algorithms.to_vec(),
            nonces: Nonces::new(now),
            guesses: Guesses::new(now),
        }
    }

    pub fn from_config(sip: &SipConfig) -> Authenticator {
        Authenticator::new(&sip.domain, &algorithms(sip))
    }

    /// Nonces stay good, and guessers stay slowed.
    pub fn reload(&mut self, sip: &SipConfig) {
        (self.realm, self.algorithms) = (sip.domain.clone(), algorithms(sip));
    }

    /// Whoever `find` knows by the digest name, if the request proves their secret. Some phones
    /// keep their old credentials beside the new, so each is tried.
    pub fn check<'s, T>(
        &mut self,
        incoming: &Incoming,
        mut find: impl FnMut(&str) -> Option<(T, Secret<'s>)>,
    ) -> Result<T, Refusal> {
        let now = Instant::now();
        let offered = incoming.request.headers("Authorization").filter_map(Fields::parse);
        let (mut outcome, mut wrong) = (Err(Refusal::Absent), Vec::new());
        // Some phones send an empty response before they have been challenged.
        for fields in offered.filter(|fields| fields.response.is_some()) {
            let claimant =
                self.guesses.claimant(incoming, fields.username.as_deref().unwrap_or(""));
            match self.check_one(incoming, &fields, &claimant, &mut find, now) {
                Ok(user) => {
                    // Whoever knows this name's password is not guessing it.
                    wrong.retain(|other| *other != claimant);
                    self.guesses.on_right(&claimant);
                    outcome = Ok(user);
                }
                Err(refusal) => {
                    if matches!(refusal, Refusal::UnknownName(_) | Refusal::WrongPassword(_)) {
                        wrong.push(claimant);
                    }
                    if outcome.as_ref().is_err_and(|other| refusal.weight() > other.weight()) {
                        outcome = Err(refusal);
                    }
                }
            }
            if outcome.is_ok() || wrong.len() >= MAX_WRONG {
                break;
            }
        }
        wrong.iter().for_each(|claimant| self.guesses.on_wrong(claimant, now));
        outcome
    }

    fn check_one<'s, T>(
        &mut self,
        incoming: &Incoming,
        fields: &Fields,
        claimant: &Claimant,
        find: impl FnOnce(&str) -> Option<(T, Secret<'s>)>,
        now: Instant,
    ) -> Result<T, Refusal> {
        let request = &incoming.request;
        if fields.realm.as_deref() != Some(&self.realm) {
            return Err(Refusal::Realm(excerpt(fields.realm.as_deref().unwrap_or_default())));
        }
        let name = fields.username.as_deref().ok_or(Refusal::Malformed("has no username"))?;
        let (proof, count) = self.read_proof(fields, request.method_name())?;

        // The nonce comes first. It shows that the source is not forged, so nobody can run up
        // another's failures; and without it no password is looked at, so none can be tried.
        let source = incoming.source;
        let nonce = self.nonces.recognise(proof.nonce, source.ip(), now).ok_or(Refusal::Stale)?;
        if self.nonces.is_spent(nonce, count) {
            return Err(Refusal::Replayed);
        }
        if is_for_another_call(&proof, request) {
            return Err(Refusal::AnotherCall);
        }
        if let Some(delay) = self.guesses.delay(claimant, now) {
            return Err(Refusal::Guessing { wait_seconds: delay.as_secs() + 1 });
        }

        // An unknown name costs the same work as a known one.
        let (user, secret) = find(name).unzip();
        let secret = secret.unwrap_or(Secret::Password(""));
        let digest = secret.digest(proof.algorithm, name, &self.realm);
        let expected = proof.response(digest.as_deref().unwrap_or_default());
        let given = fields.response.unwrap_or_default().to_ascii_lowercase();
        let matches = bool::from(expected.as_bytes().ct_eq(given.as_bytes()));
        match (user, digest) {
            (Some(user), Some(_)) if matches => {
                self.nonces.spend(nonce, count, now);
                Ok(user)
            }
            (None, _) => Err(Refusal::UnknownName(excerpt(name))),
            // No password was looked at, and the phone's may well be right.
            (_, None) => Err(Refusal::NoDigest(excerpt(name), proof.algorithm)),
            _ => Err(Refusal::WrongPassword(excerpt(name))),
        }
    }

    /// With the nonce count.
    fn read_proof<'a>(
        &self,
        fields: &'a Fields,
        method: &'a str,
    ) -> Result<(Proof<'a>, u32), Refusal> {
        let algorithm = Algorithm::named(fields.algorithm)
            .filter(|algorithm| self.algorithms.contains(algorithm))
            .ok_or(Refusal::Algorithm)?;
        let nonce = fields.nonce.ok_or(Refusal::Malformed("has no nonce"))?;
        let uri = fields.uri.as_deref().ok_or(Refusal::Malformed("has no uri"))?;
        let (protection, count) = match (fields.qop, fields.nc, fields.cnonce) {
            // With no count to tell a replay by, the nonce is good for one request.
            (None, ..) => (None, 0),
            (Some(qop), ..) if !qop.eq_ignore_ascii_case("auth") => {
                return Err(Refusal::Malformed("has a qop that was not offered"));
            }
            (Some(qop), Some(nc), Some(cnonce)) => {
                let count = u32::from_str_radix(nc, 16)
                    .map_err(|_| Refusal::Malformed("has an nc that is not hexadecimal"))?;
                (Some([nc, cnonce, qop]), count)
            }
            _ => return Err(Refusal::Malformed("has qop without nc and cnonce")),
        };
        Ok((Proof { algorithm, method, uri, nonce, protection }, count))
    }

    /// What to give to [`Stack::reply`](crate::sip::Stack::reply). An unknown name gets the same
    /// answer as a wrong password.
    pub fn answer(&mut self, incoming: &Incoming, refusal: &Refusal) -> Response {
        let (request, now) = (&incoming.request, Instant::now());
        let (cause, stale) = match refusal {
            Refusal::Malformed(fault) => {
                let cause = format_args!("the Authorization header {fault}");
                return Response::to(request, StatusCode::BAD_REQUEST).with_warning(cause);
            }
            Refusal::Guessing { wait_seconds } => {
                return Response::to(request, StatusCode::SERVICE_UNAVAILABLE)
                    .with("Retry-After", wait_seconds + fastrand::u64(..10))
                    .with_warning("too many wrong passwords have come from this address");
            }
            Refusal::Absent => (None, ""),
            Refusal::Algorithm => (Some("the digest algorithm was not offered"), ""),
            Refusal::Realm(_) => (Some("the credentials are for another realm"), ""),
            Refusal::UnknownName(_) | Refusal::NoDigest(..) | Refusal::WrongPassword(_) => {
                (Some("the name or the password is wrong"), "")
            }
            Refusal::Stale => (Some("the nonce is stale"), ", stale=true"),
            Refusal::Replayed => (Some("the nonce count has been used"), ", stale=true"),
            Refusal::AnotherCall => {
                (Some("the credentials are for a call to another number"), ", stale=true")
            }
        };
        let (realm, nonce) = (quoted(&self.realm), self.nonces.issue(incoming.source.ip(), now));
        let mut response = Response::to(request, StatusCode::UNAUTHORIZED);
        let md5_alone = self.algorithms.contains(&Algorithm::Md5) && knows_only_md5(request);
        let offered = self.algorithms.iter().filter(|it| !md5_alone || **it == Algorithm::Md5);
        for algorithm in offered.map(|algorithm| algorithm.as_str()) {
            response.add(
                "WWW-Authenticate",
                format_args!(
                    "Digest realm={realm}, nonce=\"{nonce}\", qop=\"auth\", algorithm={algorithm}{stale}"
                ),
            );
        }
        match cause {
            Some(cause) => response.with_warning(cause),
            None => response,
        }
    }
}

/// A phone that follows our 302 signs the new INVITE too, so whoever it calls holds unused
/// credentials. Only the user part is compared: proxies rewrite the rest, and some clients sign
/// no more than the server's address.
fn is_for_another_call(proof: &Proof, request: &Request) -> bool {
    let signed = || Uri::parse(proof.uri)?.user();
    request.method() == Method::Invite
        && signed().is_some_and(|user| Some(user) != request.uri().user())
}

/// baresip 1.0 gives up at a challenge that it cannot meet, even when MD5 is offered before it.
fn knows_only_md5(request: &Request) -> bool {
    request.header("User-Agent").is_some_and(|agent| agent.starts_with("baresip"))
}

fn algorithms(sip: &SipConfig) -> Vec<Algorithm> {
    let algorithms = sip.digest.iter().map(|algorithm| match algorithm {
        DigestAlgorithm::Md5 => Algorithm::Md5,
        DigestAlgorithm::Sha256 => Algorithm::Sha256,
    });
    algorithms.collect()
}
