//! Long lists of numbers, which any format would be slow to write and read one by one.

use std::fmt;
use std::ops::Deref;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pulp::bytemuck::{Pod, cast_slice, pod_read_unaligned};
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
        values::serialize(&self.0, serializer)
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
        Ok(Self(bytes.chunks_exact(size_of::<T>()).map(pod_read_unaligned).collect()))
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

/// For `#[serde(with)]`: packs a plain vector.
pub mod values {
    use super::*;

    pub fn serialize<T: Pod, S: Serializer>(values: &[T], serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = cast_slice(values);
        match serializer.is_human_readable() {
            true => serializer.serialize_str(&STANDARD.encode(bytes)),
            false => serializer.serialize_bytes(bytes),
        }
    }

    pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
        Ok(Packed::deserialize(deserializer)?.0)
    }
}

/// For `#[serde(with)]`: packs each of some tables, after its shape.
pub mod tables {
    use ndarray::Array2;

    use super::*;

    pub fn serialize<S: Serializer>(tables: &[Array2<f64>], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(tables.iter().map(|table| (table.dim(), Packed(table.flatten().to_vec()))))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Array2<f64>>, D::Error> {
        let tables = Vec::<((usize, usize), Packed<f64>)>::deserialize(deserializer)?.into_iter();
        tables.map(|(shape, values)| Array2::from_shape_vec(shape, values.0).map_err(Error::custom)).collect()
    }
}
