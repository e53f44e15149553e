//! The distribution function and the quantiles of a law on the line.

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;

use super::gaussian::Gaussian;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::lattice::embed::Embedding;
use crate::methods::derived::line_tails::LineTails;
use crate::numeric::integer::Integers;
use crate::numeric::number::{Number, Repr, is_small_integer};
use crate::numeric::wide::Wide;

/// Numbers that differ by this part of their size are taken to be the same, where either has been rounded.
const SAME: f64 = 4.0 * f64::EPSILON;

/// A discrete Gaussian on the line, with the functions of a SciPy distribution. Each takes constant time at any width, and
/// keeps its relative accuracy in the far tails.
///
/// ```
/// use thetasum::{Lattice, Options};
/// let law = Lattice::named("Z1")?.gaussian().sigma(3).univariate(&Options::new())?;
/// assert_eq!(law.interval(0.95), ((-6).into(), 6.into()));
/// assert!(law.sf(30) < 1e-24 && law.logsf(3000) < -5e5);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Univariate {
    /// The points are `mode + k spacing`, and this is the law of k.
    tails: LineTails,
    mode: RBig,
    spacing: RBig,
    doubles: [f64; 2],
    is_integer: bool,
}

impl Gaussian {
    /// The distribution function and the quantiles of a lattice of rank 1 on the line.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta); if a phase or `nonzero` is set; for any other lattice; and if the width is past
    /// 1e300 points.
    pub fn univariate(&self, options: &Options) -> Result<Univariate> {
        self.require_distribution("a distribution function")?;
        let misfit = || {
            Error::invalid(
                "a distribution function needs a lattice of rank 1 whose points have one coordinate",
            )
        };
        if self.lattice.ambient_dimension() != 1 {
            return Err(misfit());
        }
        self.ask(options, |sum, control| {
            let placed = sum.place(sum.lattice.reduced(control)?)?;
            let gs_norm2 = placed.reduced.gs_norms2().next().ok_or_else(misfit)?;
            let nearest = placed.located.rest[0].round_ties_even() as i64;
            let embedding: Embedding =
                sum.showing(placed.reduced.embedding(&placed.located.whole), control)?;
            let points = embedding
                .exact_points(&Integers::from_fn(2, 1, |k, _| (nearest + k as i64).into()))
                .into_matrix(2, 1);
            let [mode, next] = [0, 1].map(|k| points.at(k, 0).to_rational());
            let tails = LineTails::new(gs_norm2 * sum.scale, placed.located.rest[0] - nearest as f64)
                .ok_or_else(|| Error::limit("the width is past the limit of 1e300 points"))?;
            let step = match embedding.is_rational() {
                true => next - &mode,
                false => {
                    Number::from(embedding.directions(Mat::identity(1, 1).as_ref())[(0, 0)]).to_rational()
                }
            };
            let (tails, spacing) = if step > RBig::ZERO { (tails, step) } else { (tails.mirrored(), -step) };
            let doubles = [&mode, &spacing].map(|own| own.to_f64().value());
            Ok(Univariate { tails, mode, spacing, doubles, is_integer: embedding.is_integer() })
        })
    }
}

impl Univariate {
    /// The k of the last point that is at most x.
    fn floor(&self, x: Number) -> f64 {
        let [mode, spacing] = self.doubles;
        let exactly = |x: RBig| Wide::from(&((x - &self.mode) / &self.spacing).floor()).to_f64();
        match x.0 {
            Repr::Float(x) if !x.is_finite() => x,
            // A double can only come near a point such as 0.3.
            Repr::Float(x) if !self.is_integer => exactly(
                Number::from(x).to_rational()
                    + Number::from((SAME * x.abs()).min(spacing / 4.0)).to_rational(),
            ),
            Repr::Float(x)
                if [x.floor(), mode, spacing, x.floor() - mode].into_iter().all(is_small_integer) =>
            {
                ((x.floor() - mode) as i64).div_euclid(spacing as i64) as f64
            }
            _ => exactly(x.to_rational()),
        }
    }

    fn at_most(&self, k: f64) -> (f64, f64) {
        self.tails.mirrored().at_least(-k)
    }

    fn above(&self, k: f64) -> (f64, f64) {
        self.tails.at_least(k + 1.0)
    }

    /// The chance of at most x.
    pub fn cdf(&self, x: impl Into<Number>) -> f64 {
        self.at_most(self.floor(x.into())).0
    }

    /// The logarithm of [`cdf`](Self::cdf), which does not underflow.
    pub fn logcdf(&self, x: impl Into<Number>) -> f64 {
        self.at_most(self.floor(x.into())).1
    }

    /// The chance of more than x.
    pub fn sf(&self, x: impl Into<Number>) -> f64 {
        self.above(self.floor(x.into())).0
    }

    /// The logarithm of [`sf`](Self::sf), which does not underflow.
    pub fn logsf(&self, x: impl Into<Number>) -> f64 {
        self.above(self.floor(x.into())).1
    }

    /// The least point whose [`cdf`](Self::cdf) is at least q. It is infinite at 0 and 1, and NaN beyond them.
    pub fn ppf(&self, q: f64) -> Number {
        self.quantile(q, f64::NEG_INFINITY, |k| self.at_most(k).0 >= q - SAME * q.min(1.0 - q))
    }

    /// The least point whose [`sf`](Self::sf) is at most q.
    pub fn isf(&self, q: f64) -> Number {
        self.quantile(q, f64::INFINITY, |k| self.above(k).0 <= q + SAME * q.min(1.0 - q))
    }

    /// The two points between which, ends included, a draw falls with at least this chance. Each tail has half of the rest.
    pub fn interval(&self, confidence: f64) -> (Number, Number) {
        let tail = if confidence >= 0.0 { (1.0 - confidence) / 2.0 } else { f64::NAN };
        (self.ppf(tail), self.isf(tail))
    }

    fn quantile(&self, q: f64, at_zero: f64, passes: impl Fn(f64) -> bool) -> Number {
        if !(q > 0.0 && q < 1.0) {
            return if q == 0.0 {
                at_zero
            } else if q == 1.0 {
                -at_zero
            } else {
                f64::NAN
            }
            .into();
        }
        let k: IBig = Wide::from(self.tails.least_that(passes)).round();
        let point = Number::exact(&self.mode + &self.spacing * k);
        if self.is_integer { point } else { point.to_f64().into() }
    }
}
