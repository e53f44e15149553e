//! The two JSON objects that only the command line makes: a streamed one, and that of a run that was given up on.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter};
use serde_json::{Map, Value, json};
use thetasum::{FORMAT_VERSION, Status};

/// An object whose first field is a list that is written as it is made. The other fields are known only then.
pub struct Streamed<W> {
    out: W,
    /// The lists that have been started.
    names: Vec<&'static str>,
    is_first: bool,
}

impl<W: Write> Streamed<W> {
    pub fn open(out: W, name: &'static str) -> io::Result<Self> {
        let mut object = Self { out, names: vec![name], is_first: true };
        CompactFormatter.begin_object(&mut object.out)?;
        object.key(name, true)?;
        CompactFormatter.begin_array(&mut object.out).map(|()| object)
    }

    /// Ends one list and starts another.
    pub fn next_list(&mut self, name: &'static str) -> io::Result<()> {
        CompactFormatter.end_array(&mut self.out)?;
        self.key(name, false)?;
        self.names.push(name);
        self.is_first = true;
        CompactFormatter.begin_array(&mut self.out)
    }

    fn key(&mut self, name: &str, is_first: bool) -> io::Result<()> {
        CompactFormatter.begin_object_key(&mut self.out, is_first)?;
        serde_json::to_writer(&mut self.out, name)?;
        CompactFormatter.begin_object_value(&mut self.out)
    }

    pub fn push(&mut self, item: &impl Serialize) -> io::Result<()> {
        CompactFormatter.begin_array_value(&mut self.out, std::mem::take(&mut self.is_first))?;
        self.out.write_all(&serde_json::to_vec(item)?)
    }

    /// Pushes each item of something that is a list in JSON, such as the rows of a matrix.
    pub fn extend(&mut self, list: &impl Serialize) -> io::Result<()> {
        let text = serde_json::to_vec(list)?;
        let Some(items) = text.get(1..text.len() - 1).filter(|items| !items.is_empty()) else {
            return Ok(());
        };
        CompactFormatter.begin_array_value(&mut self.out, std::mem::take(&mut self.is_first))?;
        self.out.write_all(items)
    }

    /// Ends with the fields of `answer`, apart from its own lists.
    pub fn close(mut self, answer: &impl Serialize) -> io::Result<()> {
        CompactFormatter.end_array(&mut self.out)?;
        for (name, value) in fields(answer) {
            if !self.names.contains(&name.as_str()) {
                self.key(&name, false)?;
                serde_json::to_writer(&mut self.out, &value)?;
            }
        }
        CompactFormatter.end_object(&mut self.out)?;
        writeln!(self.out).and_then(|()| self.out.flush())
    }
}

fn fields(answer: &impl Serialize) -> Map<String, Value> {
    if let Ok(Value::Object(fields)) = serde_json::to_value(answer) { fields } else { Map::new() }
}

/// The answer with `null` in the named fields.
pub fn with_nulls<'a>(answer: &impl Serialize, names: impl IntoIterator<Item = &'a str>) -> Value {
    let mut fields = fields(answer);
    fields.extend(names.into_iter().map(|name| (name.into(), Value::Null)));
    fields.into()
}

/// The answer when the work did not stop in time, and so nothing is known.
pub fn given_up(kind: &str, reason: &str, seconds: f64) -> Value {
    let names = match kind {
        "theta" => "log_value value log_lower log_upper method dimension",
        "inspect" => "dimension eigenvalue_min eigenvalue_max window method",
        "curve" => "scales log_values log_lower log_upper",
        "sample" => "points tv_bound method",
        "moments" => "mean covariance mean_error entropy mode mode_probability",
        "distance" => "lower upper closest coefficients exact theta_bounds",
        "success-rate" => "probability lower upper failure_rate",
        "fix" => "fixed integers probability solution covariance transform",
        "batch" => "answers",
        "short-vectors" => "verdict count_lower count_upper",
        "smoothing" => "width sigma width_lower width_upper log_epsilon",
        "series" => "norms2 counts",
        "points" => "points norms2 count",
        "gradient" => "center center_error form form_error",
        "tail" => "log_value value log_lower log_upper",
        "divergence" => "value lower upper",
        _ => "values",
    };
    let report = json!({
        "format_version": FORMAT_VERSION, "kind": kind, "status": Status::Unresolved, "reason": reason,
        "notes": [], "seed": null, "seconds": seconds,
    });
    with_nulls(&report, names.split(' '))
}
