//! Answers as JSON. The writer is small because it must do what general ones do not: integers of any size
//! as plain numbers, and `null` for what is not finite.

use std::fmt::Write;

use serde_json::Value;

use crate::error::{Error, Result};
use crate::matrix::Matrix;
use crate::number::{Number, Repr, is_small_integer};

/// The version of every stored format: JSON answers, and through them pickles.
pub const FORMAT_VERSION: u32 = 1;

pub(crate) trait ToJson {
    fn write(&self, out: &mut String);
}

/// A JSON object under construction.
pub(crate) struct Object(String);

impl Object {
    pub fn new() -> Self {
        Self(String::with_capacity(256))
    }

    /// An object that users may store, which says what it is and in which version.
    pub fn stored(kind: &str) -> Self {
        Self::new().field("format_version", u64::from(FORMAT_VERSION)).field("kind", kind)
    }

    pub fn field(mut self, name: &str, value: impl ToJson) -> Self {
        self.0.extend([if self.0.is_empty() { "\"" } else { ",\"" }, name, "\":"]);
        value.write(&mut self.0);
        self
    }

    pub fn finish(mut self) -> String {
        self.0.insert(0, '{');
        self.0 + "}"
    }
}

impl ToJson for Object {
    fn write(&self, out: &mut String) {
        out.extend(["{", &self.0, "}"]);
    }
}

impl ToJson for f64 {
    fn write(&self, out: &mut String) {
        let mut buffer = ryu::Buffer::new();
        out.push_str(if self.is_finite() { buffer.format_finite(*self) } else { "null" });
    }
}

macro_rules! as_displayed {
    ($($type:ty),*) => {$(
        impl ToJson for $type {
            fn write(&self, out: &mut String) {
                write!(out, "{self}").ok();
            }
        }
    )*};
}
as_displayed!(bool, u64, usize, i8);

impl ToJson for str {
    fn write(&self, out: &mut String) {
        write!(out, "{}", Value::from(self)).ok();
    }
}

impl ToJson for String {
    fn write(&self, out: &mut String) {
        self.as_str().write(out);
    }
}

/// Whole numbers have all their digits and no decimal point.
impl ToJson for Number {
    fn write(&self, out: &mut String) {
        match &self.0 {
            Repr::Float(value) if is_small_integer(*value) => {
                out.push_str(itoa::Buffer::new().format(*value as i64))
            }
            Repr::Exact(value) if value.is_int() => out.push_str(&value.to_string()),
            _ => self.to_f64().write(out),
        }
    }
}

impl<T: ToJson + ?Sized> ToJson for &T {
    fn write(&self, out: &mut String) {
        (**self).write(out);
    }
}

impl<T: ToJson> ToJson for Option<T> {
    fn write(&self, out: &mut String) {
        match self {
            Some(value) => value.write(out),
            None => out.push_str("null"),
        }
    }
}

/// An array from any iterator.
pub(crate) struct List<I>(pub I);

impl<I: IntoIterator<Item: ToJson> + Clone> ToJson for List<I> {
    fn write(&self, out: &mut String) {
        out.push('[');
        for (index, item) in self.0.clone().into_iter().enumerate() {
            if index > 0 {
                out.push(',');
            }
            item.write(out);
        }
        out.push(']');
    }
}

/// One row of a matrix, as an array.
pub(crate) fn row(matrix: &Matrix, row: usize) -> impl ToJson {
    List((0..matrix.columns()).map(move |column| matrix.at(row, column)))
}

/// A stored object that is being read back.
pub(crate) struct Stored(Value);

impl Stored {
    pub fn parse(text: &str, kind: &str) -> Result<Self> {
        let value: Value = serde_json::from_str(text)
            .map_err(|e| Error::format(format!("not a saved {kind} answer: {e}")))?;
        match value["format_version"].as_u64() {
            Some(version) if version > FORMAT_VERSION.into() => Err(Error::format(format!(
                "format version {version} needs a newer release; this one reads up to {FORMAT_VERSION}"
            ))),
            Some(1..) if value["kind"] == kind => Ok(Self(value)),
            _ => Err(Error::format(format!(
                "not a saved {kind} answer: its format_version or kind is missing or wrong"
            ))),
        }
    }

    /// A field that must be there.
    pub fn get<'a, T>(&'a self, name: &str, read: impl FnOnce(&'a Value) -> Option<T>) -> Result<T> {
        self.0
            .get(name)
            .and_then(read)
            .ok_or_else(|| Error::format(format!("the saved answer has no valid field {name:?}")))
    }

    /// A field that may be `null` or missing, as it is in the answer of a run that was given up on.
    pub fn optional<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>> {
        (!self.0[name].is_null()).then(|| self.get(name, read)).transpose()
    }

    /// A number, or what `null` stands for in this field.
    pub fn number(&self, name: &str, null: f64) -> Result<f64> {
        self.get(name, |value| value.as_f64().or(value.is_null().then_some(null)))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0[name].as_str()
    }
}
