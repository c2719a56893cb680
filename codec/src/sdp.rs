//! Session descriptions (RFC 8866), as a party to offer and answer (RFC 3264) passes them on.
//!
//! `sdp-types` reads and writes them. A [`Description`] says what one end of a call can do. A
//! [`Session`] fits such descriptions into one dialog, whose origin and order of streams are fixed.

use std::sync::Arc;

use sdp_types::{Attribute, Media};

/// The Content-Type of a description.
pub const CONTENT_TYPE: &str = "application/sdp";

const MAX_STREAMS: usize = 16;
/// RTP payload types from here on mean what their `rtpmap` says (RFC 3551, section 6).
const FIRST_DYNAMIC: u8 = 96;
const SENDRECV: Direction = Direction { sends: true, receives: true };
const DIRECTIONS: [(&str, Direction); 4] = [
    ("sendrecv", SENDRECV),
    ("sendonly", Direction { sends: true, receives: false }),
    ("recvonly", Direction { sends: false, receives: true }),
    ("inactive", Direction { sends: false, receives: false }),
];

/// Which ways media may flow, for the end that is described (RFC 3264, section 5.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Direction {
    sends: bool,
    receives: bool,
}

impl Default for Direction {
    fn default() -> Self {
        SENDRECV
    }
}

impl Direction {
    /// Whether an offer with this direction puts the other end on hold (section 8.4).
    pub fn holds(self) -> bool {
        !self.receives
    }

    fn named(attribute: &Attribute) -> Option<Self> {
        DIRECTIONS.iter().find(|(name, _)| *name == attribute.attribute).map(|(_, it)| *it)
    }

    fn set(self, stream: &mut Media) {
        stream.attributes.retain(|attribute| Self::named(attribute).is_none());
        let name = DIRECTIONS.iter().filter(|(_, it)| *it == self).map(|(name, _)| name);
        stream.attributes.extend(name.map(Attribute::new));
    }
}

/// Why a body is not a description that can be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the SDP cannot be used: {0}")]
pub struct Unusable(String);

/// One session description. It is cheap to clone.
#[derive(Debug, Clone, PartialEq)]
pub struct Description(Arc<sdp_types::Session>);

impl Description {
    /// Reads a body.
    pub fn parse(body: &[u8]) -> Result<Self, Unusable> {
        // A name may be in another character set (6.10), and some senders end the body with a NUL.
        let text = String::from_utf8_lossy(body);
        let parsed = sdp_types::Session::parse(text.trim_end_matches('\0').trim_ascii().as_bytes());
        let this = Self(Arc::new(parsed.map_err(|error| Unusable(error.to_string()))?));
        if this.0.medias.len() > MAX_STREAMS {
            return Err(Unusable(format!("it has more than {MAX_STREAMS} streams")));
        }
        if this.streams().any(|stream| this.address(stream).is_none()) {
            return Err(Unusable("a stream has no connection address".into()));
        }
        if this.streams().any(|stream| formats(stream).next().is_none()) {
            return Err(Unusable("a stream has no format".into()));
        }
        Ok(this.with_every_format_named())
    }

    /// Some phones refuse a stream and leave its formats out, but one must be there (RFC 3264, 6).
    fn with_every_format_named(mut self) -> Self {
        let streams = Arc::make_mut(&mut self.0).medias.iter_mut();
        streams.filter(|it| formats(it).next().is_none()).for_each(|it| it.fmt = "0".into());
        self
    }

    /// A description with no streams.
    pub fn empty() -> Self {
        let nowhere = std::net::Ipv4Addr::UNSPECIFIED;
        let origin = sdp_types::Origin::with_ip_addr("0", 0, nowhere);
        let mut session = sdp_types::Session::new(origin, "-");
        session.connection = Some(sdp_types::Connection::from_ip_addr(nowhere));
        Self(Arc::new(session))
    }

    /// Whether any stream has a port.
    pub fn has_media(&self) -> bool {
        self.streams().next().is_some()
    }

    /// Whether an audio stream has a port.
    pub fn has_audio(&self) -> bool {
        self.streams().any(|stream| stream.media == "audio")
    }

    /// That of the first stream that has a port.
    pub fn direction(&self) -> Direction {
        self.streams().next().map_or(SENDRECV, |stream| self.direction_of(stream))
    }

