//! From a question about θ to a plan, and from what that finds to answers.

use std::ops::ControlFlow;

use num_complex::Complex;

use super::directions::Directions;
use super::{RiemannTheta, RiemannValues, require_doubles, values};
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::io::rows::Rows;
use crate::methods::reason::Reason;
use crate::methods::riemann::logarithm::Logarithms;
use crate::methods::riemann::request::Request;
use crate::methods::riemann::siegel::about_omega;
use crate::methods::riemann::{RiemannValue, exact};
use crate::numeric::matrix::Matrix;
use crate::numeric::precise::Precise;
use crate::numeric::quad;
use crate::numeric::wide::Wide;
use crate::plan::{digits, riemann};
use crate::queries::answer::{Evidence, Report};

/// One point of this genus has a million characteristics.
const MOST_FOR_ALL: usize = 10;

/// What is asked beside the derivatives in z.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extra {
    None,
    InOmega,
    AllCharacteristics,
}

/// Gives the entries of a matrix in some kind of numbers.
type Reader<T> = fn(&Matrix) -> Vec<Complex<T>>;

impl RiemannTheta {
    pub(super) fn ask(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        extra: Extra,
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        RiemannValues::require_method(options)?;
        Control::run(options, self.genus(), |control| self.answer(z, 0, requests, extra, control))
    }

    /// One derivative, a piece of the points at a time. The answer is that of the least sure piece, without its values.
    pub(super) fn ask_each(
        &self,
        mut z: Rows<'_>,
        directions: &Matrix,
        extra: Extra,
        options: &Options,
        mut sink: impl FnMut(&RiemannValues) -> ControlFlow<()> + Send,
    ) -> Result<RiemannValues> {
        RiemannValues::require_method(options)?;
        Control::run(options, self.genus(), |control| {
            let mut summary = RiemannValues::empty(self.genus(), None, control);
            let mut first = 0;
            while !z.is_spent() {
                let next = if first > 0 {
                    control.check().and_then(|()| z.next_piece(control))
                } else {
                    z.next_piece(control)
                };
                let Some(piece) = unless_stopped(next)? else {
                    let cut = Reason::stopped(control).at(format!("after {first} points"));
                    summary.absorb(RiemannValues::empty(self.genus(), Some(cut), control));
                    break;
                };
                let Some(piece) = piece else { break };
                let found = self
                    .answer(&piece, first, std::slice::from_ref(directions), extra, control)?
                    .swap_remove(0);
                first += piece.values().len() / self.genus();
                if sink(&found).is_break() {
                    control.interrupt();
                }
                summary.absorb(RiemannValues { values: Vec::new(), precise: Vec::new(), ..found });
            }
            Ok(summary.finished(control))
        })
    }

    /// For points that come after `first` others.
    pub(super) fn answer(
        &self,
        z: &Matrix,
        first: usize,
        requests: &[Matrix],
        extra: Extra,
        control: &Control,
    ) -> Result<Vec<RiemannValues>> {
        self.note.iter().for_each(|note| control.note(note));
        self.require_vectors(z, "z")?;
        if self.is_logarithm && extra != Extra::None {
            return Err(Error::invalid(
                "the logarithm is given for one characteristic, with derivatives in z alone",
            ));
        } else if extra == Extra::AllCharacteristics {
            self.require_room_for_all(z, &control.options)?;
        }
        if control.options.digits.is_some() || extra == Extra::AllCharacteristics {
            self.answer_exactly(z, first, requests, extra, control)
        } else {
            self.answer_in_doubles(z, first, requests, extra, control)
        }
    }

    fn require_room_for_all(&self, z: &Matrix, options: &Options) -> Result<()> {
        let g = self.genus();
        if g > MOST_FOR_ALL {
            return Err(Error::limit(format!(
                "all characteristics of genus {g} are past the limit of genus {MOST_FOR_ALL}"
            )));
        }
        let bytes = 300 + options.digits.unwrap_or(0) * 6;
        crate::numeric::memory::require(
            (z.values().len() / g) as f64 * (bytes << (2 * g)) as f64,
            "the values",
        )
    }

