//! Section 6: lattices that contain Zⁿ.

use std::f64::consts::PI;

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::Result;
use crate::lattice::congruence::{Echelon, scaled_inverse};
use crate::lattice::reduced::{Frame, Reduced};
use crate::methods::bracket::Candidates;
use crate::numeric::digits::brief;
use crate::numeric::matrix::Matrix;
use crate::problem::{Sum, Target};

use crate::methods::offer::Goal;
use crate::numeric::interval::Interval;
use crate::numeric::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple};
use crate::plan::sums;

/// The most cosets times coordinates to go through one by one.
const MOST_COSET_WORK: f64 = 3e7;

/// Theorem 6.1's ratio, and the bounds on the distance that it gives.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct ThetaBounds {
    pub(super) log_ratio: f64,
    pub(super) log_ratio_error: f64,
    pub(super) lower: f64,
    pub(super) upper: f64,
}

impl ThetaBounds {
    /// `ln(Θ(τI) / Θ_Λ(τ, v))`.
    pub fn log_ratio(&self) -> f64 {
        self.log_ratio
    }

    /// The bound on the ratio's error, which the two bounds allow for.
    pub fn log_ratio_error(&self) -> f64 {
        self.log_ratio_error
    }

    /// The theorem's lower bound on the distance. It is zero unless the ratio is positive.
    pub fn lower(&self) -> f64 {
        self.lower
    }

    /// The theorem's upper bound on the distance.
    pub fn upper(&self) -> f64 {
        self.upper
    }
}

/// A lattice that contains Zⁿ, with a center.
pub struct Superlattice {
    /// The center, as integers and a rest.
    whole: Vec<IBig>,
    rest: Vec<f64>,
    covolume: Wide,
    /// The cosets of Zⁿ, if they are few.
    cosets: Option<Cosets>,
}

struct Cosets {
    /// Their numerators and their orders.
    generators: Vec<(Vec<f64>, u64)>,
    denominator: f64,
}

impl Superlattice {
    /// `None` unless the lattice contains Zⁿ.
    pub fn detect(sum: &Sum, reduced: &Reduced, control: &Control) -> Result<Option<Self>> {
        let Frame::Space { rows, denominator, radicand } = &reduced.frame else { return Ok(None) };
        let n = rows.columns;
        let covolume = reduced.covolume();
        let denominator = denominator.as_ibig();
        let index = (Wide::ONE / covolume).to_f64();
        let may_contain = rows.len() == n
            && radicand.is_one()
            && index > 0.999
            && (index > 1e6 || (index - index.round()).abs() < 1e-3);
        if !(may_contain
            && rows.bits() < 1000
            && (denominator.is_one() || scaled_inverse(rows, denominator, control)?.is_some()))
        {
            return Ok(None);
        }
        let cosets = (index * n as f64 <= MOST_COSET_WORK
            && Wide::from(denominator) <= MOST_COSET_WORK.into())
        .then(|| Echelon::new(rows, denominator, control))
        .transpose()?
        .map(|echelon| {
            let float = |x: &IBig| Wide::from(x).to_f64();
            Cosets {
                generators: echelon
                    .generators()
                    .map(|(row, order)| (row.iter().map(float).collect(), float(&order) as u64))
                    .collect(),
                denominator: float(denominator),
            }
        });
        let (rest, whole) = sum.split_center()?;
        Ok(Some(Self { whole, rest, covolume, cosets }))
    }

    /// Calls `visit` with the center less the nearest point of each coset, if the cosets are few.
    fn for_cosets(&self, mut visit: impl FnMut(&[f64])) -> Option<()> {
        let Cosets { generators, denominator } = self.cosets.as_ref()?;
        for mut index in 0..generators.iter().map(|generator| generator.1).product() {
            let mut gaps = vec![0.0; self.rest.len()];
            for (row, order) in generators {
                add_multiple(&mut gaps, (index % order) as f64, row);
                index /= order;
            }
            for (gap, y) in gaps.iter_mut().zip(&self.rest) {
                let offset = y - (*gap / denominator - (*gap / denominator).round());
                *gap = offset - offset.round();
            }
            visit(&gaps);
        }
        Some(())
    }

