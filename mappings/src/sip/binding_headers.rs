//! The texts that a binding keeps of its REGISTER.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Contact, Register};
use crate::texts::Texts;

#[derive(Debug, Clone)]
pub(super) struct Headers(Texts<4>);

/// The same by name, as they are stored.
#[derive(Serialize, Deserialize)]
pub(super) struct Named<T: AsRef<str>> {
    /// Of the Contact, and then its parameters.
    pub uri: T,
    #[serde(default, skip_serializing_if = "is_empty")]
    pub params: T,
    pub call_id: T,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<T>,
}

impl Headers {
    pub fn of(request: &Register, contact: &Contact) -> Self {
        let (call_id, user_agent) = (&request.call_id, request.user_agent.as_ref());
        Named { uri: &contact.uri, params: &contact.params, call_id, user_agent }.into()
    }

    pub fn get(&self) -> Named<&str> {
        let [uri, params, call_id, user_agent] = self.0.get();
        Named { uri, params, call_id, user_agent: Some(user_agent).filter(|it| !it.is_empty()) }
    }

    pub fn with_uri(&self, uri: &str) -> Self {
        Named { uri, ..self.get() }.into()
    }
}

impl<T: AsRef<str>> From<Named<T>> for Headers {
    fn from(Named { uri, params, call_id, user_agent }: Named<T>) -> Self {
        let user_agent = user_agent.as_ref().map_or("", T::as_ref);
        Self(Texts::new([uri.as_ref(), params.as_ref(), call_id.as_ref(), user_agent]))
    }
}

impl Serialize for Headers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Headers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Named::<String>::deserialize(deserializer).map(Self::from)
    }
}

fn is_empty(text: &impl AsRef<str>) -> bool {
    text.as_ref().is_empty()
}
