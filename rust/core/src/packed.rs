//! Long lists of numbers, which JSON would make several times longer and slow to read.

use std::fmt;
use std::ops::Deref;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const _: () = assert!(cfg!(target_endian = "little"), "stored numbers have their low bytes first");

/// Serialised as their bytes, which a format of text holds in base 64.
#[derive(Clone, Debug, Default, Hash, PartialEq)]
pub struct Packed<T>(pub Vec<T>);

impl<T> Deref for Packed<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Pod> Serialize for Packed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = cast_slice(&self.0);
        match serializer.is_human_readable() {
            true => serializer.serialize_str(&STANDARD.encode(bytes)),
            false => serializer.serialize_bytes(bytes),
        }
    }
}

impl<T: Pod> Visitor<'_> for Packed<T> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("the bytes of a whole number of values")
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Self, E> {
        if !bytes.len().is_multiple_of(size_of::<T>()) {
            return Err(E::invalid_length(bytes.len(), &self));
        }
        let mut values = vec![T::zeroed(); bytes.len() / size_of::<T>()];
        cast_slice_mut(&mut values).copy_from_slice(bytes);
        Ok(Self(values))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self, E> {
        self.visit_bytes(&STANDARD.decode(text).map_err(E::custom)?)
    }
}

impl<'de, T: Pod> Deserialize<'de> for Packed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.is_human_readable() {
            true => deserializer.deserialize_str(Self(Vec::new())),
            false => deserializer.deserialize_bytes(Self(Vec::new())),
        }
    }
}