    /// The same, with this direction for the first stream that has a port.
    #[must_use]
    pub fn with_direction(&self, direction: Direction) -> Self {
        let mut changed = self.clone();
        if self.direction() != direction {
            let streams = Arc::make_mut(&mut changed.0).medias.iter_mut();
            streams.filter(|it| it.port != 0).take(1).for_each(|it| direction.set(it));
        }
        changed
    }

    /// The same, with every stream refused (section 6).
    #[must_use]
    pub fn declined(&self) -> Self {
        Self::empty().arranged_as(self)
    }

    /// The same, without the lines in which a phone names its user (RFC 5379, 5.2).
    #[must_use]
    pub fn anonymous(mut self) -> Self {
        let session = Arc::make_mut(&mut self.0);
        (session.origin.username, session.session_name) = (None, "-".into());
        (session.session_description, session.uri, session.emails, session.phones) =
            Default::default();
        let is_named = |it: &Attribute| {
            it.attribute == "ssrc" && it.value.as_ref().is_some_and(|value| value.contains('@'))
        };
        session.medias.iter_mut().for_each(|stream| stream.attributes.retain(|it| !is_named(it)));
        self
    }

    /// Whether an end that was told this sends its media as `other` asks: to the same places, with
    /// the same keys, and in a format that `other` has.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let keys = |stream: &Media| values(stream, "crypto").map(String::from).collect::<Vec<_>>();
        self.has_media() == other.has_media()
            && self.streams().all(|ours| {
                other.streams().any(|theirs| {
                    (&ours.media, ours.port) == (&theirs.media, theirs.port)
                        && self.address(ours) == other.address(theirs)
                        && self.direction_of(ours) == other.direction_of(theirs)
                        && keys(theirs).iter().all(|key| keys(ours).contains(key))
                        && shares_codec(ours, theirs)
                })
            })
    }

    /// Whether the two have a codec in common.
    pub fn can_answer(&self, offer: &Self) -> bool {
        self.streams().any(|ours| offer.streams().any(|theirs| shares_codec(ours, theirs)))
    }

    /// This end's answer to `offer`: its streams in the offer's order, each with only the formats
    /// and directions that the offer allows (section 6.1).
    fn answering(&self, offer: &Self) -> Self {
        let mut answer = self.arranged_as(offer);
        let streams = &mut Arc::make_mut(&mut answer.0).medias;
        streams.truncate(offer.0.medias.len());
        for (ours, theirs) in streams.iter_mut().zip(&offer.0.medias) {
            if ours.port == 0 || theirs.port == 0 {
                *ours = refused(theirs);
                continue;
            }
            let (can, offered) = (self.direction_of(ours), offer.direction_of(theirs));
            let (sends, receives) = (can.sends && offered.receives, can.receives && offered.sends);
            if (Direction { sends, receives }) != can {
                Direction { sends, receives }.set(ours);
            }
            if shares_codec(ours, theirs) {
                keep_common_formats(ours, theirs);
            }
        }
        answer
    }

    /// The streams in the places that `model` has for them, and then any others (section 8).
    fn arranged_as(&self, model: &Self) -> Self {
        let mut arranged = self.clone();
        let session = Arc::make_mut(&mut arranged.0);
        let mut rest = std::mem::take(&mut session.medias);
        let places = model.0.medias.iter();
        let mut streams: Vec<_> = places
            .map(|place| {
                rest.iter().position(|it| it.media == place.media).map(|at| rest.remove(at))
            })
            .collect();
        // A stream of another kind takes over a free place, as when audio turns into fax (8.3.3).
        rest.retain(|stream| stream.port != 0);
        let mut rest = rest.into_iter();
        streams.iter_mut().filter(|it| it.is_none()).for_each(|free| *free = rest.next());
        let placed = streams.into_iter().zip(&model.0.medias);
        session.medias =
            placed.map(|(it, place)| it.unwrap_or_else(|| refused(place))).chain(rest).collect();
        // A refused stream needs a connection address too.
        if session.connection.is_none() && session.medias.iter().any(|it| it.connections.is_empty())
        {
            session.connection = Self::empty().0.connection.clone();
        }
        arranged
    }

    fn streams(&self) -> impl Iterator<Item = &Media> {
        self.0.medias.iter().filter(|stream| stream.port != 0)
    }

    fn address<'a>(&'a self, stream: &'a Media) -> Option<&'a str> {
        let connection = stream.connections.first().or(self.0.connection.as_ref())?;
        Some(&connection.connection_address)
    }

    fn direction_of(&self, stream: &Media) -> Direction {
        let attributes = stream.attributes.iter().chain(&self.0.attributes);
        attributes.filter_map(Direction::named).next().unwrap_or_default()
    }
}