    /// The closest point by (6.4.1), if the cosets are few.
    pub fn closest(&self, center: Option<&Matrix>) -> Result<Option<Candidates>> {
        let Some(&Cosets { denominator, .. }) = self.cosets.as_ref() else { return Ok(None) };
        let mut best = (f64::INFINITY, Vec::new());
        self.for_cosets(|gaps| {
            let norm2 = crate::numeric::dot(gaps, gaps);
            if norm2 < best.0 {
                best = (norm2, gaps.to_vec());
            }
        });
        let entry = |((whole, y), gap): ((&IBig, &f64), &f64)| {
            RBig::from_parts((((y - gap) * denominator).round() as i64).into(), (denominator as u64).into())
                + whole
        };
        let point: Vec<RBig> = self.whole.iter().zip(&self.rest).zip(&best.1).map(entry).collect();
        // The gaps have an absolute error, which would swamp a small distance.
        let center = center.map_or(Ok(vec![RBig::ZERO; point.len()]), Matrix::exact_entries)?;
        let norm2: Wide = point.iter().zip(&center).map(|(u, y)| Wide::from(&(u - y).sqr())).sum();
        // That error may pick the second of two close cosets, which are at least 1 / denominator apart.
        let n = point.len() as f64;
        let doubt = 16.0 * n.sqrt() / norm2.sqrt().to_f64().max(0.5 / denominator);
        let shown = |u: RBig| if u.is_int() { Number::exact(u) } else { u.to_f64().value().into() };
        Ok(Some(Candidates {
            points: point.into_iter().map(shown).collect(),
            norms2: vec![norm2],
            rounding: (8.0 + n + doubt) * UNIT_ROUNDOFF,
        }))
    }

    /// The ratio less `ln det Λ`, in units of `q = exp(-π²/τ)`. It is of order q, so it is computed on the
    /// twisted side: subtracting logarithms of sums would lose it to rounding.
    fn excess(&self, sum: &Sum, q: Wide, control: &Control) -> Result<Interval> {
        // ln(1 + q x) / q, which is x for a tiny q.
        let log = |x: f64| if q > 1e-100.into() { (q.to_f64() * x).ln_1p() / q.to_f64() } else { x };
        let n = self.rest.len() as f64;
        let cube = (q * q * q).to_f64();
        let peak = 1.0 + q.to_f64() * (2.0 + 2.0 * cube);
        let mut mean = 0.0;
        let mut count = 0.0;
        // (6.4.2), with each factor ϑ(2π gap) / ϑ(0) as in the proof of Lemma 6.3. Terms past q⁴ are below 1e-34 q.
        let by_cosets = self.for_cosets(|gaps| {
            let drop = |gap: &f64| {
                log(-4.0 * ((PI * gap).sin().powi(2) + cube * (2.0 * PI * gap).sin().powi(2)) / peak)
            };
            let total: f64 = gaps.iter().map(drop).sum();
            count += 1.0;
            mean += (if q > 1e-100.into() { (q.to_f64() * total).exp_m1() / q.to_f64() } else { total }
                - mean)
                / count;
        });
        if by_cosets.is_some() {
            return Ok(Interval::around(
                -log(mean),
                1e-10 * mean.abs() + 1e-14 * (n * mean.abs()).sqrt() + 1e-28 * n,
            ));
        }
        let dual = sums::run(
            &sum.with_target(Target::DualNonzero),
            Goal { random_tolerance: 0.0, ..Goal::within(1e-6, CHEAP) },
            Streams::new(control.seed),
            control,
        )?
        .interval();
        // The dual lattice lies in Zⁿ, whose own sum bounds it.
        let full = n * log(2.0 + 2.0 * cube);
        let dual =
            dual.map(|epsilon| log((epsilon / q).max(-Wide::ONE / q).to_f64()).clamp(f64::MIN, full).into());
        Ok((Interval::exact(full).widened(8.0 * UNIT_ROUNDOFF) + dual * -Wide::ONE)
            .map(|excess| excess.max(Wide::ZERO)))
    }

    /// Theorem 6.1 with τ as the Gaussian's scale; `None` unless that is at most 1.
    pub fn theorem_6_1(&self, sum: &Sum, control: &Control) -> Result<Option<ThetaBounds>> {
        let tau = sum.scale;
        if tau > Wide::ONE {
            control.note(format!(
                "the lattice contains Zⁿ, but Theorem 6.1 needs a scale of at most 1, and this one is {}",
                brief(tau)
            ));
            return Ok(None);
        }
        let q = Wide::exp(-(Wide::from(PI * PI) / tau).to_f64().min(1e300));
        let excess = self.excess(sum, q, control)?.widened(1e-12);
        let log_covolume = self.covolume.ln().min(0.0);
        let log_covolume = if log_covolume > -0.5 { 0.0 } else { log_covolume };
        let rounding = 1e-13 * self.rest.len() as f64 * log_covolume.abs();
        let ratio = excess * q + Interval::around(log_covolume, rounding);
        Ok(Some(ThetaBounds {
            log_ratio: ratio.value.to_f64(),
            log_ratio_error: (ratio.upper - ratio.value).max(ratio.value - ratio.lower).to_f64(),
            lower: (ratio.lower.max(Wide::ZERO) / q / 41.0).sqrt().to_f64(),
            upper: (excess.upper / 13.0).sqrt().to_f64(),
        }))
    }
}
