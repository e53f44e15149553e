//! Questions about nearly all q-ary lattices of a shape.

use std::f64::consts::PI;

use dashu_base::Approximation;
use dashu_int::IBig;

use super::answer::{Evidence, Report};
use super::series::checked_norm2;
use super::short_vectors::ShortVectors;
use super::smoothing::{Smoothing, checked_epsilon};
use super::theta::{Coverage, Theta};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::{Method, Options};
use crate::io::json::Header;
use crate::lattice::Lattice;
use crate::methods::derived::family::{Family, Modulus};
use crate::numeric::bisect;
use crate::numeric::interval::Interval;
use crate::numeric::number::Number;
use crate::numeric::print::brief;
use crate::numeric::wide::Wide;
use crate::queries::gaussian::Gaussian;

/// The kernels of some uniformly random equations modulo q. An answer's interval holds for the share
/// [`Options::confidence`] of all these lattices, and says nothing of any one of them.
///
/// ```
/// let family = thetasum::RandomKernel::new(256, 512, 3329)?;
/// let (lower, upper) = family.smoothing(2f64.powi(-128), &thetasum::Options::new())?.width_interval();
/// assert!(68.6 < lower && upper < 68.7);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RandomKernel {
    equations: usize,
    unknowns: usize,
    modulus: Modulus,
    /// Zⁿ, with the width.
    weights: Gaussian,
}

impl RandomKernel {
    /// # Errors
    /// Unless there are fewer equations than unknowns but at least one, and the modulus is an integer from 2
    /// to 2⁶⁴.
    pub fn new(equations: usize, unknowns: usize, modulus: impl Into<Number>) -> Result<Self> {
        let given: Number = modulus.into();
        let modulus = u128::try_from(given.to_rational().round())
            .ok()
            .filter(|&modulus| (2..=1 << 64).contains(&modulus) && given.is_integer());
        let Some(modulus) = modulus else {
            return Err(Error::invalid(format!(
                "the modulus must be an integer from 2 to the limit of 2^64, but it is {}",
                given.brief()
            )));
        };
        if !(1..unknowns).contains(&equations) {
            return Err(Error::invalid(format!(
                "there must be at least one equation and fewer than unknowns, but there are {equations} in {unknowns}"
            )));
        }
        Ok(Self {
            equations,
            unknowns,
            modulus: Modulus::new(modulus)?,
            weights: Lattice::named(&format!("Z{unknowns}"))?.gaussian(),
        })
    }

    /// As [`Gaussian::scale`].
    #[must_use]
    pub fn scale(self, scale: impl Into<Number>) -> Self {
        Self { weights: self.weights.scale(scale), ..self }
    }

    /// As [`Gaussian::sigma`].
    #[must_use]
    pub fn sigma(self, sigma: impl Into<Number>) -> Self {
        Self { weights: self.weights.sigma(sigma), ..self }
    }

    /// As [`Gaussian::width`].
    #[must_use]
    pub fn width(self, width: impl Into<Number>) -> Self {
        Self { weights: self.weights.width(width), ..self }
    }

    /// As [`Gaussian::nonzero`].
    #[must_use]
    pub fn nonzero(self) -> Self {
        Self { weights: self.weights.nonzero(), ..self }
    }

    fn family(&self, control: &Control) -> Family {
        Family::new(self.unknowns, self.equations, &self.modulus, 1.0 - control.confidence())
    }

    /// q times the dual lattice is the kernel of n - m random equations, given that both systems have full rank. Let
    /// them lack it with the chances a and b. If the dual family fails for the share r, then this one fails for at
    /// most `a + r / (1 - b)`.
    fn dual_family(&self, control: &Control) -> Result<Family> {
        // k equations in n unknowns lack full rank modulo p with a chance below p^(k - n) / (p - 1).
        let lacking = |k: usize| {
            self.modulus.primes.iter().map(move |p| p.powf(k as f64 - self.unknowns as f64) / (p - 1.0))
        };
        let deficient: f64 = lacking(self.equations).sum();
        let dual_full: f64 = lacking(self.unknowns - self.equations).map(|chance| 1.0 - chance).product();
        let risk = (control.risk() - deficient) * dual_full;
        if risk <= 0.0 {
            return Err(Error::invalid(format!(
                "up to {} of these systems lack full rank, so `confidence` must be below 1 less that",
                brief(deficient.min(1.0))
            )));
        }
        Ok(Family::new(self.unknowns, self.unknowns - self.equations, &self.modulus, risk))
    }

