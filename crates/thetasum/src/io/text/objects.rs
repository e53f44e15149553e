//! JSON objects: the tables that pandas writes, and objects with several arrays.

use std::collections::HashMap;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::scanner::{Scanner, Spacing};
use super::times::{is_epoch, is_time};
use super::titles::{is_expression, names_index, refuse_complex_parts};
use super::{brackets, in_place};
use crate::call::error::{Error, Result};
use crate::io::request::{Request, checked_size, quoted};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::memory;

/// Objects in objects are searched for arrays to this depth.
const MOST_DEPTH: usize = 32;
/// What is kept of each field while a table is read, with room for the lists to grow.
const FIELD_BYTES: f64 = 200.0;

/// The fields in the order of the text, each with the text of its value.
struct Object<'a>(Vec<(String, &'a str)>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some((key, value)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((key, value.get()));
        }
        Ok(self)
    }
}

impl<'a> Object<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|field| field.0 == key).map(|field| field.1)
    }

    fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|field| field.0.as_str())
    }

    /// Whether it has fields, and none is a list or an object.
    fn is_flat(&self) -> bool {
        !self.0.is_empty() && self.0.iter().all(|field| !field.1.starts_with(['[', '{']))
    }

    /// Lists the arrays at any depth, under names such as `lattice.basis`.
    fn collect_arrays(&self, prefix: &str, depth: usize, arrays: &mut Vec<(String, &'a str)>) {
        /// A longer name is of no use on a command line, and each array would hold a copy of it.
        const MOST_NAME_BYTES: usize = 256;
        for (key, value) in self.0.iter().filter(|(key, _)| prefix.len() + key.len() <= MOST_NAME_BYTES) {
            if value.starts_with('[') {
                arrays.push((format!("{prefix}{key}"), value));
            } else if let Some(inner) = Self::parse(value).filter(|_| depth < MOST_DEPTH) {
                inner.collect_arrays(&format!("{prefix}{key}."), depth + 1, arrays);
            }
        }
    }
}

/// How much some keys look like the index of a table, and not like the names of its columns.
#[derive(PartialEq, PartialOrd)]
enum Keys {
    Names,
    Integers,
    Times,
}

impl Keys {
    fn of(object: &Object<'_>) -> Self {
        if object.keys().all(|key| is_time(key) || key.parse().is_ok_and(|count: i64| is_epoch(count as f64)))
        {
            Self::Times
        } else if object.keys().all(|key| key.parse::<i64>().is_ok()) {
            Self::Integers
        } else {
            Self::Names
        }
    }
}

/// `None` unless the text is JSON with a table of objects in it, or with arrays to choose from.
pub fn parse(text: &str, request: Request<'_>) -> Option<Result<Matrix>> {
    let start = text.trim_start();
    if !start.strip_prefix('[').unwrap_or(start).trim_start().strip_prefix('{')?.trim_start().starts_with('"')
    {
        return None;
    } else if let Err(error) = memory::require(text.matches(':').count() as f64 * FIELD_BYTES, "the table") {
        return Some(Err(error));
    }
    let reader = Reader { text, request };
    let Some(object) = Object::parse(text) else {
        let lines = || serde_json::Deserializer::from_str(text).into_iter().collect::<Result<_, _>>().ok();
        let records = flat(serde_json::from_str(text).ok().or_else(lines)?)?;
        return Some(request.require_no_name().and_then(|()| reader.records(&records)));
    };
    if let Some(table) = request.name.is_none().then(|| reader.frame(&object)).flatten() {
        return Some(table);
    }
    let mut arrays = Vec::new();
    object.collect_arrays("", 0, &mut arrays);
    // Beside a single array, the grammar of brackets looks for a factor or a modulus.
    (arrays.len() > 1 || request.name.is_some()).then(|| {
        let names: Vec<&str> = arrays.iter().map(|array| array.0.as_str()).collect();
        reader.array(arrays[request.choose(&names)?].1)
    })
}

fn flat(objects: Vec<Object<'_>>) -> Option<Vec<Object<'_>>> {
    (!objects.is_empty() && objects.iter().all(Object::is_flat)).then_some(objects)
}

struct Reader<'a> {
    text: &'a str,
    request: Request<'a>,
}

