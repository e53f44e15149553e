//! Bounds that hold for nearly all kernels of k uniformly random equations modulo q.
//!
//! A vector whose entries share the divisor g with q is in the kernel with the chance `(g / q)^k`, so means
//! are products of one-dimensional sums. Markov's inequality gives upper ends, after a cut at a radius that
//! few lattices reach, and the second moment gives lower ends. Vectors are primitive if g is 1.

use std::f64::consts::PI;

use statrs::function::gamma::ln_gamma;

use crate::call::error::{Error, Result};
use crate::numeric::bisect;
use crate::numeric::gauss1d::log_peak_wide;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{minimize, primes};

/// The part of the risk that goes to the lower end, whose bound is the weaker one.
const LOWER_SHARE: f64 = 0.7;
/// The ratio between the squared lengths by which multipliers are grouped.
const GROUP_RATIO: f64 = 1.1;
/// Every bound is moved outward by this part, for each coordinate.
const ROUNDING: f64 = 1e-13;

/// A modulus from 2 to 2⁶⁴, with its factors.
#[derive(Clone, Debug)]
pub struct Modulus {
    pub value: u128,
    pub primes: Vec<f64>,
    /// All but the modulus itself.
    proper_divisors: Vec<f64>,
}

impl Modulus {
    pub fn new(value: u128) -> Result<Self> {
        /// The work grows with the square of their number.
        const MOST_DIVISORS: usize = 200;
        let twos = value.trailing_zeros();
        let odd =
            primes::factors((value >> twos) as u64).ok_or(Error::limit("the modulus cannot be factored"))?;
        let factors = [vec![2; twos as usize], odd].concat();
        let mut divisors = vec![1u128];
        for run in factors.chunk_by(u64::eq) {
            let powers = (0..=run.len() as u32).map(|exponent| u128::from(run[0]).pow(exponent));
            divisors = powers.flat_map(|power| divisors.iter().map(move |divisor| divisor * power)).collect();
            if divisors.len() > MOST_DIVISORS {
                return Err(Error::limit(format!(
                    "the modulus is past the limit of {MOST_DIVISORS} divisors"
                )));
            }
        }
        Ok(Self {
            value,
            primes: factors.chunk_by(u64::eq).map(|run| run[0] as f64).collect(),
            proper_divisors: divisors.iter().filter(|&&g| g < value).map(|&g| g as f64).collect(),
        })
    }
}

pub struct Family {
    n: f64,
    equations: f64,
    modulus: f64,
    primes: Vec<f64>,
    proper_divisors: Vec<f64>,
    /// The shares of all lattices that may lie below and above an interval.
    risks: [f64; 2],
    /// A squared norm below which only the share `risks[1] / 2` of them has a vector outside qZⁿ.
    cut: f64,
    /// Squared norms, each with the number of vectors that all but the share `risks[0]` have within it.
    floors: Vec<(f64, Wide)>,
}

impl Family {
    pub fn new(n: usize, equations: usize, modulus: &Modulus, risk: f64) -> Self {
        let risks = [LOWER_SHARE * risk, (1.0 - LOWER_SHARE) * risk];
        let mut family = Self {
            n: n as f64,
            equations: equations as f64,
            modulus: modulus.value as f64,
            primes: modulus.primes.clone(),
            proper_divisors: modulus.proper_divisors.clone(),
            risks,
            cut: 0.0,
            floors: Vec::new(),
        };
        let most = 2.0 * family.modulus.ln() + 10.0 + family.n.ln();
        // Vectors come in pairs.
        family.cut = (bisect(-1.0, most, |log| family.mean_count(log.exp(), 1.0) > risks[1].into()) - 1e-9)
            .exp()
            .floor()
            + 1.0;
        let steps = (0..400).map(|step| (family.cut * (step as f64 / family.n.max(30.0)).exp()).ceil());
        let floors =
            steps.map(|norm2| (norm2, family.least_count(norm2))).skip_while(|floor| floor.1.is_zero());
        let mut floors: Vec<(f64, Wide)> = floors.take(20).collect();
        if let Some(&(first, _)) = floors.first() {
            let least = bisect(family.cut - 1.0, first, |norm2| !family.least_count(norm2).is_zero());
            floors.push((least, family.least_count(least)));
        }
        family.floors = floors;
        family
    }

    fn divisors(&self) -> impl Iterator<Item = f64> {
        self.proper_divisors.iter().copied().chain([self.modulus])
    }

