//! Bounds on a distance from theta values: (7.1.3), and section 6 for lattices that contain Zⁿ.

use std::f64::consts::PI;
use std::sync::Arc;

use super::Summer;
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::lattice::code::Code;
use crate::lattice::reduced::Frame;
use crate::methods::offer::Goal;
use crate::methods::search::bracket::{Bound, Bracket};
use crate::methods::trellis::closest::mean_over_cosets;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::allowance;
use crate::numeric::interval::Interval;
use crate::numeric::inverse::scaled_inverse;
use crate::numeric::print::brief;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::problem::Placed;
use crate::problem::{Sum, Target};

/// The most steps of a code's grid in a unit, times the dimension, to go through one by one.
const MOST_STEPS: f64 = 3e7;

/// Theorem 6.1's ratio, and the bounds on the distance that it gives.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct ThetaBounds {
    pub(crate) log_ratio: f64,
    pub(crate) log_ratio_error: f64,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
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

/// A lattice that contains Zⁿ.
pub struct Superlattice {
    covolume: Wide,
    /// Its code, and the steps of that code's grid in a unit, if a pass is cheap.
    code: Option<(Arc<Code>, u32)>,
}

impl Superlattice {
    /// `None` unless the lattice contains Zⁿ.
    pub fn detect(lattice: &Lattice, control: &Control) -> Result<Option<Self>> {
        let n = lattice.ambient_dimension();
        if lattice.definition().is_form() || lattice.equations()?.is_some_and(|own| !own.is_full_rank()) {
            return Ok(None);
        }
        if let Some(code) = lattice
            .is_exact()
            .then(|| lattice.code(control))
            .transpose()?
            .flatten()
            .filter(|code| code.grid.is_in_space())
        {
            let sections = &code.primal.sections;
            let steps = code.grid.steps_per_unit().filter(|steps| {
                code.grid.normals.is_empty() && sections.iter().all(|section| steps % section.period == 0)
            });
            let Some(steps) = steps else { return Ok(None) };
            let size = Wide::from(steps.as_ibig());
            let covolume = sections.iter().map(|section| Wide::from(section.spacing()) / size).product();
            let is_cheap =
                size * n as f64 <= MOST_STEPS.into() && cost::viterbi(code.primal.branches, 0.0) <= CHEAP;
            return Ok(Some(Self { covolume, code: is_cheap.then(|| (code, size.to_f64() as u32)) }));
        }
        let reduced = lattice.reduced(control)?;
        let Frame::Space { rows, denominator, radicand } = &reduced.frame else { return Ok(None) };
        let covolume = reduced.covolume();
        let index = (Wide::ONE / covolume).to_f64();
        let may_contain = rows.len() == n
            && radicand.is_one()
            && index > 0.999
            && (index > 1e6 || (index - index.round()).abs() < 1e-3);
        let contains = may_contain
            && rows.bits() < 1000
            && (denominator.is_one() || scaled_inverse(rows, denominator.as_ibig(), control)?.is_some());
        Ok(contains.then_some(Self { covolume, code: None }))
    }