    fn answer_in_doubles(
        &self,
        z: &Matrix,
        first: usize,
        requests: &[Matrix],
        extra: Extra,
        control: &Control,
    ) -> Result<Vec<RiemannValues>> {
        let options = &control.options;
        let mut directions = self.directions(requests, quad::entries)?;
        let shifts = directions.lengthen();
        let Directions { directions, counts } = directions;
        let least_shift = -shifts.iter().copied().reduce(f64::max).unwrap_or(0.0);
        let lengthened = options.abs_tol.filter(|_| least_shift != 0.0).map(|tolerance| {
            let mut own = control.item(1.0);
            own.options.abs_tol = Some(Wide::from(tolerance).shifted(least_shift).to_f64().min(f64::MAX));
            own
        });
        let characteristic = self.real_parts(quad::entries);
        let request = Request {
            omega: self.omega.clone(),
            characteristic,
            points: quad::entries(z),
            directions,
            counts,
        };
        let own = lengthened.as_ref().unwrap_or(control);
        let outcome = if self.is_logarithm {
            riemann::logarithms(request, first, own)
        } else {
            riemann::run(request, own)
        };
        let mut outcome = outcome.map_err(about_omega)?;
        if extra == Extra::InOmega {
            outcome.values.iter_mut().for_each(|value| *value = value.over_four_pi_i());
        }
        let answer = |request: usize| {
            let mut values: Vec<RiemannValue> = match requests.len() {
                1 => std::mem::take(&mut outcome.values),
                step => outcome.values.iter().skip(request).step_by(step).copied().collect(),
            };
            if shifts[request] != 0.0 {
                values.iter_mut().for_each(|value| *value = value.shifted(shifts[request]));
            }
            let tolerance = options.abs_tol.or(outcome.tolerance);
            let evidence = values::evidence(&values, |row| first + row, tolerance, options.rel_tol)
                .random(outcome.is_random)
                .failing(outcome.failure.clone());
            RiemannValues {
                values,
                precise: Vec::new(),
                genus: self.genus(),
                method: outcome.method,
                report: Report::new(RiemannValues::HEADER, evidence, control).noting(control.all_notes()),
            }
        };
        Ok((0..requests.len()).map(answer).collect())
    }

    fn answer_exactly(
        &self,
        z: &Matrix,
        first: usize,
        requests: &[Matrix],
        extra: Extra,
        control: &Control,
    ) -> Result<Vec<RiemannValues>> {
        let options = &control.options;
        let Directions { directions, counts } = self.directions(requests, exact::entries)?;
        let logarithms = self.is_logarithm.then(|| Logarithms::new(&counts, directions.len())).transpose()?;
        let is_for_all = extra == Extra::AllCharacteristics;
        let mut characteristic = self.real_parts(exact::entries);
        characteristic.iter_mut().flatten().filter(|_| is_for_all).for_each(|own| *own = 0.into());
        let request = digits::Request {
            omega: self.omega.clone(),
            characteristic,
            points: self.vectors(z, "z", exact::entries)?,
            is_in_omega: extra == Extra::InOmega,
            is_for_all,
            directions,
            counts: logarithms.as_ref().map_or(counts, |own| own.needed.clone()),
            logarithms,
        };
        let points = request.run(control).map_err(about_omega)?;
        let answer = |request: usize| {
            let shortfall = |(row, point): (usize, &digits::AtPoint)| {
                let held = if options.digits.is_none() { &point.values[..] } else { &[] };
                let own =
                    point.failure.clone().map(|reason| reason.at(format!("at point {}", first + row + 1)));
                values::evidence(held, |_| first + row, options.abs_tol, options.rel_tol)
                    .failing(own)
                    .shortfall()
            };
            let step = requests.len();
            let precise = points.iter().flat_map(|point| {
                (request..point.values.len())
                    .step_by(step)
                    .map(|index| point.precise.get(index).cloned().unwrap_or_else(Precise::unknown))
            });
            RiemannValues {
                values: points
                    .iter()
                    .flat_map(|point| point.values.iter().skip(request).step_by(step).copied())
                    .collect(),
                precise: if options.digits.is_some() { precise.collect() } else { Vec::new() },
                genus: self.genus(),
                method: Method::Enumerate,
                report: Report::new(
                    RiemannValues::HEADER,
                    Evidence::exact().failing(points.iter().enumerate().find_map(shortfall)),
                    control,
                ),
            }
        };
        Ok((0..requests.len()).map(answer).collect())
    }

    fn directions<T: PartialEq + Clone>(
        &self,
        requests: &[Matrix],
        entries: Reader<T>,
    ) -> Result<Directions<T>> {
        Directions::new(requests.iter().map(|request| self.vectors(request, "a direction", entries)))
    }

    fn real_parts<T>(&self, entries: Reader<T>) -> [Vec<T>; 2] {
        self.characteristic
            .each_ref()
            .map(|vector| entries(vector).into_iter().map(|entry| entry.re).collect())
    }

    fn vectors<T: Clone>(
        &self,
        matrix: &Matrix,
        name: &str,
        entries: Reader<T>,
    ) -> Result<Vec<Vec<Complex<T>>>> {
        self.require_vectors(matrix, name)?;
        Ok(entries(matrix).chunks(self.genus()).map(<[_]>::to_vec).collect())
    }

    /// Vectors are the rows of a matrix. One may also be a column, and in genus 1 many may be a row.
    pub(super) fn require_vectors(&self, matrix: &Matrix, name: &str) -> Result<()> {
        let g = self.genus();
        let count = matrix.values().len();
        require_doubles(matrix, name)?;
        if !(matrix.columns() == g
            || count == 0
            || (matrix.columns() == 1 && count == g)
            || (g == 1 && matrix.rows() == 1))
        {
            let length = if matrix.columns() == 1 { count } else { matrix.columns() };
            return Err(Error::invalid(format!(
                "{name} has length {length}, but it must have length {g}, the genus of omega"
            )));
        }
        Ok(())
    }
}
