//! Draws: a path through the chain, and then an integer from the class of each branch.

use std::sync::Arc;

use faer::Mat;
use rand::Rng;

use super::{Chain, Classes, bytes, weighted};
use crate::call::control::Control;
use crate::call::cost::{self, MOST_DRAW};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::{Branch, Tables};
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::draw::lazy::line::{Lanes, Line};
use crate::methods::draw::lazy::{self, Coins, accumulated};
use crate::methods::draw::{BlockDrawer, Design, Drawer, Promise};
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::methods::trellis::digits::OnGrid;
use crate::methods::trellis::tile::{self, Member};
use crate::methods::trellis::weights::Weighted;
use crate::methods::trellis::{Need, offers, out_of_range};
use crate::numeric::ball::Ball;
use crate::numeric::gauss1d::LANES;
use crate::numeric::integer::dot as exact_dot;
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, allowance, dot, largest, smallest};

struct Paths {
    chain: Chain,
    exact: ExactSum,
    /// The allowance for the error of a branch's chance, in any state that is not far out.
    doubt: f64,
    /// Each normal, and its inner product with the center's whole part.
    normals: Vec<(Vec<f64>, f64)>,
    cost: f64,
}

fn least_scale(weighted: &Weighted) -> f64 {
    smallest(weighted.scales.values().iter().map(|scale| scale.to_f64()))
}

/// Of the members' weights, over the first one's.
fn running_sums(members: &[Member]) -> Vec<f64> {
    let add = |sum: &mut f64, ratio: f64| {
        *sum += ratio;
        Some(*sum)
    };
    tile::ratios(members).scan(0.0, add).collect()
}

/// The plan to set up for this many draws.
pub fn offer(exact: &ExactSum, draws: f64, control: &Control) -> Result<Offers<Result<Design, Reason>>> {
    let own = exact.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) =
            weighted(code.clone(), &own.sum)?.filter(|own| least_scale(own) > lazy::MOST_DEVIATION.powi(-2))
        else {
            return Ok(Err(out_of_range()));
        };
        let n = code.length;
        let trellis = &code.primal;
        let cost = cost::trellis_draw(n, trellis.sections.iter().map(|section| section.choices()).sum());
        let work = weighted.pass_work() + draws * cost;
        // No class is further from the center than its period, and the Gaussian's tail is cut.
        let longest = largest(code.moduli.values().iter().copied().map(f64::from));
        let offsets = weighted.tiles.values().flat_map(|tile| tile.offsets.as_flattened()).copied();
        let furthest = offsets.fold(40.0 / least_scale(&weighted).sqrt(), f64::max);
        let reach = (longest + furthest) * 2.0 * (n as f64).sqrt();
        Ok(Need { work, bytes: bytes(&weighted) }.offer(draws * MOST_DRAW, move |control| {
            let whole = &weighted.center.whole;
            let embedding = code.grid.embedding(whole, control)?;
            let overlaps =
                code.grid.normals.iter().map(|normal| Wide::from(&exact_dot(normal, whole)).to_f64());
            let normals = code.grid.float_normals().into_iter().zip(overlaps).collect();
            let chain = Chain::new(weighted, control)?;
            let doubt = 4.0 * chain.weighted.rounding().of_sum(chain.total.ln() - lazy::FAR_DIST2 - n as f64);
            if doubt > lazy::MOST_DOUBT {
                return Ok(Err(Reason::Rounding { error: doubt, option: "tv" }));
            }
            let drawer = Arc::new(Paths { normals, chain, exact: own, doubt, cost });
            let block = BlockDrawer { members: (0..n).collect(), shift: vec![0.0; n], drawer };
            Ok(Ok(Design::new(vec![block], embedding, reach)))
        }))
    };
    offers(&exact.sum.lattice, control.options.method, on_code, Err, control)
}

