//! The paper's test: bounds on the count from theta values alone.

use super::Summer;
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::Result;
use crate::lattice::Lattice;
use crate::methods::count::ball::best_dist2;
use crate::methods::count::findings::{Findings, ThetaTest, in_pairs};
use crate::methods::offer::Goal;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::problem::{Sum, Target};

/// At most `(Θ(s) - 1) exp(sR)` points lie in the ball. As in Lemma 5.4, those outside weigh at most
/// `exp(-(s' - s) R) (Θ(s) - 1)` at a scale s' > s, and the rest of `Θ(s') - 1` is a least count.
pub fn narrow(
    lattice: &Lattice,
    norm2: Wide,
    found: &mut Findings,
    summer: Summer,
    control: &Control,
) -> Result<()> {
    let gs_norms2: Vec<Wide> = match lattice.equations()? {
        None => lattice.reduced(control)?.gs_norms2().collect(),
        Some(_) => vec![Wide::ONE; lattice.ambient_dimension()],
    };
    let least_dist2 = best_dist2(&Vec::from_iter(
        gs_norms2.iter().map(|&gs_norm2| (gs_norm2 / norm2).to_f64().clamp(1e-200, 1e200)),
    ));
    let goal = Goal::within(0.05, if found.exact.is_some() { CHEAP / 10.0 } else { CHEAP });
    let mut widest = Wide::INFINITY;
    for step in 0..4 {
        let dist2 = least_dist2 * 1.5f64.powi(step);
        let sum = Sum::new(lattice, Wide::from(dist2) / norm2, Target::Nonzero);
        let estimate = control
            .quietly(|| (summer.sum)(&sum, goal, Streams::new(control.seed).child(step as u64), control))?;
        let value = estimate.interval();
        let before = found.test.map_or(Interval::new(0.0, 0.0, Wide::INFINITY), ThetaTest::count);
        let lower = if step > 0 { value.lower - widest * Wide::exp(least_dist2 - dist2) } else { Wide::ZERO };
        let upper = value.upper * Wide::exp(dist2 * (1.0 + 1e-14));
        let count = in_pairs(Interval::new(lower.max(before.lower), 0.0, upper.min(before.upper)));
        let own = ThetaTest {
            scale: sum.scale,
            log_nonzero_theta: value.value.ln(),
            count_lower: count.lower,
            count_upper: count.upper,
        };
        let best = found.test.filter(|_| upper >= before.upper).unwrap_or(own);
        found.test = Some(ThetaTest { count_lower: count.lower, count_upper: count.upper, ..best });
        if found.exact.is_none() {
            found.narrow(count, estimate.is_random());
        }
        if step == 0 {
            widest = value.upper;
        }
        if count.upper.is_zero()
            || estimate.failure.is_some()
            || (upper >= before.upper && !count.lower.is_zero())
        {
            break;
        }
    }
    control.check()
}