fn refused(stream: &Media) -> Media {
    let fmt = stream.fmt.split_ascii_whitespace().next().unwrap_or_default().into();
    let (connections, bandwidths, attributes) = Default::default();
    Media { port: 0, num_ports: None, fmt, connections, bandwidths, attributes, ..stream.clone() }
}

fn values<'a>(stream: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    stream
        .attributes
        .iter()
        .filter(move |it| it.attribute == name)
        .filter_map(|it| it.value.as_deref())
}

/// Each format, and what it stands for: itself, or if it is dynamic, its encoding and clock rate.
fn formats(stream: &Media) -> impl Iterator<Item = (&str, String)> {
    stream.fmt.split_ascii_whitespace().take(64).map(|format| {
        let is_dynamic = format.parse().is_ok_and(|number: u8| number >= FIRST_DYNAMIC);
        let mut maps = values(stream, "rtpmap").filter_map(|map| map.split_once(' '));
        let map = maps.find(|(number, _)| is_dynamic && *number == format);
        let name = map.map_or(format, |(_, name)| name.trim()).split('/').take(2);
        (format, name.collect::<Vec<_>>().join("/").to_ascii_lowercase())
    })
}

fn shares_codec(one: &Media, other: &Media) -> bool {
    let theirs: Vec<_> = formats(other).map(|(_, name)| name).collect();
    let is_codec = |name: &str| !name.starts_with("telephone-event") && name != "13";
    one.media == other.media && formats(one).any(|(_, it)| is_codec(&it) && theirs.contains(&it))
}

fn keep_common_formats(ours: &mut Media, offered: &Media) {
    let theirs: Vec<_> = formats(offered).map(|(_, name)| name).collect();
    let common = formats(ours).filter(|(_, name)| theirs.contains(name));
    let kept: Vec<_> = common.map(|(format, _)| format.to_owned()).collect();
    ours.attributes.retain(|it| {
        let format = it.value.as_deref().and_then(|value| value.split(' ').next());
        !matches!(it.attribute.as_str(), "rtpmap" | "fmtp")
            || kept.iter().any(|kept| Some(kept.as_str()) == format)
    });
    ours.fmt = kept.join(" ");
}

/// Our side of one dialog's session. It keeps the origin of the first description that it sends,
/// and raises the version with each change (section 8).
#[derive(Debug, Clone, Default)]
pub struct Session {
    sent: Option<Description>,
    /// That of our latest offer. An answer says no more than the peer's offer allowed.
    direction: Direction,
}

impl Session {
    /// A session as [`sent`](Self::sent) and [`direction`](Self::direction) described it.
    pub fn resume(sent: Option<Description>, direction: Direction) -> Self {
        Self { sent, direction }
    }

    /// That of our latest offer.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// What the peer was last told.
    pub fn sent(&self) -> Option<&Description> {
        self.sent.as_ref()
    }

    /// The body that offers `description`.
    pub fn offer(&mut self, description: &Description) -> Vec<u8> {
        self.direction = description.direction();
        let arranged = self.sent.as_ref().map(|sent| description.arranged_as(sent));
        self.send(arranged.unwrap_or_else(|| description.clone()))
    }

    /// The body that answers `offer` with `description`.
    pub fn answer(&mut self, description: &Description, offer: &Description) -> Vec<u8> {
        self.send(description.answering(offer))
    }

    /// The offer for a peer that asks for one. It does not keep up a hold that was the peer's own.
    pub fn offer_again(&mut self) -> Vec<u8> {
        let latest = self.sent.clone().unwrap_or_else(Description::empty);
        self.send(latest.with_direction(self.direction))
    }

    /// The latest body, unchanged.
    pub fn repeat(&self) -> Option<Vec<u8>> {
        self.sent.as_ref().map(write)
    }

