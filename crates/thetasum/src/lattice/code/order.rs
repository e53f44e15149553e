//! The order of the coordinates, on which the number of states depends.
//!
//! The best order is NP-hard to find. Sparse generators are ordered like the wavefront of a sparse matrix, by
//! Sloan's rule along a spectral direction (Kumfert and Pothen, 1997). Then single words are gathered while
//! that helps.

use std::collections::BTreeSet;

use faer::{Mat, Side};
use rand::RngExt;

use super::grid::Tile;
use super::words::{Effort, Parts, Word, log_states};
use crate::call::control::Control;
use crate::numeric::graph;
use crate::numeric::random::Streams;

/// A trellis with fewer states in an average section is not worth a search.
const FEW_STATES: f64 = 12.0;
/// The longest code whose order is searched, and the largest component whose eigenvectors are computed.
const MOST_SEARCHED: usize = 5000;
const MOST_SPECTRAL: usize = 1500;
/// How many ranks along the direction one more open generator is worth.
const PULLS: [f64; 4] = [1.0, 4.0, 16.0, 64.0];
/// Gathering may touch this many entries for each state, up to a limit of a tenth of a second.
const GATHERING_PER_STATE: f64 = 100.0;
const MOST_GATHERING: f64 = 2e7;
/// It ends after this many tries without a gain, and does not start from more states than this.
const PATIENCE: usize = 80;
const HOPELESS_STATES: f64 = 1e12;

/// A code in minimal form, whose place k is the coordinate `order[k]`.
pub struct Ordered {
    pub order: Vec<usize>,
    pub code: Parts,
}

/// For each coordinate that is in a tile, the axes of that tile. They must stay next to each other.
struct Together<'a>(Vec<&'a [usize]>);

impl<'a> Together<'a> {
    fn new(tiles: &'a [Tile], n: usize) -> Self {
        let mut of_axis = vec![&[][..]; if tiles.is_empty() { 0 } else { n }];
        tiles.iter().for_each(|tile| tile.axes.iter().for_each(|&axis| of_axis[axis] = &tile.axes));
        Self(of_axis)
    }

    /// The axis that stands for a tile.
    fn leader(&self, axis: usize) -> usize {
        self.0.get(axis).and_then(|tile| tile.first()).map_or(axis, |&first| first)
    }

    /// With each tile in the place of its leader.
    fn joined(&self, order: Vec<usize>) -> Vec<usize> {
        let leaders = order.into_iter().filter(|&axis| self.leader(axis) == axis);
        let followers =
            |axis: usize| self.0.get(axis).into_iter().flat_map(|tile| tile.iter().skip(1).copied());
        leaders.flat_map(|axis| std::iter::once(axis).chain(followers(axis))).collect()
    }
}

/// The best order that a short search finds. Each elimination may touch `effort` entries.
pub fn search(given: &Parts, tiles: &[Tile], effort: f64, control: &Control) -> Option<Ordered> {
    let n = given.length;
    let together = Together::new(tiles, n);
    let minimal = |order: Vec<usize>| {
        let order = together.joined(order);
        Some(Ordered { code: given.reordered(&order, &mut Effort { left: effort, control })?, order })
    };
    let own = minimal((0..n).collect());
    let states = own.as_ref().map_or(f64::INFINITY, |own| own.code.log_states().exp());
    if states <= FEW_STATES * n as f64 || n > MOST_SEARCHED {
        return own;
    }
    // Eigenvectors cost about as much as one pass over n³ / 10 states.
    let swept = Incidence::new(given, &together).order(states > (n as f64).powi(3) / 10.0).and_then(minimal);
    let best =
        [own, swept].into_iter().flatten().min_by(|a, b| a.code.log_states().total_cmp(&b.code.log_states()));
    Some(gather(best?, &together, control))
}

/// Moves the coordinates of one word next to each other, again and again, and keeps what is no worse.
fn gather(mut best: Ordered, together: &Together, control: &Control) -> Ordered {
    let mut least = best.code.log_states();
    let mut effort = Effort { left: (GATHERING_PER_STATE * least.exp()).min(MOST_GATHERING), control };
    let mut rng = Streams::planning().rng(0);
    let mut idle = if least.exp() > HOPELESS_STATES { PATIENCE } else { 0 };
    while idle < PATIENCE {
        let words: Vec<_> = best.code.long_words().map(|(_, word)| word).collect();
        let Some(word) = words.get(rng.random_range(0..words.len().max(1))) else { break };
        let mut is_touched = vec![false; best.code.length];
        word.iter().for_each(|pair| is_touched[together.leader(best.order[pair.0 as usize])] = true);
        let (inside, mut moves): (Vec<usize>, Vec<usize>) =
            (0..best.code.length).partition(|&place| is_touched[together.leader(best.order[place])]);
        // None of these lies within a tile.
        let ends = [0, inside[0], inside[inside.len() - 1] + 1 - inside.len(), moves.len()];
        let place = ends[rng.random_range(0..ends.len())];
        moves.splice(place..place, inside);
        let Some(code) = best.code.reordered(&moves, &mut effort) else { break };
        let log = code.log_states();
        idle = if log < least - 1e-9 { 0 } else { idle + 1 };
        if log <= least + 1e-9 {
            least = log;
            best = Ordered { order: moves.iter().map(|&old| best.order[old]).collect(), code };
        }
    }
    best
}