    /// `Θ(Zⁿ) - 1`.
    fn nonzero(&self, scale: Wide) -> Wide {
        self.less_one(log_peak_wide(scale), scale)
    }

    /// `exp(n log) - 1`, where the logarithm is `2 exp(-scale)` if it is too small for a double.
    fn less_one(&self, log: f64, scale: Wide) -> Wide {
        if log < 1e-200 {
            Wide::exp(-scale.to_f64()) * (2.0 * self.n)
        } else {
            Wide::exp(self.n * log) * -(-self.n * log).exp_m1()
        }
    }

    fn chance(&self, divisor: f64) -> Wide {
        Wide::exp(self.equations * (divisor / self.modulus).ln())
    }

    /// A bound on a mean over the vectors outside qZⁿ whose g is at least `least`, from what gZⁿ has in all.
    fn mean(&self, least: f64, of_multiples: impl Fn(f64) -> Wide) -> Wide {
        let own = self.proper_divisors.iter().filter(|&&g| least <= g);
        own.map(|&g| self.chance(g) * of_multiples(g * g)).sum()
    }

    fn log_volume(&self, radius: f64) -> f64 {
        self.n * (PI.sqrt() * radius.max(0.0)).ln() - ln_gamma(self.n / 2.0 + 1.0)
    }

    /// Bounds on the non-zero points of Zⁿ within a squared norm. Half of each point's cube lies in a ball of the
    /// squared radius `norm2 + n/4`.
    fn most_points(&self, norm2: f64) -> Wide {
        // A quotient of large numbers may have been rounded to just below a whole one.
        let norm2 = norm2 * (1.0 + 4.0 * f64::EPSILON);
        if norm2 < 1.0 {
            return Wide::ZERO;
        }
        let bound = |log: f64| self.nonzero(Wide::exp(log)).ln() + log.exp() * norm2.floor();
        let guess = (self.n / (2.0 * norm2)).ln().min(1.0);
        Wide::exp(
            bound(minimize(guess - 1.0, guess + 3.0, bound))
                .min(2f64.ln() + self.log_volume((norm2 + self.n / 4.0).sqrt())),
        )
    }

    /// The cubes of the points cover a smaller ball. And by Chebyshev's inequality, half of a Gaussian's
    /// weight lies within √2 standard deviations of its mean squared norm.
    fn least_points(&self, norm2: f64) -> Wide {
        let window = |scale: f64| {
            let moment = |power: i32| {
                (1..20)
                    .map(|k| 2.0 * f64::from(k).powi(power) * (-scale * f64::from(k * k)).exp())
                    .sum::<f64>()
                    / log_peak_wide(scale.into()).exp()
            };
            let (mean, variance) = if scale < 0.2 {
                (0.5 / scale, 0.5 / (scale * scale))
            } else {
                (moment(2), moment(4) - moment(2).powi(2))
            };
            [-1.001, 1.001].map(|sign| self.n * mean + sign * (2.0 * self.n * variance).sqrt())
        };
        let scale = bisect(-(2.0 + norm2).ln() - 1.0, 4.0, |log| window(log.exp())[1] <= norm2).exp();
        let by_weight = Wide::exp(self.n * log_peak_wide(scale.into()) + scale * window(scale)[0]) * 0.5;
        let by_volume = Wide::exp(self.log_volume(norm2.sqrt() - self.n.sqrt() / 2.0));
        (by_weight.max(by_volume) - 1.0).max((2.0 * self.n * f64::from(norm2 >= 1.0)).into())
    }

    fn mean_count(&self, norm2: f64, least: f64) -> Wide {
        self.mean(least, |square| self.most_points(norm2 / square))
    }

    /// What pairs of primitive vectors with `x' ≡ t x` modulo a divisor h add to the variance of a sum,
    /// beside `x' = ±x`. Such a pair is in the kernel `h^k` times as often as an independent one. The pairs
    /// of one t are the n-th power of a plane lattice, whose sum is bounded by the squared length L of its
    /// shortest vector.
    fn coupled(&self, scale: Wide) -> Wide {
        let of_divisor = |h: f64| {
            let peak = |norm2: f64| log_peak_wide(scale * norm2);
            let signs = Wide::exp(self.n * peak(2.0)) * self.nonzero(scale * (h * h / 2.0)) * 2.0;
            // A short vector belongs to at most as many t as the divisor that its entries share with h.
            let sharing: f64 = self.divisors().map(|g| 1.0 / g).sum();
            let groups = std::iter::successors(Some(5.0), |norm2| Some(norm2 * GROUP_RATIO))
                .take_while(|&norm2| norm2 <= 1.16 * h);
            let of_group = |norm2: f64| {
                let most = norm2 * GROUP_RATIO;
                self.less_one(peak(norm2) + peak(h * h / most), scale * norm2.min(h * h / most))
                    * 2.0
                    * h.min(3.0 * most * sharing)
            };
            (signs + groups.map(of_group).sum::<Wide>()) * self.chance(h) * self.chance(1.0)
        };
        self.divisors().filter(|&h| h > 1.0).map(of_divisor).sum()
    }