impl Paths {
    /// A branch of section `index` from a state.
    fn branch(
        &self,
        index: usize,
        tables: &Tables,
        state: usize,
        coins: &mut Coins<'_>,
        control: &Control,
    ) -> Result<Branch> {
        let link = &self.chain.links[index];
        let first = tables.first(state);
        let last = tables.choices.len() - 1;
        if last == 0 {
            return Ok(first);
        }
        let word = coins.main.next_u64();
        let mut rest = lazy::uniform(word);
        let mut closest = 1.0f64;
        let is_past = |branch: &Branch| {
            rest -= (link.share(*branch) / self.chain.before(index)[state]).to_f64();
            closest = closest.min(rest.abs());
            rest >= 0.0
        };
        let mut rank = tables.branches(first).take(last).take_while(is_past).count();
        if closest <= lazy::in_full(self.doubt) {
            rank = coins.rank(word, |bits| {
                let grid = OnGrid::new(&self.exact, &self.chain.weighted, bits)?;
                let weights = grid.weights(&link.section, link.coordinate, control)?;
                let after = grid.sums_from(index + 1, control)?;
                let mut sums = accumulated(
                    tables.branches(first).map(|own| &weights[own.label as usize] * &after[own.to as usize]),
                );
                let unit = sums.pop().map_or_else(Ball::unknown, |total| total.inverse());
                Ok(sums.into_iter().map(|sum| sum * &unit).collect())
            })?;
        }
        Ok(first.plus(tables.choices[rank], tables.labels))
    }
}

impl Drawer for Paths {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let chain = &self.chain;
        let mut points = Mat::zeros(chain.weighted.code.length, count);
        let mut coins = Coins::new(rng);
        let mut states = vec![0; count];
        for (index, link) in chain.links.iter().enumerate() {
            control.check()?;
            let tables = link.section.tables();
            let classes = match &link.classes {
                Classes::OfAxis(classes) => classes,
                Classes::OfTile(members) => {
                    let tile = &chain.weighted.tiles[&link.coordinate];
                    let sums = Vec::from_iter(members.iter().map(|own| running_sums(own)));
                    for (point, state) in states.iter_mut().enumerate() {
                        let branch = self.branch(index, &tables, *state, &mut coins, control)?;
                        *state = branch.to as usize;
                        let class = tile.class_of[branch.label as usize] as usize;
                        let (last, before) = (sums[class].len() - 1, &sums[class]);
                        let level = lazy::uniform(coins.main.next_u64()) * before[last];
                        let member =
                            members[class][before[..last].partition_point(|&sum| sum <= level)].point;
                        tile.axes.iter().zip(member).for_each(|(&axis, own)| points[(axis, point)] = own);
                    }
                    continue;
                }
            };
            let period = f64::from(link.section.period);
            let line = Line::new(chain.scales[link.coordinate] * period * period, false);
            for (bundle, states) in states.chunks_mut(LANES).enumerate() {
                let [mut nearest, mut centers, mut steps] = [[0.0; LANES]; 3];
                for (lane, state) in states.iter_mut().enumerate() {
                    let branch = self.branch(index, &tables, *state, &mut coins, control)?;
                    let class = classes[branch.label as usize];
                    *state = branch.to as usize;
                    (nearest[lane], centers[lane]) = (class.nearest, class.gap / period);
                }
                let exact = |lane: usize, bits| {
                    Ok(OnGrid::new(&self.exact, &chain.weighted, bits)?.line(
                        &link.section,
                        link.coordinate,
                        nearest[lane],
                    ))
                };
                let lanes = Lanes {
                    centers: &centers[..states.len()],
                    integers: &mut steps,
                    are_alive: &mut [true; LANES],
                };
                line.draw(lanes, 0.0, &mut coins, &exact)?;
                for lane in 0..states.len() {
                    points[(link.coordinate, bundle * LANES + lane)] = nearest[lane] + period * steps[lane];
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
        // The draws are exact on the grid. Its slack changes the weights, and their sum, by this much on average.
        let slack = self.chain.weighted.rounding().of_grid(self.chain.total.ln());
        // A tile's member is picked in doubles, by thresholds that are each off by the roundings of a running sum.
        let tiles = &self.chain.weighted.tiles;
        let picks: f64 = tiles.values().map(|tile| allowance::thresholds(tile.offsets.len())).sum();
        let rounding = if tiles.is_empty() { 0.0 } else { self.chain.rounding + picks };
        Promise::Proved(lazy::FLOOR + (2.0 * slack).exp_m1() + rounding)
    }
}
