//! `enumerate`: a table of all points that matter, with their weights `exp(-(x - y)ᵀB(x - y))`, drawn by inversion.

use faer::Mat;
use rand::RngExt;

use super::lazy::table::LazyTable;
use super::lazy::{self, oracle};
use super::{Drawer, Prepared, Promise, Setting};
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP};
use crate::call::error::{Result, unless_stopped};
use crate::methods::offer::Offer;
use crate::methods::reason::Reason;
use crate::numeric::random::Generator;

use crate::call::options::Method;
use crate::methods::enumerate::batch::Batch;
use crate::methods::enumerate::listing::Listing;
use crate::methods::enumerate::traverse::Leaves;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::simd::dispatch;
use crate::problem::{Problem, Weighted};

/// The most coordinates in a table.
const MOST_ENTRIES: f64 = 3e7;

/// The table is made with at most half the work of the plan to beat.
pub fn offer(setting: Setting, control: &Control) -> Option<Offer<Prepared>> {
    let most_work = if control.options.method == Method::Auto { 2.0 * CHEAP } else { control.budget() };
    // A table is not worth its memory beside a drawer that is nearly as fast.
    let floor = setting.draws * cost::table_draw(30 * setting.problem.dimension(), 1);
    Some(Offer::step(cost::tree_size(setting.problem.dimension()), floor, move |rival, control| {
        let problem = &setting.problem;
        let listed = list(problem, setting.tv, most_work.min(rival / 2.0), control)?;
        let too_many =
            || Reason::NotApplicable(Method::Enumerate, "there are too many points for a table".into());
        let doubt = if setting.oracle.is_some() { oracle::doubt(problem) } else { problem.allowance() };
        Ok(vec![of_points(listed.ok_or_else(too_many), doubt, &setting)])
    }))
}

/// The table of a few points that have all but the part `lost` of the weight.
pub fn of_law(law: &[Weighted], lost: f64, setting: &Setting) -> Offer<Prepared> {
    let coordinates = law.iter().flat_map(|row| &row.point).map(|&x| x as i32).collect();
    let weights = law.iter().map(|row| row.log_weight.exp()).collect();
    // The mean size of a log weight is at most the logarithm of their number, and none that counts is above 750.
    let size = if setting.oracle.is_some() { 750.0 } else { (law.len() as f64).ln() };
    of_points(Ok((Points { weights, coordinates }, lost)), 8.0 * UNIT_ROUNDOFF * size, setting)
}

/// From the points, the part of the weight that they leave out, and the relative error of their weights.
fn of_points(listed: Result<(Points, f64), Reason>, error: f64, setting: &Setting) -> Offer<Prepared> {
    match setting.oracle.clone().filter(|_| error <= lazy::MOST_DOUBT) {
        Some(oracle) => super::offer(
            Method::Enumerate,
            listed.map(|(points, tail)| LazyTable::new(points, tail, error, oracle)),
            setting,
        ),
        None => {
            let table = |(points, tail): (Points, f64)| {
                Table::of_weights(
                    setting.problem.dimension(),
                    points.coordinates,
                    &points.weights,
                    tail + error,
                )
            };
            super::offer(Method::Enumerate, listed.map(table), setting)
        }
    }
}

#[derive(Default)]
pub struct Points {
    pub weights: Vec<f64>,
    pub coordinates: Vec<i32>,
}

struct Collector {
    dimension: usize,
    reference: f64,
}

impl Leaves for Collector {
    type Sum = Points;

    fn visit(&self, points: &Batch) -> Points {
        let rows = points.slots(self.dimension).row_iter();
        Points {
            weights: dispatch!(simd => points.weights(simd, self.reference)).as_flattened()
                [..points.dists2().len()]
                .to_vec(),
            coordinates: rows.flat_map(|row| row.iter()).map(|&x| x as i32).collect(),
        }
    }

    fn merge(sum: &mut Points, mut other: Points) {
        sum.weights.append(&mut other.weights);
        sum.coordinates.append(&mut other.coordinates);
    }
}

struct Table {
    dimension: usize,
    coordinates: Vec<i32>,
    /// The running sums of the weights in fixed point, in which adding them up loses nothing further.
    ends: Vec<u64>,
    tv: f64,
}

impl Table {
    /// `tv` is the distance of the weights from the true law.
    fn of_weights(dimension: usize, coordinates: Vec<i32>, weights: &[f64], tv: f64) -> Self {
        let unit = 2f64.powi(62) / weights.iter().sum::<f64>();
        let running = |end: &mut u64, weight: &f64| {
            *end += (weight * unit) as u64;
            Some(*end)
        };
        let rounding =
            if weights.len() > 1 { 4.0 * UNIT_ROUNDOFF + weights.len() as f64 * 2f64.powi(-62) } else { 0.0 };
        Self { dimension, coordinates, ends: weights.iter().scan(0, running).collect(), tv: tv + rounding }
    }
}

/// The points, and the part of the weight that they leave out; `None` if they are too many or take over
/// `most_work`.
fn list(problem: &Problem, tv: f64, most_work: f64, control: &Control) -> Result<Option<(Points, f64)>> {
    let n = problem.dimension();
    // A small table can afford to be far better than asked.
    let generous = Listing::new(problem, false, ((tv / 2.0).min(1e-15), 1.0), most_work.min(1e6), control)?;
    let listing = if generous.is_some() {
        generous
    } else {
        Listing::new(problem, false, (tv / 2.0, 1.0), most_work, control)?
    };
    let Some(listing) =
        listing.filter(|listing| listing.size.points * n as f64 <= MOST_ENTRIES && problem.skew < 1e9)
    else {
        return Ok(None);
    };
    let mass = |points: &Points| points.weights.iter().sum::<f64>();
    let listed = unless_stopped(listing.run(
        &Collector { dimension: n, reference: listing.reference() },
        mass,
        control,
    ))?;
    let Some(listed) = listed.filter(|listed| listed.tail < 1.0) else {
        return control.check().map(|()| None);
    };
    Ok(Some((listed.sum, listed.tail)))
}

impl Drawer for Table {
    fn draw(&self, count: usize, rng: &mut Generator, _: &Control) -> Result<Mat<f64>> {
        let mut points = Mat::zeros(self.dimension, count);
        let total = self.ends.last().copied().unwrap_or(1);
        for point in 0..count {
            let mark = rng.random_range(0..total);
            let row = &self.coordinates[self.ends.partition_point(|&end| end <= mark) * self.dimension..];
            points.col_as_slice_mut(point).iter_mut().zip(row).for_each(|(x, &entry)| *x = entry.into());
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Enumerate
    }

    fn cost(&self) -> f64 {
        cost::table_draw(self.dimension, self.ends.len())
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.tv)
    }
}