    /// The ratio less `ln det Λ`, in units of `q = exp(-π²/τ)`. It is of order q, so it is computed on the
    /// twisted side: subtracting logarithms of sums would lose it to rounding.
    fn excess(&self, sum: &Sum, q: Wide, summer: Summer, control: &Control) -> Result<Interval> {
        // ln(1 + q x) / q, which is x for a tiny q.
        let log = |x: f64| if q > 1e-100.into() { (q.to_f64() * x).ln_1p() / q.to_f64() } else { x };
        let n = sum.lattice.ambient_dimension() as f64;
        let cube = (q * q * q).to_f64();
        if let Some((code, steps)) = &self.code
            && let Some(center) = code.locate(sum.center.as_deref())?
        {
            let mean = mean_over_cosets(code, &center, *steps, q.to_f64(), control)?;
            let terms = code.primal.sections.iter().map(|section| section.choices() as f64).sum::<f64>();
            return Ok(Interval::around(
                -log(mean),
                allowance::coset_mean(n, terms + f64::from(*steps), mean),
            ));
        }
        let dual = (summer.sum)(
            &sum.with_target(Target::DualNonzero),
            Goal::within(1e-6, CHEAP).bounded(),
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

    /// The same, if Theorem 6.1 holds with τ as the Gaussian's scale.
    fn for_theorem(sum: &Sum, control: &Control) -> Result<Option<Self>> {
        let own = Self::detect(&sum.lattice, control)?;
        if own.is_some() && sum.scale > Wide::ONE {
            control.note(format!(
                "the lattice contains Zⁿ, but Theorem 6.1 needs a scale of at most 1, and this one is {}",
                brief(sum.scale)
            ));
            return Ok(None);
        }
        Ok(own)
    }

    fn theorem_6_1(&self, sum: &Sum, summer: Summer, control: &Control) -> Result<ThetaBounds> {
        let tau = sum.scale;
        let q = Wide::exp(-(Wide::from(PI * PI) / tau).to_f64().min(1e300));
        let excess = self.excess(sum, q, summer, control)?.widened(1e-12);
        let log_covolume = self.covolume.ln().min(0.0);
        let log_covolume = if log_covolume > -0.5 { 0.0 } else { log_covolume };
        let rounding = 1e-13 * sum.lattice.ambient_dimension() as f64 * log_covolume.abs();
        let ratio = excess * q + Interval::around(log_covolume, rounding);
        Ok(ThetaBounds {
            log_ratio: ratio.value.to_f64(),
            log_ratio_error: (ratio.upper - ratio.value).max(ratio.value - ratio.lower).to_f64(),
            lower: (ratio.lower.max(Wide::ZERO) / q / 41.0).sqrt().to_f64(),
            upper: (excess.upper / 13.0).sqrt().to_f64(),
        })
    }
}

/// What the paper's section 6 gives for a lattice that contains Zⁿ.
pub fn by_section_6(
    sum: &Sum,
    bracket: &mut Bracket,
    summer: Summer,
    control: &Control,
) -> Result<Option<ThetaBounds>> {
    let Some(superlattice) = Superlattice::for_theorem(sum, control)? else { return Ok(None) };
    let theorem = superlattice.theorem_6_1(sum, summer, control)?;
    let bound = |length: f64| Bound { norm2: length.powi(2).into(), source: "theorem 6.1" };
    bracket.raise(bound(theorem.lower));
    bracket.cap(bound(theorem.upper));
    Ok(Some(theorem))
}

pub fn has_theorem_6_1(sum: &Sum, control: &Control) -> Result<bool> {
    Ok(Superlattice::for_theorem(sum, control)?.is_some())
}

/// (7.1.3) gives `τ dist² ≥ ln Θ(τ) - ln Θ(τ, v)`. This raises τ while both sums are cheap to bound.
pub fn raise_by_theta(
    placed: &Placed,
    bracket: &mut Bracket,
    summer: Summer,
    control: &Control,
) -> Result<()> {
    let goal = Goal { method: Method::Enumerate, ..Goal::within(1e-3, CHEAP / 4.0) };
    let least = Wide::ONE / placed.reduced.gs_norms2().fold(Wide::ZERO, Wide::max);
    for scale in (0..12).map(|step| least * 1.5f64.powi(step)) {
        let theta =
            |sum: Sum| (summer.if_affordable)(&sum.with_scale(scale), goal, Streams::planning(), control);
        let (Some(centered), Some(shifted)) = (theta(placed.sum.centered())?, theta(placed.sum.clone())?)
        else {
            break;
        };
        let norm2 = Wide::from((centered.interval().lower / shifted.interval().upper).ln()) / scale;
        bracket.raise(Bound { norm2, source: "theta" });
    }
    Ok(())
}
