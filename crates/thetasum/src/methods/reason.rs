//! Why an answer is unresolved, with advice that can be followed.

use crate::call::control::{Control, Stop};
use crate::call::cost::{self, SECOND};
use crate::call::options::{Method, Options};
use crate::numeric::print::{brief, rough};

/// Past this much work, no time limit is suggested: a month on one core.
const HOPELESS: f64 = 2.6e6 * SECOND;

/// The limit on this task does not depend on the time limit.
const ONE_DRAW: &str = "one draw";

#[derive(Clone, Debug, PartialEq)]
pub enum Reason {
    Stopped(Stop),
    /// `task` is predicted to take this much work.
    TooLong {
        task: &'static str,
        work: f64,
        remedy: Remedy,
    },
    /// Rounding leaves an error above what `option` allows.
    Rounding {
        error: f64,
        option: &'static str,
    },
    /// Terms cancel, so the interval reaches zero.
    Cancellation,
    OutOfRange,
    /// A number of the answer, or a step on the way to it, is outside a double's range.
    PastDoubles,
    OutOfMemory,
    /// The method cannot do this problem, for the reason given.
    NotApplicable(Method, String),
    /// Monte Carlo's diagnostics failed.
    Distrusted(Check),
    /// The reason of one item among several, such as "at scale 2".
    At(String, Box<Reason>),
    /// The reason for one q-ary lattice, whose family is easier.
    OfOneKernel(Box<Reason>),
    /// The interval is wider than `option` allows, for no reason that is known.
    Imprecise {
        error: f64,
        option: &'static str,
    },
    /// A limit of one question, with its own advice.
    Beyond(&'static str),
    /// An item of a batch that would have been an error on its own.
    Refused(String),
}

/// What would make a question cheaper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    Looser(&'static str),
    /// The work falls with the square of this option, whose value is given.
    MonteCarlo(&'static str, f64),
    Other(&'static str),
}

/// A diagnostic that failed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Check {
    FewEffective {
        count: f64,
        effective: f64,
    },
    HeavyTail(f64),
    DominantWeight(f64),
    MissedLargestTerm,
    MissedPlantedPoint,
    Disagreement,
    UnsteadyBeams(f64),
    UnconfirmedBeams,
    UnevenAnnealing(f64),
    UnconfirmedAnnealing,
    ContradictsBound,
    /// A rejection sampler accepts too seldom for its promise.
    LowAcceptance,
}

impl Reason {
    pub fn at(self, place: String) -> Self {
        Self::At(place, Box::new(self))
    }

    pub fn stopped(control: &Control) -> Self {
        Self::Stopped(control.stop())
    }

    /// This reason, unless the call was stopped, which then explains more.
    pub fn unless_stopped(self, control: &Control) -> Self {
        if control.is_stopped() { Self::stopped(control) } else { self }
    }

    /// The reason in words, for a caller with these options.
    pub fn explain(&self, options: &Options) -> String {
        let or_auto = if options.method == Method::Auto { "" } else { ", or leave `method` at auto" };
        let text = match self {
            Self::Stopped(stop) => stop.text().into(),
            Self::TooLong { task, work, remedy } => {
                let limit = match brief(round_up(cost::time_limit_for(*work))) {
                    _ if *work > HOPELESS
                        || *work <= cost::budget(options.time_limit)
                        || task.starts_with(ONE_DRAW) =>
                    {
                        String::new()
                    }
                    seconds => format!(", or allow it with a `time_limit` of {seconds} or more"),
                };
                format!(
                    "{task} would take {}; {}{limit}{or_auto}",
                    cost::describe(*work),
                    remedy.advice(*work)
                )
            }
            Self::Rounding { error, option } if error.is_finite() => {
                format!(
                    "rounding leaves an error of {}, above the tolerance; loosen `{option}` to that",
                    rough(round_up(*error))
                )
            }
            Self::Rounding { .. } => format!("rounding in doubles leaves nothing of this value{or_auto}"),
            Self::Cancellation => format!(
                "the terms cancel so far that the interval reaches zero, and no relative tolerance can be met{or_auto}"
            ),
            Self::OutOfRange => "even the logarithm of the answer is outside a double's range".into(),
            Self::PastDoubles => "the answer has numbers outside a double's range; change the units".into(),
            Self::OutOfMemory => "the answer does not fit in memory; ask for less".into(),
            Self::NotApplicable(method, why) => format!("{method} does not apply: {why}{or_auto}"),
            Self::Distrusted(check) => {
                let seconds = brief(round_up(8.0 * cost::time_limit_for(cost::budget(options.time_limit))));
                format!(
                    "{}, so sampling cannot be trusted; a `time_limit` of {seconds} or more lets it search harder{or_auto}",
                    check.text()
                )
            }
            Self::OfOneKernel(reason) => format!(
                "{}. If the equations are random, `random_kernel` answers for nearly all lattices of this shape",
                reason.explain(options)
            ),
            Self::At(place, reason) => format!("{place}: {}", reason.explain(options)),
            Self::Imprecise { error, option } if error.is_finite() => {
                format!(
                    "the error is {}, above the tolerance; loosen `{option}` to that{or_auto}",
                    rough(round_up(*error))
                )
            }
            Self::Imprecise { .. } => format!("only the bounds given are within reach{or_auto}"),
            Self::Beyond(text) => (*text).into(),
            Self::Refused(text) => text.clone(),
        };
        options.spelling.apply(&text)
    }
}

/// To two digits, so that advice still holds as printed.
fn round_up(value: f64) -> f64 {
    let unit = 10f64.powf(value.log10().floor() - 1.0);
    (value / unit).ceil() * unit
}

impl Remedy {
    fn advice(self, work: f64) -> String {
        match self {
            Self::MonteCarlo(option, tolerance) => {
                match round_up(tolerance * (work / (60.0 * SECOND)).sqrt().max(2.0)) {
                    looser if looser < 0.5 => format!("loosen `{option}` to {}", rough(looser)),
                    _ => "no tolerance is within easy reach".into(),
                }
            }
            Self::Looser(option) if work < HOPELESS => format!("loosen `{option}`"),
            Self::Looser(_) => "only the bounds given are within reach".into(),
            Self::Other(advice) => advice.into(),
        }
    }
}

impl Check {
    fn text(self) -> String {
        match self {
            Self::FewEffective { count, effective } => {
                format!("{count} weights are so uneven that they count as {}", rough(effective))
            }
            Self::HeavyTail(k) => format!("the weights have a heavy tail (Pareto k = {k:.2})"),
            Self::DominantWeight(ratio) => {
                format!("one weight, {} times the mean, makes up much of the variance", rough(ratio))
            }
            Self::MissedLargestTerm => "the paths miss the largest term".into(),
            Self::MissedPlantedPoint => {
                "the basis is so uneven that a point near the center could have been missed".into()
            }
            Self::Disagreement => "independent estimates of this sum disagree".into(),
            Self::UnsteadyBeams(deviation) => {
                format!("the widest beams tried still differ by {} of their mean", rough(deviation))
            }
            Self::UnconfirmedBeams => "no narrower beam confirms the widest".into(),
            Self::UnevenAnnealing(variance) => {
                format!("the annealed weights still have a relative variance of {}", rough(variance))
            }
            Self::UnconfirmedAnnealing => {
                "the integrand is not log-concave, and slower annealing does not confirm the result".into()
            }
            Self::ContradictsBound => "the result contradicts a proved bound".into(),
            Self::LowAcceptance => "too few points are accepted for the tolerance `tv`".into(),
        }
    }
}
