//! `rejection` for congruences, with no reduced basis: the free coordinates, and then each bound one from its
//! residue class. That is Klein's path in a triangular basis, which is accepted where the Gaussian is about
//! as wide as q.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_base::RemEuclid;
use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;

use super::line::{Lanes, Line};
use super::{Coins, FLOOR, MOST_DEVIATION};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::congruence::{Echelon, Equations};
use crate::lattice::embed::Embedding;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::draw::attempts::{from_rows, until_accepted};
use crate::methods::draw::{BlockDrawer, Design, Drawer, Promise};
use crate::numeric::ball::Ball;
use crate::numeric::gauss1d::{LANES, log_peak};
use crate::numeric::random::{Generator, Streams};
use crate::problem::Sum;

/// Below this dimension a reduced basis is quick to find.
const LEAST_DIMENSION: usize = 40;
const MOST_MODULUS: u64 = 1 << 40;
const LEAST_ACCEPTANCE: f64 = 0.01;
/// The bundles of attempts that measure a rate which is predicted to be below `SURE_ACCEPTANCE`.
const PILOT_BUNDLES: usize = 8;
const SURE_ACCEPTANCE: f64 = 0.99;

/// For each column that a row of the echelon form leads in: that row from there on.
type Rows = Vec<Option<Vec<u64>>>;

struct Classes {
    exact: ExactSum,
    modulus: u64,
    rows: Arc<Rows>,
    lines: Vec<Line>,
    /// The center's whole part modulo q, and its rest in doubles and exactly.
    residues: Vec<u64>,
    rest: Vec<f64>,
    exact_rest: Vec<RBig>,
    acceptance: f64,
}

/// The modulus, and the rate of acceptance if residues are spread evenly; `None` where this sampler does not apply.
pub fn prospect(sum: &Sum, control: &Control) -> Result<Option<(u64, f64)>> {
    let Some(Equations { rows, modulus: Some(modulus) }) = sum.lattice.equations()? else { return Ok(None) };
    let Some(modulus) = u64::try_from(modulus).ok().filter(|&modulus| modulus <= MOST_MODULUS) else {
        return Ok(None);
    };
    let own = (sum.scale * (modulus as f64).powi(2)).to_f64();
    let acceptance = (rows.len().min(rows.columns) as f64 * (0.5 * (PI / own).ln() - log_peak(own))).exp();
    let applies = rows.columns >= LEAST_DIMENSION && control.options.method.allows(Method::Rejection);
    Ok((applies && acceptance >= LEAST_ACCEPTANCE && sum.scale > MOST_DEVIATION.powi(-2).into())
        .then_some((modulus, acceptance.min(1.0))))
}

pub fn design(exact: &ExactSum, control: &Control) -> Result<Option<Design>> {
    let sum = &exact.sum;
    let (Some((modulus, acceptance)), Some(equations)) = (prospect(sum, control)?, sum.lattice.equations()?)
    else {
        return Ok(None);
    };
    let n = equations.rows.columns;
    let residue = |value: &IBig| u64::try_from(value.rem_euclid(&IBig::from(modulus))).unwrap_or(0);
    let rows: Arc<Rows> = sum.lattice.memo().get((), || {
        let echelon = Echelon::new(&equations.rows, &modulus.into(), control)?;
        Ok((0..n).map(|j| echelon.leading(j).map(|row| row[j..].iter().map(residue).collect())).collect())
    })?;
    let scale = sum.scale.to_f64();
    let line =
        |row: &Option<Vec<u64>>| Line::new(scale * (period(row, modulus) as f64).powi(2), row.is_some());
    let (rest, whole) = sum.split_center()?;
    let mut drawer = Classes {
        exact_rest: exact.vector()?.into_iter().zip(&whole).map(|(entry, whole)| entry - whole).collect(),
        residues: whole.iter().map(residue).collect(),
        lines: rows.iter().map(line).collect(),
        exact: exact.clone(),
        modulus,
        rows,
        rest,
        acceptance,
    };
    if acceptance < SURE_ACCEPTANCE {
        let mut rng = Streams::planning().rng(0);
        let mut coins = Coins::new(&mut rng);
        let accepted = |_| {
            Ok(drawer.attempt(LANES, &mut coins, control)?.1.into_iter().filter(|&is_alive| is_alive).count())
        };
        drawer.acceptance =
            (0..PILOT_BUNDLES).map(accepted).sum::<Result<usize>>()? as f64 / (PILOT_BUNDLES * LANES) as f64;
    }
    Ok((drawer.acceptance >= LEAST_ACCEPTANCE / 2.0).then(|| {
        Design::new(
            vec![BlockDrawer { members: (0..n).collect(), shift: vec![0.0; n], drawer: Arc::new(drawer) }],
            Embedding::new(whole, Arc::default()),
            40.0 / scale.sqrt() + 2.0 * modulus as f64,
        )
    }))
}

