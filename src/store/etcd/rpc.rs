//! The calls of etcd's v3 API that sipinx makes, with the fields that it uses.
//!
//! They are declared here because generating them from etcd's `.proto` files needs `protoc`.
//! Protobuf skips a field that it does not know, so a newer etcd may send more.

use prost::{Message, Oneof};

/// A request, and the gRPC method that takes it.
pub(super) trait Method: Message + Clone + 'static {
    const PATH: &str;
    type Response: Message + Default + 'static;
}

macro_rules! methods {
    ($($path:literal: $request:ty => $response:ty,)*) => {$(
        impl Method for $request {
            const PATH: &str = concat!("/etcdserverpb.", $path);
            type Response = $response;
        }
    )*};
}

methods! {
    "Auth/Authenticate": Authenticate => Token,
    "KV/Compact": Compact => (),
    "KV/Range": Range => RangeResponse,
    "KV/Txn": Txn => TxnResponse,
    "Lease/LeaseGrant": LeaseGrant => LeaseResponse,
    "Lease/LeaseKeepAlive": LeaseKeepAlive => LeaseResponse,
    "Lease/LeaseRevoke": LeaseRevoke => (),
    "Watch/Watch": WatchRequest => WatchResponse,
}

/// The first key after all that begin with `prefix`, which ends in a slash.
pub(super) fn end_of(prefix: &str) -> String {
    format!("{}0", prefix.trim_end_matches('/'))
}

#[derive(Clone, Message)]
#[prost(skip_debug)]
pub(super) struct Authenticate {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(string, tag = 2)]
    pub password: String,
}

impl std::fmt::Debug for Authenticate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "authenticate {}", self.name)
    }
}

#[derive(Message)]
pub(super) struct Token {
    #[prost(string, tag = 2)]
    pub token: String,
}

#[derive(Clone, Message)]
pub(super) struct Compact {
    #[prost(int64, tag = 1)]
    pub revision: i64,
}

#[derive(Message)]
pub(super) struct KeyValue {
    #[prost(bytes, tag = 1)]
    pub key: Vec<u8>,
    #[prost(bytes, tag = 5)]
    pub value: Vec<u8>,
    #[prost(int64, tag = 6)]
    pub lease: i64,
}

/// The keys from `key` up to, but without, `end`; with no `end`, that one key.
#[derive(Clone, Message)]
pub(super) struct Range {
    #[prost(string, tag = 1)]
    pub key: String,
    #[prost(string, tag = 2)]
    pub end: String,
    /// 0 for none. A deletion has this message's first two fields, and must leave it so.
    #[prost(int64, tag = 3)]
    pub limit: i64,
}

impl Range {
    pub fn key(key: String) -> Self {
        Self::between(key, String::new())
    }

    pub fn between(key: String, end: String) -> Self {
        Self { key, end, limit: 0 }
    }

    pub fn prefix(prefix: String) -> Self {
        let end = end_of(&prefix);
        Self::between(prefix, end)
    }
}

#[derive(Message)]
pub(super) struct RangeResponse {
    #[prost(message, required, tag = 1)]
    pub header: ResponseHeader,
    #[prost(message, repeated, tag = 2)]
    pub pairs: Vec<KeyValue>,
    #[prost(bool, tag = 3)]
    pub more: bool,
}

#[derive(Message)]
pub(super) struct ResponseHeader {
    #[prost(int64, tag = 3)]
    pub revision: i64,
}

#[derive(Clone, Message)]
pub(super) struct Txn {
    #[prost(message, repeated, tag = 1)]
    pub when: Vec<Compare>,
    #[prost(message, repeated, tag = 2)]
    pub then: Vec<Operation>,
}

#[derive(Message)]
pub(super) struct TxnResponse {
    #[prost(bool, tag = 2)]
    pub succeeded: bool,
}

/// A test for equality, which is what etcd makes when field 1 is left out.
#[derive(Clone, Message)]
pub(super) struct Compare {
    #[prost(int32, tag = 2)]
    target: i32,
    #[prost(string, tag = 3)]
    key: String,
    #[prost(int64, optional, tag = 5)]
    create_revision: Option<i64>,
    #[prost(int64, optional, tag = 8)]
    lease: Option<i64>,
}

impl Compare {
    const CREATE: i32 = 1;
    const LEASE: i32 = 4;

    pub fn is_absent(key: String) -> Self {
        Self { target: Self::CREATE, key, create_revision: Some(0), lease: None }
    }

    pub fn has_lease(key: String, lease: i64) -> Self {
        Self { target: Self::LEASE, key, create_revision: None, lease: Some(lease) }
    }
}

#[derive(Clone, Message)]
pub(super) struct Operation {
    #[prost(oneof = "Action", tags = "2, 3")]
    action: Option<Action>,
}

impl Operation {
    pub fn put(key: String, value: impl Into<Vec<u8>>) -> Self {
        Self::put_leased(key, value, 0)
    }

    pub fn put_leased(key: String, value: impl Into<Vec<u8>>, lease: i64) -> Self {
        Self { action: Some(Action::Put(Put { key, value: value.into(), lease })) }
    }

    pub fn delete(range: Range) -> Self {
        Self { action: Some(Action::Delete(range)) }
    }
}

#[derive(Clone, Oneof)]
enum Action {
    #[prost(message, tag = 2)]
    Put(Put),
    #[prost(message, tag = 3)]
    Delete(Range),
}

#[derive(Clone, Message)]
struct Put {
    #[prost(string, tag = 1)]
    key: String,
    #[prost(bytes, tag = 2)]
    value: Vec<u8>,
    #[prost(int64, tag = 3)]
    lease: i64,
}

#[derive(Clone, Message)]
pub(super) struct LeaseGrant {
    #[prost(int64, tag = 1)]
    pub seconds: i64,
}

#[derive(Clone, Message)]
pub(super) struct LeaseKeepAlive {
    #[prost(int64, tag = 1)]
    pub id: i64,
}

#[derive(Clone, Message)]
pub(super) struct LeaseRevoke {
    #[prost(int64, tag = 1)]
    pub id: i64,
}

#[derive(Message)]
pub(super) struct LeaseResponse {
    #[prost(int64, tag = 2)]
    pub id: i64,
    /// 0 or less if etcd no longer knows the lease.
    #[prost(int64, tag = 3)]
    pub seconds: i64,
}

#[derive(Clone, Message)]
pub(super) struct WatchRequest {
    #[prost(message, required, tag = 1)]
    pub create: WatchCreate,
}

#[derive(Clone, Message)]
pub(super) struct WatchCreate {
    #[prost(string, tag = 1)]
    pub key: String,
    #[prost(string, tag = 2)]
    pub end: String,
    #[prost(int64, tag = 3)]
    pub start_revision: i64,
}

#[derive(Message)]
pub(super) struct WatchResponse {
    #[prost(bool, tag = 4)]
    pub canceled: bool,
    #[prost(message, repeated, tag = 11)]
    pub events: Vec<Event>,
}

#[derive(Message)]
pub(super) struct Event {
    /// The event's type, which is 0 for a put and 1 for a deletion.
    #[prost(bool, tag = 1)]
    pub deleted: bool,
    #[prost(message, required, tag = 2)]
    pub pair: KeyValue,
}