    /// Cantelli's inequality: all but the share `risk` lie within this of the mean, on one side.
    fn deviation(variance: Wide, risk: f64) -> Wide {
        (variance * ((1.0 - risk) / risk)).sqrt()
    }

    fn count_variance(&self, mean: Wide, norm2: f64) -> Wide {
        let bound = |part: f64| {
            let scale = (part * self.n / (2.0 * norm2)).min(part * (2.0 + self.n.ln()));
            self.coupled(scale.into()) * Wide::exp(2.0 * scale * norm2)
        };
        mean * 2.0 + bound(0.5).min(bound(1.0))
    }

    /// The primitive vectors that all but the share `risks[0]` have.
    fn least_count(&self, norm2: f64) -> Wide {
        let others: Wide = self.primes.iter().map(|p| self.most_points(norm2 / (p * p))).sum();
        let mean = (self.least_points(norm2) - others).max(Wide::ZERO) * self.chance(1.0);
        if mean * self.risks[0] < Wide::ONE {
            return Wide::ZERO;
        }
        let least = mean - Self::deviation(self.count_variance(mean, norm2), self.risks[0]);
        if least > Wide::ZERO { least.max(2.0.into()) } else { Wide::ZERO }
    }

    /// The non-zero vectors within a squared norm. `certain` is that norm over q², for the vectors of qZⁿ, which
    /// every kernel has. Both are whole numbers, rounded down and up.
    pub fn count(&self, [below, norm2]: [f64; 2], certain: [f64; 2]) -> Interval {
        let risk = self.risks[1];
        let primitive = self.chance(1.0) * self.most_points(norm2);
        let by_variance = primitive
            + Self::deviation(self.count_variance(primitive, norm2), risk / 2.0)
            + self.mean_count(norm2, 2.0) / (risk / 2.0);
        let upper = (self.mean_count(norm2, 1.0) / risk).min(by_variance);
        let lower = self.least_count(below)
            + if certain[0] >= 1.0 { self.least_points(certain[0]) } else { Wide::ZERO };
        Interval::new(lower, primitive, upper + self.most_points(certain[1])).widened(ROUNDING * self.n)
    }

    /// `Θ - 1`.
    pub fn nonzero_sum(&self, scale: Wide) -> Interval {
        let [below, above] = self.risks;
        let mean = |scale: Wide, least: f64| self.mean(least, |square| self.nonzero(scale * square));
        let primitive = self.chance(1.0) * self.nonzero(scale);
        let others: Wide = self.primes.iter().map(|p| self.nonzero(scale * (p * p))).sum();
        let variance = self.chance(1.0) * self.nonzero(scale * 2.0) * 2.0 + self.coupled(scale);
        let weight = |norm2: f64| Wide::exp(-(scale * norm2).to_f64());
        let by_counts =
            self.floors.iter().map(|&(norm2, count)| count * weight(norm2)).fold(Wide::ZERO, Wide::max);
        let lower = by_counts.max(primitive - others * self.chance(1.0) - Self::deviation(variance, below));
        let beyond_cut =
            |log: f64| mean(Wide::exp(log), 1.0).ln() - ((scale - Wide::exp(log)) * self.cut).to_f64();
        let guess = (self.n / (2.0 * self.cut)).ln().min(1.0).min(scale.ln());
        let by_cut = Wide::exp(beyond_cut(minimize(guess - 1.0, (guess + 3.0).min(scale.ln()), beyond_cut)))
            / (above / 2.0);
        let by_variance =
            primitive + Self::deviation(variance, above / 2.0) + mean(scale, 2.0) / (above / 2.0);
        let upper = by_cut.min(by_variance).min(mean(scale, 1.0) / above);
        let certain = self.nonzero(scale * (self.modulus * self.modulus));
        let typical = if primitive <= upper { primitive } else { (lower * upper).sqrt() };
        let sum = Interval::new(lower + certain, typical + certain, upper + certain);
        sum.widened(ROUNDING * (self.n + sum.value.ln().abs().min(1e300)))
    }
}