fn period(row: &Option<Vec<u64>>, modulus: u64) -> u64 {
    row.as_ref().map_or(1, |row| modulus / row[0])
}

impl Classes {
    fn attempt(
        &self,
        lanes: usize,
        coins: &mut Coins<'_>,
        control: &Control,
    ) -> Result<(Mat<f64>, Vec<bool>)> {
        let n = self.lines.len();
        let modulus = self.modulus;
        let mut points = Mat::zeros(lanes, n);
        let mut are_alive = vec![true; lanes];
        // Each lane's point modulo q.
        let mut residues = vec![0u64; lanes * n];
        let mut members = vec![0.0; lanes];
        let mut centers = vec![0.0; lanes];
        for j in (0..n).rev() {
            control.check()?;
            let period = period(&self.rows[j], modulus);
            for (lane, own) in residues.chunks(n).enumerate() {
                let wanted = self.rows[j].as_ref().map_or(0, |row| {
                    let known: u128 = row[1..]
                        .iter()
                        .zip(&own[j + 1..])
                        .map(|(&a, &x)| u128::from(a) * u128::from(x))
                        .sum();
                    (modulus - (known % u128::from(modulus)) as u64) / row[0]
                });
                members[lane] =
                    if period == 1 { 0.0 } else { ((wanted + modulus - self.residues[j]) % period) as f64 };
                centers[lane] = (self.rest[j] - members[lane]) / period as f64;
            }
            let exact = |lane: usize, bits: usize| {
                let [period, member] =
                    [period as i64, members[lane] as i64].map(|own| Ball::from(own).rounded(bits + 64));
                let center = (Ball::rational(&self.exact_rest[j], bits + 64) - &member) * &period.inverse();
                Ok([self.exact.scale(bits + 64) * &period * &period, center])
            };
            let integers = points.col_as_slice_mut(j);
            self.lines[j].draw(
                Lanes { centers: &centers, integers, are_alive: &mut are_alive },
                0.0,
                coins,
                &exact,
            )?;
            for (lane, x) in integers.iter_mut().enumerate() {
                *x = members[lane] + period as f64 * *x;
                residues[lane * n + j] =
                    (*x as i64 + self.residues[j] as i64).rem_euclid(modulus as i64) as u64;
            }
        }
        Ok((points, are_alive))
    }
}

impl Drawer for Classes {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let mut coins = Coins::new(rng);
        until_accepted(
            [self.lines.len(), count],
            self.acceptance,
            |draws| self.attempt(draws.len(), &mut coins, control),
            from_rows,
            control,
        )
    }

    fn method(&self) -> Method {
        Method::Rejection
    }

    fn cost(&self) -> f64 {
        let products: usize = self.rows.iter().flatten().map(Vec::len).sum();
        (products as f64 + self.lines.iter().map(|line| line.cost() + 10.0).sum::<f64>()) / self.acceptance
    }

    fn promise(&self) -> Promise {
        Promise::Proved(FLOOR)
    }
}
