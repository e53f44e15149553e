//! The theta series: exact counts by squared norm.

use std::fmt;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::counting::{Counter, Counts, ExactBasis};
use crate::answer::{Report, report_accessors};
use crate::control::{BEST_EFFORT, CHEAP, Control, describe_work};
use crate::error::{Error, Result, unless_stopped};
use crate::json::List;
use crate::lattice::Lattice;
use crate::number::Number;
use crate::numeric::wide::Wide;
use crate::options::{Method, Options};

/// The number of lattice points of each squared norm.
#[derive(Clone, Debug)]
pub struct Series {
    norms2: Vec<Number>,
    counts: Vec<Number>,
    complete_to: Number,
    report: Report,
}

/// A squared norm given by the user.
pub(super) fn checked_norm2(norm2: &Number) -> Result<RBig> {
    if !(norm2.to_wide().is_finite() && norm2.to_wide() >= Wide::ZERO) {
        return Err(Error::invalid(format!(
            "the squared norm must be finite and not negative, but it is {}",
            norm2.brief()
        )));
    }
    Ok(norm2.to_rational())
}

impl Lattice {
    /// Whether the lattice was given by exact numbers.
    pub(super) fn is_exact(&self) -> bool {
        self.definition().matrix().is_none_or(|matrix| matrix.is_exact())
    }

    /// The cheaper way to count up to `top` and its cost; `None` if there is no way.
    pub(super) fn counter<'a>(
        &self,
        top: &RBig,
        basis: &'a mut Option<ExactBasis>,
        control: &Control,
    ) -> Result<Option<(Counter<'a>, f64)>> {
        let mut choices = Vec::new();
        if let Some(counter) = Counter::of_equations(self, top)? {
            choices.push((counter.cost(control)?, counter));
        }
        let n = self.ambient_dimension();
        let is_needed = choices.first().is_none_or(|choice| choice.0 > 20.0 * (n as f64).powi(3));
        if is_needed && (self.definition().require_buildable().is_ok() || choices.is_empty()) {
            if basis.is_none() {
                let reduced = self.reduced(control)?;
                let first = ExactBasis::new(self, reduced.clone(), control)?;
                let work = Counter::Blocks { basis: &first, top: top.clone() }.cost(control)?;
                *basis = Some(match self.worth_improving(&reduced, work, control)? {
                    Some(improved) => ExactBasis::new(self, improved, control)?,
                    None => first,
                });
            }
            if let Some(basis) = basis {
                let counter = Counter::Blocks { basis, top: top.clone() };
                choices.push((counter.cost(control)?, counter));
            }
        }
        Ok(choices.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(cost, counter)| (counter, cost)))
    }

    /// The exact number of points of each squared norm up to `max_norm2`. If that is out of reach, the
    /// answer is unresolved and holds the counts up to a smaller norm.
    ///
    /// # Errors
    /// If the norm is negative, or the lattice was given by rounded values rather than integers, fractions
    /// or decimals of at most 15 digits.
    pub fn series(&self, max_norm2: impl Into<Number>, options: &Options) -> Result<Series> {
        options.method.require("series", &[Method::Enumerate])?;
        let top = checked_norm2(&max_norm2.into())?;
        if !self.is_exact() {
            let title = self.definition().title();
            return Err(Error::invalid(format!(
                "series needs an integer or rational form, but {title} holds rounded values; write them as fractions"
            )));
        }
        self.ask(options, |control| {
            let mut best = (Counts::from([(RBig::ZERO, 1u8.into())]), RBig::ZERO);
            let failure = unless_stopped(self.count_up(&top, &mut best, control))?
                .unwrap_or_else(|| Some(control.stopped().to_string()));
            let (norms2, counts) = best
                .0
                .into_iter()
                .map(|(norm2, count)| (Number::exact(norm2), Number::integer(count.into())))
                .unzip();
            Ok(Series {
                norms2,
                counts,
                complete_to: Number::exact(best.1),
                report: Report::new(false, failure, control),
            })
        })
    }

    /// Leaves in `best` the counts and the norm up to which they are complete.
    fn count_up(&self, top: &RBig, best: &mut (Counts, RBig), control: &Control) -> Result<Option<String>> {
        let mut basis = None;
        let cost = self.counter(top, &mut basis, control)?.map_or(f64::INFINITY, |found| found.1);
        let failure = (cost > control.budget()).then(|| {
            if cost.is_infinite() {
                return "so many norms do not fit in memory; ask for a smaller norm".to_owned();
            }
            format!(
                "counting would take {}; ask for a smaller norm, or set a longer time limit",
                describe_work(cost)
            )
        });
        failure.iter().for_each(|failure| control.note(failure));
        // Short counts first, so that a stop finds something to report.
        for work in [CHEAP / 10.0, BEST_EFFORT / 2.0, control.budget()] {
            let mut norm2 = top.clone();
            if cost > work && (cost < 20.0 * work || work == control.budget()) {
                continue;
            }
            loop {
                match self.counter(&norm2, &mut basis, control)? {
                    Some((counter, own)) if own <= work => {
                        break *best = (counter.run(control)?, norm2.clone());
                    }
                    Some((_, own)) if own > 1e25 && norm2 > RBig::from(1 << 20) => {
                        norm2 = (&norm2 / IBig::from(1 << 10)).floor().into()
                    }
                    _ if norm2 > RBig::from(8) => {
                        norm2 = (norm2 * RBig::from_parts(7.into(), 8u8.into())).floor().into()
                    }
                    _ => norm2 *= RBig::from_parts(3.into(), 4u8.into()),
                }
            }
            if &best.1 == top {
                break;
            }
        }
        Ok(failure)
    }
}

report_accessors!(Series);

impl Series {
    /// The squared norms that occur, rising from 0.
    pub fn norms2(&self) -> &[Number] {
        &self.norms2
    }

    /// The number of points of each.
    pub fn counts(&self) -> &[Number] {
        &self.counts
    }

    /// The squared norm up to which the series is complete: the one asked for, unless it is unresolved.
    pub fn complete_to(&self) -> &Number {
        &self.complete_to
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        self.report
            .json("series")
            .field("norms2", List(&self.norms2))
            .field("exact_norms2", List(self.norms2.iter().map(|norm2| norm2.to_rational().to_string())))
            .field("counts", List(&self.counts))
            .field("complete_to", &self.complete_to)
            .finish()
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:12} count", "norm2")?;
        self.norms2
            .iter()
            .zip(&self.counts)
            .try_for_each(|(norm2, count)| writeln!(f, "{norm2:12} {count}"))?;
        self.report.write(f, &format!("exact up to {}", self.complete_to))
    }
}
