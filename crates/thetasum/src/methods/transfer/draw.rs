//! Draws: each level from the last, with the chances that the tables give it after the choices before.

use std::sync::Arc;

use faer::Mat;
use rand::Rng;

use super::weights::{Positive, Scalar, Tables, chances};
use super::window::Window;
use super::{Proposal, TABLE_BYTES, Wish, depth_for, in_range, offers, pass};
use crate::call::control::Control;
use crate::call::cost::{self, MOST_DRAW};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::draw::{BlockDrawer, Design, Drawer, Promise, lazy};
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest};
use crate::problem::Sum;

struct Descent<S: Scalar> {
    window: Arc<Window>,
    tables: Tables<Positive<S>>,
    bound: f64,
}

/// The weights of a level are found again for each bundle of draws.
fn cost(window: &Window) -> f64 {
    let of_level = |level: usize| {
        let values = window.counts[level] as f64;
        let weights = window.form.links(level).map(|link| values * window.counts[link.0] as f64).sum();
        cost::transfer_draw(
            values,
            (window.form.front(level).len() + window.form.children(level).len()) as f64,
        ) + cost::transfer_level(0.0, values, 0.0, weights) / LANES as f64
    };
    (0..window.dimension()).map(of_level).sum()
}

/// The distance in total variation that picking by running sums adds.
fn picks(window: &Window) -> f64 {
    window.counts.iter().map(|&count| allowance::thresholds(count)).sum()
}

fn drawer<S: Scalar>(window: &Arc<Window>, control: &Control) -> Result<Option<Arc<dyn Drawer>>> {
    Ok(Tables::<Positive<S>>::new(window, true, control)?.map(|tables| {
        let bound = ((2.0 * window.error(tables.sum(window).ln())).exp_m1() + picks(window)).min(1.0);
        Arc::new(Descent { window: window.clone(), tables, bound }) as _
    }))
}

impl<S: Scalar> Drawer for Descent<S> {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let window = &self.window;
        let mut own = Vec::new();
        let pick = |terms: &[S]| {
            chances(terms, &mut own);
            let mut rest = lazy::uniform(rng.next_u64());
            let is_past = |&&chance: &&f64| {
                rest -= chance;
                rest >= 0.0
            };
            own[..terms.len() - 1].iter().take_while(is_past).count()
        };
        let indices = pass::descend(window, &Positive::default(), &self.tables.tables, count, pick, control)?;
        let value =
            |level: usize, point: usize| window.least[level] + f64::from(indices[level * count + point]);
        Ok(Mat::from_fn(window.dimension(), count, value))
    }

    fn method(&self) -> Method {
        Method::Transfer
    }

    fn cost(&self) -> f64 {
        cost(&self.window)
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.bound)
    }
}

/// The plan to set up for this many draws, within this distance in total variation.
pub fn offer(sum: &Sum, tv: f64, draws: f64, control: &Control) -> Offers<Result<Design, Reason>> {
    let propose = move |window: Window| {
        let least = 2.0 * window.error(f64::INFINITY) + picks(&window);
        if least > tv {
            return Err(Reason::Rounding { error: least, option: "tv" });
        }
        let size = window.size();
        let work = size.slowdown * (size.work + draws * cost(&window));
        let n = window.dimension();
        let run = move |control: &Control| {
            let window = Arc::new(window);
            let found = in_range(&window, [drawer::<f64>, drawer::<Wide>], control)?;
            Ok(found.map(|drawer| {
                Design::new(
                    vec![BlockDrawer { members: window.form.order.clone(), shift: vec![0.0; n], drawer }],
                    Embedding::new(window.whole.clone(), Arc::default()),
                    largest(window.ranges.radii.iter().copied()) + 1.0,
                )
            }))
        };
        Ok(Proposal {
            work,
            bytes: 16.0 * (size.entries + size.most_held) + TABLE_BYTES * n as f64,
            run: Box::new(run),
        })
    };
    let depth = depth_for(tv, sum.lattice.ambient_dimension());
    let most_work = (draws * MOST_DRAW).min(control.budget() + draws * cost::PROOF_DRAW);
    offers(sum, Wish { method: control.options.method, scale: Some(sum.scale), depth, most_work }, propose)
}
