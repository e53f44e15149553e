//! Plans that use how a lattice was given, and need no dense form: a short factor, or few equations.

use dashu_base::{RemEuclid, UnsignedAbs};
use dashu_int::IBig;

use crate::control::{CHEAP, Control};
use crate::digits::{brief, rough};
use crate::error::Result;
use crate::gaussian::Gaussian;
use crate::lattice::Definition;
use crate::lattice::congruence::{Echelon, independent, scaled_inverse};
use crate::lattice::locate::exact_turns;
use crate::lattice::reduced::{Frame, Reduced};
use crate::methods::integral::anneal::Annealing;
use crate::methods::integral::columns;
use crate::methods::integral::quadrature::{Equations, MOST_ROWS, Quadrature, Sites, orthogonal_rows};
use crate::methods::{Estimate, Plan};
use crate::numeric::integer::{self, Integers, Rationals};
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{dot, largest};
use crate::options::Method;
use crate::plan::{Boxed, Goal, precise_if_free};
use crate::window;

/// The most cosets that are worth looking for in a basis.
const MOST_COSETS: f64 = 1e8;

fn boxed(plan: Option<Quadrature>) -> Option<Boxed<'static>> {
    plan.map(|plan| Box::new(plan) as _)
}

fn floats(rows: &Integers) -> Vec<Vec<f64>> {
    rows.rows.iter().map(|row| row.iter().map(|entry| Wide::from(entry).to_f64()).collect()).collect()
}

impl Gaussian {
    /// The center or phase for the lattice `Zⁿ / denominator`, and the whole part taken off the center.
    pub(crate) fn sites(&self, denominator: &IBig) -> Result<(Sites, Vec<IBig>)> {
        let n = self.lattice.ambient_dimension();
        let Some(vector) = self.center.as_ref().or(self.phase.as_ref()) else {
            return Ok((Sites::Phase(vec![0.0; n]), Vec::new()));
        };
        let Rationals { numerators, denominator: own } = vector.to_rational_vector()?;
        if self.phase.is_some() {
            return Ok((
                Sites::Phase(exact_turns(&numerators.rows[0], &(own * denominator.unsigned_abs()))),
                Vec::new(),
            ));
        }
        let (whole, rest) =
            numerators.rows[0].iter().map(|entry| integer::split(&(entry * denominator), &own)).unzip();
        Ok((Sites::Center(rest), whole))
    }

    /// s and the rows of A at this scale, if the form was given as `s I + AᵀA / 2`.
    pub(crate) fn scaled_factor(&self) -> Result<Option<(f64, Vec<Vec<f64>>)>> {
        let (Definition::Factor(factor, diagonal), scale) =
            (self.lattice.definition(), self.resolved_scale()?)
        else {
            return Ok(None);
        };
        let row =
            |i: usize| (0..factor.columns()).map(|j| (factor.wide(i, j) * scale.sqrt()).to_f64()).collect();
        let (s, rows): (f64, Vec<Vec<f64>>) =
            ((diagonal.to_wide() * scale).to_f64(), (0..factor.rows()).map(row).collect());
        Ok(((1e-30..1e30).contains(&s) && rows.iter().all(|row| dot(row, row) < 1e60)).then_some((s, rows)))
    }