    /// The spread of the family is no error of the method, so only a tolerance that was given can be missed.
    fn report(&self, header: Header, error: f64, control: &Control) -> Result<Report> {
        control.options.method.require("a random kernel", Vec::<Method>::new)?;
        let Self { equations, unknowns, modulus: Modulus { value: modulus, .. }, .. } = self;
        let share = brief(100.0 * control.confidence());
        control.note(format!(
            "this is about a family and not one lattice: the interval holds for at least {share}% of all systems of {equations} equations in {unknowns} unknowns modulo {modulus}. It does not describe structured systems, such as those of NTRU"
        ));
        let evidence = match control.options.rel_tol {
            Some(tolerance) => Evidence::within(error, tolerance, "rel_tol"),
            None => Evidence::exact().showing(&[error]),
        };
        Ok(Report::new(header, evidence.random(true), control))
    }

    /// The sum of the weights about the origin.
    ///
    /// # Errors
    /// For a width or an option out of range.
    pub fn theta(&self, options: &Options) -> Result<Theta> {
        if options.digits.is_some() {
            return Err(Error::invalid(
                "the lattices of a family differ, so `random_kernel` takes no `digits`",
            ));
        }
        self.weights.ask(options, |sum, control| {
            let whole = self.family(control).nonzero_sum(sum.scale)
                + Interval::exact(f64::from(!sum.target.omits_origin()));
            Ok(Theta {
                logs: whole.into(),
                unconfirmed: None,
                method: Method::Family,
                coverage: Coverage { dimension: self.unknowns, guarantee: false },
                problem: None,
                sampled: None,
                precise: None,
                report: self.report(Theta::HEADER, whole.relative_error(), control)?,
            })
        })
    }

    /// The ε for which the width is the smoothing parameter.
    ///
    /// # Errors
    /// As for [`smoothing`](Self::smoothing).
    pub fn flatness(&self, options: &Options) -> Result<Smoothing> {
        self.weights.ask(options, |sum, control| {
            let epsilon = self.dual_family(control)?.nonzero_sum(
                Wide::from(PI / self.modulus.value as f64) * (PI / self.modulus.value as f64) / sum.scale,
            );
            let width = Interval::exact((Wide::from(PI) / sum.scale).sqrt());
            Ok(Smoothing {
                width,
                epsilon,
                report: self.report(Smoothing::HEADER, epsilon.relative_error(), control)?,
            })
        })
    }

    /// The smoothing parameter η_ε.
    ///
    /// # Errors
    /// As for [`Lattice::smoothing`], and if too many of the systems lack full rank for the confidence.
    pub fn smoothing(&self, epsilon: impl Into<Number>, options: &Options) -> Result<Smoothing> {
        const SLACK: f64 = 1e-9;
        let epsilon = checked_epsilon(&epsilon.into())?;
        Control::run(options, 1, |control| {
            let family = self.dual_family(control)?;
            let log_modulus = (self.modulus.value as f64).ln();
            let at = |log: f64| family.nonzero_sum(Wide::exp(2.0 * (log - log_modulus)) * PI);
            let least = -2.0 - epsilon.ln().max(0.0) / self.unknowns as f64;
            let root =
                |end: fn(Interval) -> Wide| bisect(least, log_modulus + 4.0, |log| end(at(log)) <= epsilon);
            let [lower, upper] = [root(|sum| sum.lower) - SLACK, root(|sum| sum.upper) + SLACK];
            let width = Interval::from_logs(lower, (lower + upper) / 2.0, upper);
            let report = self.report(Smoothing::HEADER, width.relative_error(), control)?;
            Ok(Smoothing { width, epsilon: Interval::exact(epsilon), report })
        })
    }

    /// The number of non-zero points of squared norm at most `norm2`.
    ///
    /// # Errors
    /// If the norm is negative or above 1e100, or an option is out of range.
    pub fn short_vectors(&self, norm2: impl Into<Number>, options: &Options) -> Result<ShortVectors> {
        let whole = checked_norm2(&norm2.into())?.floor();
        let certain = &whole / IBig::from(self.modulus.value).pow(2);
        let [norm2, certain] = [whole, certain].map(|number| match number.to_f64() {
            Approximation::Exact(value) => [value; 2],
            Approximation::Inexact(value, _) => [value.next_down(), value.next_up()],
        });
        if norm2[0] > 1e100 {
            return Err(Error::limit("the squared norm is past the limit of 1e100"));
        }
        Control::run(options, 1, |control| {
            let count = if norm2[1] < 1.0 {
                Interval::exact(0.0)
            } else {
                self.family(control).count(norm2, certain)
            };
            ShortVectors::of_interval(count, |error| self.report(ShortVectors::HEADER, error, control))
        })
    }
}
