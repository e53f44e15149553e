//! How numbers appear in JSON: whole numbers with all their digits, and `null` for what a double cannot hold.

use serde::de::DeserializeOwned;
use serde::ser::Error as _;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::call::error::{Error, Result};
use crate::call::options::Method;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::{Number, Repr, is_small_integer};
use crate::numeric::wide::Wide;

/// The version of every stored format: JSON answers, and through them pickles.
pub const FORMAT_VERSION: u32 = 1;

/// What a stored object is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Header {
    format_version: u32,
    kind: &'static str,
}

impl Header {
    pub const fn new(kind: &'static str) -> Self {
        Self { format_version: FORMAT_VERSION, kind }
    }
}

pub fn to_string(answer: &impl Serialize) -> String {
    // Only a map with keys that are not text can fail, and no answer has one.
    serde_json::to_string(answer).unwrap_or_default()
}

/// Reads a stored object of this kind, from this or an earlier format version.
pub fn from_str<T: DeserializeOwned>(text: &str, kind: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Given {
        format_version: u64,
        kind: String,
    }
    let refuse = |why: &dyn std::fmt::Display| Error::format(format!("not a saved {kind} answer: {why}"));
    let given: Given = serde_json::from_str(text).map_err(|error| refuse(&error))?;
    match given.format_version {
        version if version > FORMAT_VERSION.into() => Err(Error::format(format!(
            "format version {version} needs a newer release; this one reads up to {FORMAT_VERSION}"
        ))),
        1.. if given.kind == kind => serde_json::from_str(text).map_err(|error| refuse(&error)),
        _ => Err(refuse(&"its format_version or kind is wrong")),
    }
}

/// Integers past 64 bits need `serde_json`.
impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Repr::Float(value) if is_small_integer(*value) => serializer.serialize_i64(*value as i64),
            Repr::Exact(value) if value.is_int() => match i64::try_from(value.numerator()) {
                Ok(small) => serializer.serialize_i64(small),
                Err(_) => {
                    RawValue::from_string(value.to_string()).map_err(S::Error::custom)?.serialize(serializer)
                }
            },
            _ => serializer.serialize_f64(self.to_f64()),
        }
    }
}

impl Serialize for Wide {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Some(self.to_f64()).filter(|value| value.is_normal() || self.is_zero()).serialize(serializer)
    }
}

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// A list of rows. A complex entry is `[re, im]`.
impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.rows()).map(|row| Row(self, row)))
    }
}

pub struct Row<'a>(&'a Matrix, usize);

impl<'a> Row<'a> {
    pub fn first(matrix: &'a Matrix) -> Self {
        Self(matrix, 0)
    }
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(matrix, row) = *self;
        let places = row * matrix.columns()..(row + 1) * matrix.columns();
        match matrix.imaginary() {
            Some(imaginary) => serializer.collect_seq(places.map(|k| [matrix.values()[k], imaginary[k]])),
            None => serializer.collect_seq((0..matrix.columns()).map(|column| matrix.at(row, column))),
        }
    }
}

/// A matrix of one row, as a list of numbers.
pub fn vector<S: Serializer>(point: &Matrix, serializer: S) -> Result<S::Ok, S::Error> {
    Row(point, 0).serialize(serializer)
}

pub fn optional_vector<S: Serializer>(point: &Option<Matrix>, serializer: S) -> Result<S::Ok, S::Error> {
    point.as_ref().map(|point| Row(point, 0)).serialize(serializer)
}

/// A matrix whose entries are measured, so that a whole one is still written as a double.
pub fn doubles<S: Serializer>(matrix: &Matrix, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(matrix.values().chunks(matrix.columns().max(1)))
}