impl Reader<'_> {
    /// Where a part of the text starts.
    fn offset(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.text.as_ptr().addr()
    }

    fn located(&self, part: &str, error: Error) -> Error {
        error.at(format_args!("line {}", self.text[..self.offset(part)].matches('\n').count() + 1))
    }

    fn array(&self, part: &str) -> Result<Matrix> {
        if let Some(records) = serde_json::from_str(part).ok().and_then(flat) {
            return self.records(&records);
        }
        let own = in_place(self.text, self.offset(part)..self.offset(part) + part.len());
        brackets::parse(&own, self.request.shape, self.request.decimals)
    }

    /// A table or a series in one of pandas' orientations that make a single object.
    fn frame(&self, object: &Object<'_>) -> Option<Result<Matrix>> {
        let has_only = |keys: &[&str]| object.keys().all(|key| keys.contains(&key));
        if object.is_flat() {
            return Some(self.series(object));
        } else if let Some(data) = object.get("data").filter(|data| data.starts_with('[')) {
            if has_only(&["columns", "index", "name", "data"]) {
                return Some(self.split(object, data));
            }
            let schema = Object::parse(object.get("schema").filter(|_| has_only(&["schema", "data"]))?)?;
            let index: Vec<String> = serde_json::from_str(schema.get("primaryKey").unwrap_or("[]")).ok()?;
            let mut records: Vec<Object<'_>> = serde_json::from_str(data).ok()?;
            records.iter_mut().for_each(|record| record.0.retain(|field| !index.contains(&field.0)));
            return Some(self.records(&flat(records)?));
        }
        let inner = flat(object.0.iter().map(|field| Object::parse(field.1)).collect::<Option<_>>()?)?;
        Some(self.nested(object, &inner))
    }

    /// One object of numbers: a series, or the only line of a file of records.
    fn series(&self, object: &Object<'_>) -> Result<Matrix> {
        if Keys::of(object) != Keys::Names {
            return self.table(std::slice::from_ref(object), 0).map(|row| row.transposed());
        }
        let note = "the values of the JSON object were read as one row".into();
        self.records(std::slice::from_ref(object)).map(|row| row.with_notes(vec![note]))
    }

    fn split<'v>(&self, object: &Object<'_>, data: &'v str) -> Result<Matrix> {
        let names: Vec<String> =
            object.get("columns").and_then(|names| serde_json::from_str(names).ok()).unwrap_or_default();
        let rows: Vec<Vec<&RawValue>> = serde_json::from_str(data).unwrap_or_default();
        if rows.is_empty() || names.is_empty() || rows.iter().any(|row| row.len() != names.len()) {
            return self.array(data);
        }
        memory::require((rows.len() * names.len()) as f64 * FIELD_BYTES, "the table")?;
        let record = |row: &Vec<&'v RawValue>| {
            Object(names.iter().cloned().zip(row.iter().map(|cell| cell.get())).collect())
        };
        self.records(&Vec::from_iter(rows.iter().map(record)))
    }

    /// One object for each column, as pandas writes by default, or for each row if the keys say so.
    fn nested(&self, outer: &Object<'_>, inner: &[Object<'_>]) -> Result<Matrix> {
        let (own, theirs) = (Keys::of(outer), Keys::of(&inner[0]));
        let (matrix, reading) = if own > theirs {
            (self.records(inner)?, "row")
        } else {
            let names: Vec<&str> = outer.keys().collect();
            refuse_complex_parts(&names)?;
            let has_index =
                inner.len() > 1 && self.is_index(names[0], inner[0].0.iter().map(|field| field.1));
            (self.table(&inner[usize::from(has_index)..], 0)?.transposed(), "column")
        };
        if own < theirs || own == Keys::Times && theirs != Keys::Times || matrix == matrix.transposed() {
            return Ok(matrix);
        }
        let note = format!("each inner JSON object was read as a {reading}; orient='split' leaves no doubt");
        Ok(matrix.with_notes(vec![note]))
    }

    /// One object for each row.
    fn records(&self, records: &[Object<'_>]) -> Result<Matrix> {
        let names: Vec<&str> = records[0].keys().collect();
        refuse_complex_parts(&names)?;
        let column = records.iter().map(|record| record.get(names[0]).unwrap_or_default());
        self.table(records, usize::from(names.len() > 1 && self.is_index(names[0], column)))
    }

    /// Whether a first column holds labels, or has the name of an index.
    fn is_index<'v>(&self, name: &str, values: impl Iterator<Item = &'v str>) -> bool {
        let mut values = values.peekable();
        let first = values.peek().and_then(|value| value.parse().ok()).unwrap_or(0.0);
        let is_label = |value: &str| {
            let text = value.trim_matches('"');
            let is_word = || {
                text.starts_with(char::is_alphabetic)
                    && !is_expression(text)
                    && matches!(Scanner::new(text).entry(Spacing::Free), Ok(None))
            };
            text.len() < value.len() && (is_time(text) || is_word())
        };
        names_index(name, first) || values.all(is_label)
    }

    /// A row for each object. Its fields are taken in the order of the first, without the `skipped` ones.
    fn table(&self, objects: &[Object<'_>], skipped: usize) -> Result<Matrix> {
        let width = objects[0].0.len();
        let columns: HashMap<&str, usize> = objects[0].keys().zip(0..).collect();
        checked_size(objects.len() as f64, width as f64)?;
        let mut entries = Entries::default();
        let mut scanner = Scanner::new(self.text).with_decimals(self.request.decimals);
        for object in objects {
            let mut row = vec![None; width];
            for (key, value) in &object.0 {
                columns.get(key.as_str()).into_iter().for_each(|&column| row[column] = Some((key, *value)));
            }
            if object.0.len() != width || row.contains(&None) {
                let message = "this JSON object has other keys than the first, or has one twice";
                return Err(self.located(object.0[0].1, Error::format(message)));
            }
            entries.reserve(width)?;
            for (key, value) in row.into_iter().flatten().skip(skipped) {
                let text = value.trim_matches('"').trim();
                scanner.restart(text);
                let Some(entry) = scanner
                    .entry(Spacing::Free)
                    .ok()
                    .flatten()
                    .filter(|_| scanner.is_done() && !is_time(text))
                else {
                    let message = format!(
                        "the value {} of {} is not a number that can be read",
                        quoted(text),
                        quoted(key)
                    );
                    return Err(self.located(value, Error::format(message)));
                };
                entries.push_complex(entry.real, entry.imaginary);
            }
        }
        Ok(entries.into_matrix(objects.len(), width - skipped))
    }
}
