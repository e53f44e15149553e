//! What every answer says about how far to trust it.

use std::fmt;

pub use super::gate::Status;
pub(crate) use super::gate::{Evidence, Report};

impl Report {
    /// Where the random numbers came from.
    pub(crate) fn randomness(&self) -> String {
        self.seed.map_or("secure".into(), |seed| format!("seed {seed}"))
    }

    /// The last line of an answer for people: the status, and then `detail` or the reason.
    pub(crate) fn write(&self, f: &mut fmt::Formatter<'_>, detail: &str) -> fmt::Result {
        match (self.reason(), self.status()) {
            (Some(reason), _) => write!(f, "{:LABEL$}unresolved: {reason}", "status"),
            (None, Status::Estimated) => {
                write!(f, "{:LABEL$}estimated ({detail}, {})", "status", self.randomness())
            }
            (None, status) => write!(f, "{:LABEL$}{status} ({detail})", "status"),
        }
    }
}

/// It cannot be named outside the crate, which keeps [`Answer`] free to grow.
pub trait Reported {
    fn report(&self) -> &Report;
}

/// What all answers have, for code that takes any of them. Each type also has these as methods of its own.
///
/// ```
/// fn verdict(answer: &dyn thetasum::Answer) -> String {
///     answer.reason().map_or_else(|| answer.status().to_string(), str::to_owned)
/// }
/// let series = thetasum::Lattice::named("E8")?.series(4, &thetasum::Options::new())?;
/// assert_eq!(verdict(&series), "bounded");
/// # Ok::<(), thetasum::Error>(())
/// ```
pub trait Answer: Reported + fmt::Display + Send + Sync {
    /// One JSON object, as `docs/commands.md` describes it.
    fn to_json(&self) -> String;

    /// How far to trust this answer.
    fn status(&self) -> Status {
        self.report().status()
    }

    /// If the answer is unresolved, why, and what to try.
    fn reason(&self) -> Option<&str> {
        self.report().reason()
    }

    /// Remarks on the input and on the limits of the method.
    fn notes(&self) -> &[String] {
        &self.report().notes
    }
}

/// An answer of which a batch makes a table.
pub trait Columns: Answer {
    /// Shows each numeric field under its name in JSON, always in the same order. A matrix comes row after row, a truth
    /// value as 0 or 1, and a field that was not found is empty.
    fn columns(&self, visit: impl FnMut(&'static str, &[f64]));
}

/// The width of the labels in answers for people.
pub(crate) const LABEL: usize = 13;

/// One labelled line of an answer for people.
pub(crate) fn line(f: &mut fmt::Formatter<'_>, label: &str, text: impl fmt::Display) -> fmt::Result {
    writeln!(f, "{label:0$} {text}", LABEL - 1)
}

/// Gives a type with a `report` field what all answers have, from its kind in JSON and its question's methods.
macro_rules! answer {
    ($answer:ty, $kind:literal, $methods:expr) => {
        answer!($answer, $kind);

        impl $answer {
            /// The methods that the question may be asked to use, beside [`Method::Auto`](crate::Method::Auto).
            pub fn methods() -> Vec<$crate::Method> {
                $methods.into()
            }

            pub(crate) fn require_method(options: &$crate::Options) -> $crate::Result<()> {
                options.method.require($kind, Self::methods)
            }
        }
    };
    ($answer:ty, $kind:literal) => {
        impl $crate::Answer for $answer {
            fn to_json(&self) -> String {
                self.to_json()
            }
        }

        impl $crate::queries::answer::Reported for $answer {
            fn report(&self) -> &$crate::queries::answer::Report {
                &self.report
            }
        }

        impl $answer {
            pub(crate) const HEADER: $crate::io::json::Header = $crate::io::json::Header::new($kind);

            /// One JSON object, as `docs/commands.md` describes it.
            pub fn to_json(&self) -> String {
                $crate::io::json::to_string(self)
            }

            /// How far to trust this answer.
            pub fn status(&self) -> $crate::Status {
                self.report.status()
            }

            /// If the answer is unresolved, why, and what to try.
            pub fn reason(&self) -> Option<&str> {
                self.report.reason()
            }

            /// Remarks on the input and on the limits of the method.
            pub fn notes(&self) -> &[String] {
                &self.report.notes
            }

            /// The seed that reproduces this answer. Secure draws have none, and give 0.
            pub fn seed(&self) -> u64 {
                self.report.seed.unwrap_or(0)
            }

            /// How long the call took.
            pub fn seconds(&self) -> f64 {
                self.report.seconds
            }
        }
    };
}
pub(crate) use answer;