    /// Our offer was refused, so the session is as it was `before`. The version does not go back.
    pub fn roll_back(&mut self, before: &Self) {
        self.direction = before.direction;
        if let Some(description) = &before.sent {
            self.send(description.clone());
        }
    }

    fn send(&mut self, mut description: Description) -> Vec<u8> {
        if let Some(sent) = &self.sent {
            let session = Arc::make_mut(&mut description.0);
            session.origin = sent.0.origin.clone();
            if *session != *sent.0 {
                session.origin.sess_version = session.origin.sess_version.wrapping_add(1);
            }
        }
        write(self.sent.insert(description))
    }
}

fn write(description: &Description) -> Vec<u8> {
    let mut body = Vec::with_capacity(512);
    // Writing to a vector cannot fail.
    let _ = description.0.write(&mut body);
    body
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(host: u8, streams: &str) -> Description {
        let head = format!("v=0\no=a {host} 7 IN IP4 192.0.2.{host}\ns=-\nc=IN IP4 192.0.2.{host}");
        Description::parse(format!("{head}\nt=0 0\n{streams}\n").as_bytes()).unwrap()
    }

    fn text(body: Vec<u8>) -> String {
        String::from_utf8(body).unwrap().replace('\r', "")
    }

    #[test]
    fn an_answer_has_the_offers_streams_formats_and_direction() {
        let offer = described(
            1,
            "m=video 6 RTP/AVP 31\nm=audio 4 RTP/AVP 8 96\na=rtpmap:96 telephone-event/8000\na=sendonly",
        );
        let ours = described(
            2,
            "m=audio 8 RTP/AVP 0 8 97 101\na=rtpmap:97 opus/48000/2\na=rtpmap:101 telephone-event/8000",
        );
        let expected = "m=video 0 RTP/AVP 31\nm=audio 8 RTP/AVP 8 101\n\
                        a=rtpmap:101 telephone-event/8000\na=recvonly\n";
        let answer = text(Session::default().answer(&ours, &offer));
        assert!(answer.ends_with(expected), "{answer}");
    }

    #[test]
    fn a_dialog_keeps_its_origin_and_only_a_change_raises_the_version() {
        let mut session = Session::default();
        let (first, second) =
            (described(1, "m=audio 4 RTP/AVP 8"), described(2, "m=audio 6 RTP/AVP 8"));
        assert_eq!(session.offer(&first), session.offer(&first));
        let moved = text(session.offer(&second));
        assert!(moved.contains("o=a 1 8 IN IP4 192.0.2.1\n"), "{moved}");
        assert!(moved.contains("c=IN IP4 192.0.2.2\n"), "{moved}");
    }

    #[test]
    fn every_stream_that_we_write_has_a_format() {
        let offer = described(1, "m=video 0 RTP/AVP \nm=audio 4 RTP/AVP  8");
        let declined = text(Session::default().offer(&offer.declined()));
        assert!(declined.ends_with("m=video 0 RTP/AVP 0\nm=audio 0 RTP/AVP 8\n"), "{declined}");
        let none = b"v=0\no=- 1 1 IN IP4 a\ns=-\nc=IN IP4 a\nt=0 0\nm=audio 4 RTP/AVP \na=x";
        assert_eq!(Description::parse(none), Err(Unusable("a stream has no format".into())));
    }

    #[test]
    fn audio_may_turn_into_fax_in_the_same_place() {
        let mut session = Session::default();
        session.offer(&described(1, "m=audio 4 RTP/AVP 8"));
        let fax = text(session.offer(&described(1, "m=image 6 udptl t38")));
        assert!(fax.ends_with("t=0 0\nm=image 6 udptl t38\n"), "{fax}");
    }

    #[test]
    fn a_name_in_latin_1_or_a_closing_nul_spoils_nothing() {
        let body = b"v=0\no=- 1 1 IN IP4 a\ns=J\xf8rn\nc=IN IP4 a\nt=0 0\na=charset:ISO-8859-1\n\
                     m=audio 4 RTP/AVP 8\n\0";
        assert!(Description::parse(body).unwrap().has_audio());
    }

    #[test]
    fn what_is_no_description_is_refused() {
        for body in ["", "hello", "v=0\nm=audio x RTP/AVP 0", "v=0\nm=audio 4 RTP/AVP 0"] {
            assert!(Description::parse(body.as_bytes()).is_err(), "{body}");
        }
    }
}
