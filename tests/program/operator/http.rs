//! A plain HTTP client, which holds every answer to the OpenAPI description.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::LazyLock;

use serde_json::Value;
use sipinx::lab::PATIENCE;

use super::TOKEN;
use crate::support::Gateway;

pub static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../src/admin/openapi.json")).unwrap()
});

pub struct Answer {
    /// 0 if the connection was closed without one.
    pub status: u16,
    pub body: String,
}

pub fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// `request` is a method and a path. `headers` are whole lines.
pub fn exchange(mut stream: impl Read + Write, request: &str, headers: &str, body: &str) -> Answer {
    let length = match headers.contains("Content-Length") {
        true => String::new(),
        false => format!("Content-Length: {}\r\n", body.len()),
    };
    let text = format!("{request} HTTP/1.1\r\nConnection: close\r\n{length}{headers}\r\n{body}");
    // A refusal may come, and the connection close, before all is sent.
    stream.write_all(text.as_bytes()).ok();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).ok();
    let answer = String::from_utf8(answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
    let status = head.split(' ').nth(1).map_or(0, |status| status.parse().unwrap());
    Answer { status, body: body.into() }
}

pub fn bearing(token: &str) -> String {
    format!("Authorization: Bearer {token}\r\nContent-Type: application/json\r\n")
}

pub fn ask(gateway: &Gateway, request: &str, body: &str) -> Answer {
    exchange(connect(gateway.admin), request, &bearing(TOKEN), body)
}

/// The JSON of an answer that must have `status`, and the shape that is described for it.
#[track_caller]
pub fn api(gateway: &Gateway, request: &str, body: &str, status: u16) -> Value {
    let answer = ask(gateway, &request.replacen(' ', " /api/v1", 1), body);
    assert_eq!(answer.status, status, "{request}: {}", answer.body);
    let (method, path) = request.split('?').next().unwrap().split_once(' ').unwrap();
    let is_number = |part: &str| part.starts_with(|c: char| c.is_ascii_digit());
    let path: Vec<_> =
        path.split('/').map(|it| if is_number(it) { "{number}" } else { it }).collect();
    let operation = &DESCRIPTION["paths"][format!("/api/v1{}", path.join("/"))];
    let responses = &operation[method.to_lowercase()]["responses"];
    let general = responses.get("default").filter(|_| status >= 400);
    let described = responses.get(status.to_string()).or(general).expect("no such response");
    if status == 204 {
        return Value::Null;
    }
    let json = serde_json::from_str(&answer.body).unwrap();
    conform(&json, &resolve(described)["content"]["application/json"]["schema"], request);
    json
}

fn resolve(item: &Value) -> &Value {
    item["$ref"].as_str().map_or(item, |target| DESCRIPTION.pointer(&target[1..]).unwrap())
}

/// Stricter than JSON Schema in one way: a field that is not described fails.
fn conform(value: &Value, schema: &Value, place: &str) {
    let schema = resolve(schema);
    if let Some(or_null) = schema["anyOf"].get(0) {
        return if value.is_null() {
        } else {
            conform(value, or_null, place)
        };
    }
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    let kinds = &schema["type"];
    assert!(*kinds == kind || kinds[0] == kind || kinds[1] == kind, "{place}: {value} in {schema}");
    assert!(schema["enum"].as_array().is_none_or(|all| all.contains(value)), "{place}: {value}");
    for item in value.as_array().into_iter().flatten() {
        conform(item, &schema["items"], place);
    }
    for (key, field) in value.as_object().into_iter().flatten() {
        conform(field, &schema["properties"][key], &format!("{place} .{key}"));
    }
    for key in schema["required"].as_array().into_iter().flatten() {
        assert!(value.get(key.as_str().unwrap()).is_some(), "{place} lacks {key}");
    }
}
