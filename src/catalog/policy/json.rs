//! A strict reader for a policy's JSON. It refuses an object with a duplicate name, since one of the two
//! values would be lost.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

pub(super) enum Json {
    /// A string, number or boolean. A policy may write the last two with or without quotes.
    Text(String),
    List(Vec<Json>),
    Object(BTreeMap<String, Json>),
}

impl Json {
    pub fn parse(text: &str) -> Result<Self, String> {
        serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|error| format!("it is not valid JSON: {error}"))
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The items of a list. Any other value counts as a list of one, as everywhere in a policy.
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// The strings of a list that is not empty. `what` names the element in the error.
    pub fn texts(&self, what: &str) -> Result<Vec<&str>, String> {
        let texts: Option<Vec<_>> = self.items().iter().map(Self::text).collect();
        texts
            .filter(|texts| !texts.is_empty())
            .ok_or_else(|| format!("{what} must be a string or a list of some"))
    }

    pub fn object(&self, what: &str) -> Result<&BTreeMap<String, Self>, String> {
        if let Self::Object(fields) = self {
            Ok(fields)
        } else {
            Err(format!("{what} must be a JSON object"))
        }
    }

    /// The object's fields in the order of `names`. Any other field is an error.
    pub fn fields<const N: usize>(&self, what: &str, names: [&str; N]) -> Result<[Option<&Self>; N], String> {
        let fields = self.object(what)?;
        match fields.keys().find(|name| !names.contains(&name.as_str())) {
            Some(unknown) => Err(format!("{what} can't have {unknown:?}, only {}", names.join(", "))),
            None => Ok(names.map(|name| fields.get(name))),
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

macro_rules! as_text {
    ($($method:ident: $kind:ty),*) => {$(
        fn $method<E>(self, value: $kind) -> Result<Json, E> {
            Ok(Json::Text(value.to_string()))
        }
    )*};
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Json;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a value other than null")
    }

    as_text!(visit_str: &str, visit_bool: bool, visit_u64: u64, visit_i64: i64, visit_f64: f64);

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Json::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Json, A::Error> {
        let mut fields = BTreeMap::<String, Json>::new();
        while let Some(name) = entries.next_key::<String>()? {
            if fields.contains_key(&name) {
                return Err(A::Error::custom(format_args!("{name:?} comes twice")));
            }
            fields.insert(name, entries.next_value()?);
        }
        Ok(Json::Object(fields))
    }
}
