//! `conditional`: Algorithm 7.3, one coordinate at a time from theta values.
//!
//! Its budget for a tolerance ε: each theta value has relative error ε/10n; some coordinate is further
//! than l from the center with probability below ε/10n (step 0); and at each step, values of α whose bound
//! is below ε/10n of the total are not evaluated. Over n steps that adds up to less than ε/2.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use faer::Mat;
use rand::RngExt;

use super::{Drawer, Prepared, Promise, Setting};
use crate::call::control::{Control, lock};
use crate::call::cost::MOST_DRAW;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::form::Form;
use crate::methods::derived::Summer;
use crate::methods::offer::{Goal, Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::random::{Generator, Streams};
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, log_sum_exp};
use crate::problem::{Problem, Side};

/// Keeping every leading form takes memory of the order n³.
const MOST_DIMENSION: usize = 400;
/// How many probabilities are remembered for later draws.
const MOST_REMEMBERED: usize = 2_000_000;

/// The values of one coordinate, with the running sums of their probabilities.
type Law = Vec<(f64, f64)>;
type Laws = HashMap<Vec<i64>, Arc<Law>>;

/// Only when it is asked for, as it is never the cheapest.
pub fn offer(setting: Setting, summer: Summer, control: &Control) -> Option<Offer<Prepared>> {
    let take = move |_, control: &Control| {
        Ok(vec![super::offer(Method::Conditional, Conditional::new(&setting, summer, control)?, &setting)])
    };
    (control.options.method == Method::Conditional).then(|| Offer::step(0.0, 0.0, take))
}

struct Conditional {
    summer: Summer,
    /// The forms of the first 1, 2, ... n basis vectors.
    forms: Vec<Form>,
    scale: Wide,
    /// The paper's η.
    center: Vec<f64>,
    /// The paper's l.
    cut_off: f64,
    tv: f64,
    rounding: f64,
    cost: f64,
    /// The law of the next coordinate, by the coordinates chosen so far, and the total size of those laws.
    laws: Mutex<(Laws, usize)>,
    /// Whether any branch may be summed by Monte Carlo. It is settled before the first draw, so that the
    /// promise covers the branches that no draw has visited.
    may_sample: bool,
    failure: Mutex<Option<Reason>>,
}

/// Step 0: by Lemma 7.2(3), `P(ξ = α) ≤ exp(n λ_max / 4 - λ_min (η - α)²)`. This is the least l at
/// which that, summed over n coordinates and both tails, is below `risk`.
fn cut_off(n: f64, spectrum: Spectrum, risk: f64) -> f64 {
    let tails = 2.0 * n / -(-2.0 * spectrum.least).exp_m1();
    ((n * spectrum.largest / 4.0 + (tails / risk).ln()) / spectrum.least).sqrt().ceil().max(1.0)
}

impl Conditional {
    /// The inner error says why it is out of reach.
    fn new(
        &Setting { ref problem, ref form, scale, tv, .. }: &Setting,
        summer: Summer,
        control: &Control,
    ) -> Result<Result<Self, Reason>> {
        let n = problem.dimension();
        if n > MOST_DIMENSION {
            let why = format!("it is limited to dimension {MOST_DIMENSION}, and this is {n}");
            return Ok(Err(Reason::NotApplicable(Method::Conditional, why)));
        }
        let spectrum = Spectrum::enclose(problem.positive.gram(control)?.as_ref(), control)?;
        let mut sampler = Self {
            summer,
            forms: (1..=n).map(|size| form.leading(size, control)).collect::<Result<_>>()?,
            scale,
            center: problem.center.clone(),
            cut_off: if spectrum.least > 0.0 {
                cut_off(n as f64, spectrum, 2.0 * tv / (10 * n) as f64)
            } else {
                f64::INFINITY
            },
            tv: 2.0 * tv,
            // No branch with more squared distance than this is worth a part of the tolerance.
            rounding: 2.0 * n as f64 * problem.rounding.allowance(problem.dist2 + n as f64 - tv.ln()),
            cost: 0.0,
            laws: Mutex::default(),
            may_sample: true,
            failure: Mutex::default(),
        };
        let values: f64 =
            problem.positive.gs_norms2.iter().map(|gs_norm2| 2.0 + 2.0 * (25.0 / gs_norm2).sqrt()).sum();
        let (cost, trust) = match n {
            1 => (0.0, Trust::Proved),
            _ => {
                (summer.predict)(sampler.slice(&problem.center[..n - 1], control)?, sampler.goal(), control)?
            }
        };
        sampler.cost = values * (2e4 + cost);
        sampler.may_sample = trust != Trust::Proved;
        // Each value has its probability to within a step of the uniform number and the rounding of a running sum.
        sampler.rounding += 4.0 * UNIT_ROUNDOFF * values;
        if sampler.cost > MOST_DRAW {
            return Ok(Err(Reason::TooLong {
                task: "one draw by Algorithm 7.3",
                work: sampler.cost,
                remedy: Remedy::Looser("tv"),
            }));
        }
        Ok(Ok(sampler))
    }

