//! What every answer says about how far to trust it.

use std::fmt;

use crate::control::Control;
use crate::error::Result;
use crate::json::{List, Object, Stored};

/// The promise that an answer makes. The order is from the strongest to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Status {
    /// Deterministic. The truth is inside the interval: truncation is bounded and rounding is allowed for.
    Bounded,
    /// Monte Carlo. The interval meets the tolerance and holds the truth at the stated confidence, and the
    /// diagnostics passed.
    Estimated,
    /// The tolerance was not met or the diagnostics failed. The answer is the best that is known.
    Unresolved,
}

impl Status {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bounded => "bounded",
            Self::Estimated => "estimated",
            Self::Unresolved => "unresolved",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The part that all answers share.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Report {
    pub status: Status,
    pub reason: Option<String>,
    pub notes: Vec<String>,
    pub seed: u64,
    pub seconds: f64,
}

impl Report {
    pub fn new(is_random: bool, failure: Option<String>, control: &Control) -> Self {
        let status = match failure {
            Some(_) => Status::Unresolved,
            None if is_random => Status::Estimated,
            None => Status::Bounded,
        };
        Self {
            status,
            reason: failure,
            notes: control.notes(),
            seed: control.seed,
            seconds: control.seconds(),
        }
    }

    /// The shared fields, to which an answer adds its own.
    pub fn json(&self, kind: &str) -> Object {
        Object::stored(kind)
            .field("status", self.status.name())
            .field("reason", &self.reason)
            .field("notes", List(&self.notes))
            .field("seed", self.seed)
            .field("seconds", self.seconds)
    }

    pub fn read(stored: &Stored) -> Result<Self> {
        let statuses = [Status::Bounded, Status::Estimated, Status::Unresolved];
        Ok(Self {
            status: stored
                .get("status", |value| statuses.into_iter().find(|status| value == status.name()))?,
            reason: stored.text("reason").map(str::to_owned),
            notes: stored.get("notes", |notes| {
                notes.as_array()?.iter().map(|note| Some(note.as_str()?.to_owned())).collect()
            })?,
            seed: stored.optional("seed", |value| value.as_u64())?.unwrap_or(0),
            seconds: stored.number("seconds", 0.0)?,
        })
    }

    /// The last line of an answer for people: the status, and then `detail` or the reason.
    pub fn write(&self, f: &mut fmt::Formatter<'_>, detail: &str) -> fmt::Result {
        match (&self.reason, self.status) {
            (Some(reason), _) => write!(f, "{:LABEL$}unresolved: {reason}", "status"),
            (None, Status::Estimated) => {
                write!(f, "{:LABEL$}estimated ({detail}, seed {})", "status", self.seed)
            }
            (None, status) => write!(f, "{:LABEL$}{status} ({detail})", "status"),
        }
    }
}

/// The width of the labels in answers for people.
pub(crate) const LABEL: usize = 13;

/// One labelled line of an answer for people.
pub(crate) fn line(f: &mut fmt::Formatter<'_>, label: &str, text: impl fmt::Display) -> fmt::Result {
    writeln!(f, "{label:LABEL$}{text}")
}

/// Gives an answer with a `report` field the accessors that all answers have.
macro_rules! report_accessors {
    ($answer:ty) => {
        impl $answer {
            /// How far to trust this answer.
            pub fn status(&self) -> $crate::Status {
                self.report.status
            }

            /// If the answer is unresolved, why, and what to try.
            pub fn reason(&self) -> Option<&str> {
                self.report.reason.as_deref()
            }

            /// Remarks on the input and on the limits of the method.
            pub fn notes(&self) -> &[String] {
                &self.report.notes
            }

            /// The seed that reproduces this answer.
            pub fn seed(&self) -> u64 {
                self.report.seed
            }

            /// How long the call took.
            pub fn seconds(&self) -> f64 {
                self.report.seconds
            }
        }
    };
}
pub(crate) use report_accessors;