    /// The plan that the definition itself offers, if any.
    pub(super) fn structured_plan(&self, goal: Goal, control: &Control) -> Result<Option<Boxed<'static>>> {
        let definition = self.lattice.definition();
        if !matches!(goal.method, Method::Auto | Method::Integral) {
            return Ok(None);
        }
        if let Some((equations, modulus)) = definition.equations()? {
            return match (goal.method, definition, &modulus, &self.center) {
                (Method::Integral, Definition::Kernel(..), None, None) => {
                    self.through_theorem_5_1(&equations, goal, control)
                }
                _ => self.on_torus(&equations, modulus.as_ref(), &IBig::ONE, goal, control),
            };
        }
        let is_short = definition
            .matrix()
            .is_some_and(|factor| factor.rows() <= 64.max(factor.columns() / 8).min(factor.columns()));
        let Some((s, rows)) = self.scaled_factor()?.filter(|_| is_short) else { return Ok(None) };
        let sites = self.sites(&IBig::ONE)?.0;
        let quadrature =
            |tolerance, _| Ok(boxed(Quadrature::gaussian(s, &rows, sites.clone(), tolerance, control)?));
        let plan = if rows.len() <= 64 { precise_if_free(goal, quadrature)? } else { None };
        // Annealing is the way only when it was asked for, or when a dense form would be too large.
        let may_anneal = goal.method == Method::Integral || self.lattice.ambient_dimension() > 3000;
        match &sites {
            Sites::Phase(turns)
                if may_anneal && plan.as_ref().is_none_or(|plan| plan.cost() > goal.most_work / 4.0) =>
            {
                let factor = columns(&rows, turns.len());
                Ok(Some(Box::new(Annealing::new(
                    s,
                    &factor,
                    turns,
                    (Wide::ONE, 0.0),
                    0.99 * goal.tolerance,
                    control,
                )?)))
            }
            _ => Ok(plan),
        }
    }

    /// The plan for a basis that turns out to be of small index in a multiple of Zⁿ.
    pub(super) fn coset_plan(
        &self,
        reduced: &Reduced,
        goal: Goal,
        control: &Control,
    ) -> Result<Option<Boxed<'static>>> {
        let Frame::Space { rows, denominator, radicand } = &reduced.frame else { return Ok(None) };
        let unit = Wide::from(&reduced.space_unit());
        let index = (reduced.covolume().ln() - rows.len() as f64 * unit.ln() / 2.0).exp().round();
        let is_small = index <= MOST_COSETS.min(goal.most_work / 2.0 / rows.len() as f64) && rows.bits() < 30;
        if !(goal.method == Method::Auto && is_small && rows.len() == rows.columns && radicand.is_one()) {
            return Ok(None);
        }
        // The columns of the inverse generate the dual lattice, so they are the lattice's congruences.
        let modulus = IBig::from(index as u64);
        let Some(inverse) = scaled_inverse(rows, &modulus, control)? else { return Ok(None) };
        self.on_torus(&inverse.transposed(), Some(&modulus), denominator.as_ibig(), goal, control)
    }

    /// The sum over the solutions of the equations, each divided by `denominator`.
    fn on_torus(
        &self,
        equations: &Integers,
        modulus: Option<&IBig>,
        denominator: &IBig,
        goal: Goal,
        control: &Control,
    ) -> Result<Option<Boxed<'static>>> {
        let (s, (sites, whole)) =
            ((self.resolved_scale()? / denominator / denominator).to_f64(), self.sites(denominator)?);
        let residue = |value: IBig| match modulus {
            Some(q) => IBig::from((value + q / 2u8).rem_euclid(q)) - q / 2u8,
            None => value,
        };
        // Equations as given may have small entries, while an echelon form has the fewest nodes.
        let mut systems = Vec::new();
        if let Some(q) = modulus {
            let echelon = Echelon::new(equations, q, control)?;
            let (rows, orders) =
                echelon.generators().map(|(row, order)| (row.clone(), Wide::from(&order).to_f64())).unzip();
            systems.push((Integers { rows, columns: equations.columns }, Some(orders)));
        }
        let given =
            if modulus.is_some() { Some(equations.clone()) } else { independent(equations, MOST_ROWS) };
        systems.extend(given.filter(|given| given.len() <= MOST_ROWS).map(|given| (given, None::<Vec<f64>>)));
        precise_if_free(goal, |tolerance, _| {
            let mut plans = Vec::new();
            for (system, orders) in
                systems.iter().filter(|(system, _)| system.len() <= 64 && system.bits() < 200)
            {
                let reduced = Integers::from_fn(system.len(), system.columns, |i, j| {
                    residue(system.rows[i][j].clone())
                });
                let targets = system
                    .rows
                    .iter()
                    .map(|row| Wide::from(&residue(-integer::dot(row, &whole))).to_f64())
                    .collect();
                let modulus = modulus.map(|q| Wide::from(q).to_f64());
                let equations =
                    Equations { rows: floats(&reduced), targets, modulus, orders: orders.clone() };
                plans.extend(Quadrature::torus(s, equations, sites.clone(), tolerance, control)?);
            }
            Ok(boxed(plans.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost()))))
        })
    }

    /// Section 5: the sum over Zⁿ for the form B_s,t, which is s along the kernel and s + t across it.
    fn through_theorem_5_1(
        &self,
        equations: &Integers,
        goal: Goal,
        control: &Control,
    ) -> Result<Option<Boxed<'static>>> {
        let (s, n, sites) = (self.resolved_scale()?.to_f64(), equations.columns, self.sites(&IBig::ONE)?.0);
        let rows = independent(equations, n.saturating_sub(1))
            .filter(|rows| rows.bits() < 40)
            .and_then(|rows| orthogonal_rows(&floats(&rows)));
        let (Some(rows), Sites::Phase(turns), true) = (rows, &sites, (1e-3..1e6).contains(&s)) else {
            return Ok(None);
        };
        let gamma2 = largest(rows.iter().map(|row| dot(row, row))).max(1.0);
        let log_bound = |t: f64| theorem_5_1_log_bound(n, s, t, gamma2);
        let factor = |t: f64| -> Vec<Vec<f64>> {
            let scaled = |row: &Vec<f64>| (2.0 * t / dot(row, row)).sqrt();
            rows.iter()
                .map(|row| (row, scaled(row)))
                .map(|(row, scale)| row.iter().map(|a| a * scale).collect())
                .collect()
        };
        let announce = |t: f64| {
            let (s, bound) = (brief(s), rough(Wide::exp(log_bound(t))));
            control.note(format!(
                "Theorem 5.1 with s = {s}, t = {} and γ = {} bounds |Θ(B) - Θ_Λ| by {bound}",
                brief(t),
                brief(gamma2.sqrt())
            ));
        };
        // With a phase the sum may be far below 1, and an absolute bound must allow for that.
        let least = if self.phase.is_some() {
            -(n as f64) * (crate::numeric::gauss1d::log_peak(s) + 1.0 / s.exp_m1())
        } else {
            0.0
        };
        let needed = |tolerance: f64| gamma2 * (log_bound(0.0) - least - (tolerance / 4.0).max(1e-16).ln());
        let slack = |t: f64| {
            (Wide::exp(log_bound(t)), if self.phase.is_some() { Wide::exp(log_bound(t)) } else { Wide::ZERO })
        };
        for tolerance in [0.0, goal.tolerance].into_iter().skip(usize::from(goal.free_work == 0.0)) {
            let t = needed(tolerance);
            let most_work = if tolerance == 0.0 { CHEAP } else { goal.most_work };
            if let Some(plan) = Quadrature::gaussian(s, &factor(t), sites.clone(), tolerance, control)?
                .filter(|plan| plan.cost() <= most_work)
            {
                announce(t);
                return Ok(Some(Box::new(Slackened { plan, slack: slack(t) })));
            }
        }
        // Annealing is polynomial only inside the window, which limits t, and with it the bound.
        let t = needed(goal.tolerance).min(window::top(s.min(600.0)) - s);
        announce(t);
        let annealing = Annealing::new(
            s,
            &columns(&factor(t), n),
            turns,
            (Wide::ONE, 0.0),
            0.7 * goal.tolerance,
            control,
        )?;
        Ok(Some(Box::new(Slackened { plan: annealing, slack: slack(t) })))
    }
}

/// The logarithm of Theorem 5.1's bound on `|Θ(B_s,t) - Θ_Λ(s)|`, for `‖A‖² ≤ gamma2`.
fn theorem_5_1_log_bound(n: usize, s: f64, t: f64, gamma2: f64) -> f64 {
    -t / gamma2 + 2.0 * n as f64 / s.exp_m1()
}

/// A plan for a value that may lie this far below or above what the inner plan finds.
struct Slackened<P> {
    plan: P,
    slack: (Wide, Wide),
}

impl<P: Plan> Plan for Slackened<P> {
    fn method(&self) -> Method {
        self.plan.method()
    }

    fn cost(&self) -> f64 {
        self.plan.cost()
    }

    fn is_random(&self) -> bool {
        self.plan.is_random()
    }

    fn run(&self, streams: Streams, control: &Control) -> Result<Estimate> {
        let slack = Interval::new(-self.slack.0, 0.0, self.slack.1);
        Ok(self.plan.run(streams, control)?.map(|sum| (sum + slack).map(|bound| bound.max(Wide::ZERO))))
    }
}