    fn step_error(&self) -> f64 {
        self.tv / (10 * self.center.len()) as f64
    }

    /// The theta function of the first basis vectors about `center`.
    fn slice(&self, center: &[f64], control: &Control) -> Result<Problem> {
        Problem::shifted(&self.forms[center.len() - 1], self.scale, center.to_vec()).settled(control)
    }

    fn goal(&self) -> Goal {
        // Enumeration alone reaches its tolerance at every center.
        let method = if self.may_sample { Method::Auto } else { Method::Enumerate };
        Goal { method, ..Goal::within(self.step_error(), MOST_DRAW) }
    }

    /// Lemma 7.2(1): the law of the last coordinate that is still open. `targets` are the open levels' centers.
    fn law(&self, targets: &[f64], streams: Streams, control: &Control) -> Result<Law> {
        let last = targets.len() - 1;
        let side = Side::new(&self.forms[targets.len() - 1].primal, self.scale);
        let gs_norm2 = side.gs_norms2[last];
        let middle = targets[last];
        // What is left of a slice can be at most this, together with all slices further out.
        let log_bound = side.log_peak();
        let first = middle.round();
        let sign = 1f64.copysign(middle - middle.round());
        let mut values = Vec::new();
        let mut logs = Vec::new();
        let mut total = f64::NEG_INFINITY;
        for index in 0u32.. {
            let value = first + sign * f64::from(index.div_ceil(2)) * if index % 2 == 1 { 1.0 } else { -1.0 };
            let mut log = -gs_norm2 * (value - middle).powi(2);
            let is_past = f64::from(index / 2) > self.cut_off + (first - self.center[last]).abs();
            if is_past || log + log_bound + 2f64.ln() < total + self.step_error().ln() {
                break;
            } else if (value - self.center[last]).abs() > self.cut_off {
                continue;
            } else if last > 0 {
                // The projection of the center onto the slice, in the coefficients of the earlier vectors.
                let mut center = targets[..last].to_vec();
                add_multiple(&mut center, -value, side.column(last));
                for i in (1..last).rev() {
                    let coefficient = center[i];
                    add_multiple(&mut center, -coefficient, side.column(i));
                }
                let theta = (self.summer.block)(
                    self.slice(&center, control)?,
                    self.goal(),
                    streams.child(index.into()),
                    control,
                )?;
                control.check()?;
                // The rounding of a bounded value is in the promise already.
                if theta.failure.is_some() || (theta.is_random() && !theta.meets(self.step_error())) {
                    *lock(&self.failure) = Some(Reason::Beyond(
                        "some theta values missed the accuracy that Algorithm 7.3 needs; loosen `tv`",
                    ));
                }
                log += theta.core.value.ln();
            }
            total = log_sum_exp(&[total, log]);
            values.push(value);
            logs.push(log);
        }
        let running = logs.iter().scan(0.0, |sum, log| {
            *sum += (log - total).exp();
            Some(*sum)
        });
        Ok(values.into_iter().zip(running).collect())
    }

    fn remembered_law(&self, chosen: &[i64], targets: &[f64], control: &Control) -> Result<Arc<Law>> {
        if let Some(law) = lock(&self.laws).0.get(chosen) {
            return Ok(law.clone());
        }
        // The random numbers depend on the coordinates alone, so remembering a law changes no draw.
        let streams = chosen
            .iter()
            .fold(Streams::planning().child(0x73), |streams, &x| streams.child(1 << 40 ^ x as u64));
        let law = Arc::new(control.quietly(|| self.law(targets, streams, control))?);
        let (laws, size) = &mut *lock(&self.laws);
        if *size < MOST_REMEMBERED {
            *size += law.len() + chosen.len();
            laws.insert(chosen.to_vec(), law.clone());
        }
        Ok(law)
    }
}

impl Drawer for Conditional {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let n = self.center.len();
        let side = Side::new(&self.forms[n - 1].primal, self.scale);
        let mut points = Mat::zeros(n, count);
        for point in 0..count {
            let mut targets = side.targets(&self.center);
            let mut chosen = Vec::new();
            for level in (0..n).rev() {
                let law = self.remembered_law(&chosen, &targets[..=level], control)?;
                let uniform = rng.random::<f64>();
                let value = law
                    .iter()
                    .find(|(_, sum)| uniform < *sum)
                    .or(law.first())
                    .map_or(0.0, |&(value, _)| value);
                points[(level, point)] = value;
                chosen.push(value as i64);
                add_multiple(&mut targets, -value, side.column(level));
            }
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Conditional
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn promise(&self) -> Promise {
        match lock(&self.failure).clone() {
            Some(reason) => Promise::Failed(reason),
            None if self.may_sample => Promise::Estimated,
            None => Promise::Proved(self.tv / 2.0 + self.rounding),
        }
    }
}
