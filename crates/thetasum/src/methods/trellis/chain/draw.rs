//! Draws: a path through the chain, and then an integer from the class of each branch.

use std::sync::Arc;

use faer::Mat;
use rand::rngs::ChaCha8Rng;

use super::{Chain, bytes, weighted};
use crate::call::control::Control;
use crate::call::cost::{self, MOST_DRAW};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::methods::draw::{BlockDrawer, Design, Drawer, Promise};
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::methods::trellis::{Need, offers, out_of_range};
use crate::numeric::gauss1d::{LANES, Lanes, Stencil, missing_width, neighbour_space};
use crate::numeric::integer::dot as exact_dot;
use crate::numeric::random::LaneRng;
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, dot};
use crate::problem::Sum;

struct Paths {
    chain: Chain,
    /// Each normal, and its inner product with the center's whole part.
    normals: Vec<(Vec<f64>, f64)>,
    cost: f64,
}

/// The plan to set up for this many draws.
pub fn offer(sum: &Sum, draws: f64, control: &Control) -> Result<Offers<Result<Design, Reason>>> {
    let own = sum.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) = weighted(code.clone(), &own)? else { return Ok(Err(out_of_range())) };
        let n = code.order.len();
        let trellis = &code.primal;
        let cost = cost::trellis_draw(n, trellis.sections.iter().map(|section| section.choices()).sum());
        let work = cost::trellis_pass(trellis.branches, trellis.labels) + draws * cost;
        // No class is further from the center than its period, and the Gaussian's tail is cut.
        let reach =
            (f64::from(code.modulus) + 15.0 / weighted.scale.sqrt().to_f64()) * 2.0 * (n as f64).sqrt();
        Ok(Need { work, bytes: bytes(&weighted) }.offer(draws * MOST_DRAW, move |control| {
            let whole = &weighted.center.whole;
            let embedding = code.grid.embedding(whole);
            let overlaps =
                code.grid.normals.iter().map(|normal| Wide::from(&exact_dot(normal, whole)).to_f64());
            let normals = code.grid.float_normals().into_iter().zip(overlaps).collect();
            let drawer = Arc::new(Paths { normals, chain: Chain::new(weighted, control)?, cost });
            let block = BlockDrawer { members: (0..n).collect(), shift: vec![0.0; n], drawer };
            Ok(Ok(Design { blocks: vec![block], embedding, reach }))
        }))
    };
    offers(&sum.lattice, control.options.method, on_code, Err, control)
}

impl Drawer for Paths {
    fn draw(&self, count: usize, rng: &mut ChaCha8Rng, control: &Control) -> Result<Mat<f64>> {
        let chain = &self.chain;
        let mut points = Mat::zeros(chain.links.len(), count);
        let mut rng = LaneRng::new(rng);
        let mut states = vec![0; count];
        let mut rows = neighbour_space();
        for (index, link) in chain.links.iter().enumerate() {
            control.check()?;
            let tables = link.section.tables();
            let period = f64::from(link.section.period);
            let scale = chain.scale * period * period;
            let stencil = Stencil::<f64>::new(scale);
            let extra_width = missing_width(scale);
            for (bundle, states) in states.chunks_mut(LANES).enumerate() {
                let uniform = rng.uniform::<f64>();
                let mut nearest = [0.0; LANES];
                let mut offsets = Lanes::splat(0.0);
                let noise = if extra_width > 0.0 { dispatch!(simd => rng.normal(simd)) } else { offsets };
                for (lane, state) in states.iter_mut().enumerate() {
                    let first = tables.first(*state);
                    let mut rest = uniform.0[lane];
                    let mut others = tables.branches(first).skip(1);
                    let branch = others.find(|&branch| {
                        rest -= (link.share(branch) / chain.before(index)[*state]).to_f64();
                        rest < 0.0
                    });
                    let branch = branch.unwrap_or(first);
                    let class = link.classes[branch.label as usize];
                    let center = class.gap / period + extra_width * noise.0[lane];
                    *state = branch.to as usize;
                    nearest[lane] = class.nearest + period * center.round_ties_even();
                    offsets.0[lane] = center - center.round_ties_even();
                }
                let steps = dispatch!(simd => {
                    let totals = stencil.weigh(simd, &offsets, &mut rows);
                    stencil.pick(&rows, &totals, &rng.uniform())
                });
                for lane in 0..states.len() {
                    points[(link.coordinate, bundle * LANES + lane)] = nearest[lane] + period * steps.0[lane];
                }
            }
        }
        // The part along a normal is independent of the rest.
        for (normal, overlap) in &self.normals {
            for point in 0..count {
                let point = points.col_as_slice_mut(point);
                add_multiple(point, -((dot(point, normal) + overlap) / dot(normal, normal)).round(), normal);
            }
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Trellis
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn promise(&self) -> Promise {
        let Chain { links, scale, rounding, .. } = &self.chain;
        let choices: usize = links.iter().map(|link| link.section.choices()).sum();
        let blur = allowance::wide_centers(links.len() as f64 / (2.0 * scale).sqrt());
        Promise::Proved(
            (rounding + allowance::picks(links.len()) + 6.0 * choices as f64 * UNIT_ROUNDOFF + blur).min(1.0),
        )
    }
}