/// Which coordinates the sparse generators touch.
struct Incidence {
    supports: Vec<Vec<usize>>,
    /// The generators of each coordinate.
    touching: Vec<Vec<usize>>,
}

impl Incidence {
    fn new(code: &Parts, together: &Together) -> Self {
        let sparse = code.long_words().filter(|(_, word)| 4 * word.len() <= code.length.max(8));
        let support = |(_, word): (u32, &Word)| {
            Vec::from_iter(BTreeSet::from_iter(word.iter().map(|pair| together.leader(pair.0 as usize))))
        };
        let supports: Vec<Vec<usize>> = sparse.map(support).collect();
        let mut touching = vec![Vec::new(); code.length];
        for (generator, support) in supports.iter().enumerate() {
            support.iter().for_each(|&coordinate| touching[coordinate].push(generator));
        }
        Self { supports, touching }
    }

    /// The component of a coordinate, breadth first.
    fn breadth_first(&self, start: usize) -> Vec<usize> {
        let mut is_fresh = vec![true; self.supports.len()];
        let neighbours = |coordinate: usize| {
            let fresh = self.touching[coordinate].iter().filter(|&&own| std::mem::take(&mut is_fresh[own]));
            Vec::from_iter(fresh.flat_map(|&generator| &self.supports[generator]).copied())
        };
        graph::breadth_first([start], &mut vec![true; self.touching.len()], neighbours).concat()
    }

    /// The component sorted along its two lowest modes of vibration, and along their mixtures, since a square's
    /// modes have equal frequencies.
    fn directions(&self, members: &[usize]) -> Vec<Vec<usize>> {
        let ranks = self.ranks(members);
        let mut laplacian = Mat::<f64>::zeros(members.len(), members.len());
        for support in self.supports.iter().filter(|support| ranks[support[0]] < members.len()) {
            for &a in support {
                laplacian[(ranks[a], ranks[a])] += 1.0;
                support.iter().for_each(|&b| laplacian[(ranks[b], ranks[a])] -= 1.0 / support.len() as f64);
            }
        }
        let Ok(modes) = laplacian.self_adjoint_eigen(Side::Lower) else { return Vec::new() };
        let along = |[first, second]: [f64; 2]| {
            let height = |&member: &usize| {
                first * modes.U()[(ranks[member], 1)] + second * modes.U()[(ranks[member], 2)]
            };
            let mut sorted = members.to_vec();
            sorted.sort_by(|a, b| height(a).total_cmp(&height(b)));
            sorted
        };
        [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]].map(along).into()
    }

    /// The place of each coordinate in a list; `usize::MAX` for the others.
    fn ranks(&self, members: &[usize]) -> Vec<usize> {
        let mut ranks = vec![usize::MAX; self.touching.len()];
        members.iter().enumerate().for_each(|(rank, &member)| ranks[member] = rank);
        ranks
    }

    /// Sloan's rule: next comes the coordinate that lies furthest back, opens few generators and closes many.
    fn sweep(&self, direction: &[usize], pull: f64) -> Vec<usize> {
        let ranks = self.ranks(direction);
        let own = |(rank, &member): (usize, &usize)| rank as f64 + pull * self.touching[member].len() as f64;
        let mut scores: Vec<f64> = direction.iter().enumerate().map(own).collect();
        let mut placed = vec![0; self.supports.len()];
        let mut order = Vec::with_capacity(direction.len());
        for _ in direction {
            let rank =
                (0..scores.len()).fold(0, |best, rank| if scores[rank] < scores[best] { rank } else { best });
            scores[rank] = f64::INFINITY;
            order.push(direction[rank]);
            for &generator in &self.touching[direction[rank]] {
                let support = &self.supports[generator];
                placed[generator] += 1;
                let gain =
                    f64::from(placed[generator] == 1) + f64::from(placed[generator] + 1 == support.len());
                support.iter().for_each(|&member| scores[ranks[member]] -= pull * gain);
            }
        }
        order
    }

    /// As if the generators were independent, binary and of minimal span.
    fn rough_log_states(&self, order: &[usize]) -> f64 {
        let ranks = self.ranks(order);
        let span = |support: &Vec<usize>| {
            let places = support.iter().map(|&member| ranks[member]);
            Some((
                places.clone().min()?,
                places.max().filter(|&end| end < order.len())?,
                std::f64::consts::LN_2,
            ))
        };
        log_states(self.supports.iter().filter_map(span), order.len())
    }

    /// One component after another; `None` without sparse generators.
    fn order(&self, is_spectral: bool) -> Option<Vec<usize>> {
        self.supports.first()?;
        let mut order = Vec::new();
        let mut is_placed = vec![false; self.touching.len()];
        while let Some(start) = is_placed.iter().position(|is_placed| !is_placed) {
            let members = self.breadth_first(*self.breadth_first(start).last()?);
            members.iter().for_each(|&member| is_placed[member] = true);
            let mut directions = vec![members.clone()];
            if is_spectral && (3..=MOST_SPECTRAL).contains(&members.len()) {
                directions.extend(self.directions(&members));
            }
            let sweeps =
                directions.iter().flat_map(|direction| PULLS.map(|pull| self.sweep(direction, pull)));
            let rated = sweeps.map(|sweep| (self.rough_log_states(&sweep), sweep));
            order.extend(rated.min_by(|a, b| a.0.total_cmp(&b.0))?.1);
        }
        Some(order)
    }
}
