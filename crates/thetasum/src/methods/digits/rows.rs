//! The terms `exp(F(x))` of a quadratic F in an ellipsoid, with no exponential for any of them.
//!
//! Neighbouring terms differ by a ratio, and neighbouring ratios by a constant. Rows are walked outward from their
//! middle, so the terms fall and each needs fewer digits than the last.

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::ellipsoid::{Ellipsoid, Nearest};
use crate::problem::Side;

/// Past this squared distance, Babai's point may be far from the best.
const MOST_UNSEARCHED: f64 = 30.0;
const MOST_SEARCH_NODES: f64 = 1e7;

/// A number that carries a bound on its relative error.
pub trait Factor: Clone {
    /// Multiplies, to a relative error of about `exp(-nats)`.
    fn multiply(&mut self, other: &Self, nats: f64);
    fn copy_from(&mut self, other: &Self);
}

/// A term, and for each level its ratios to the next term up and down.
#[derive(Clone)]
pub struct Position<F> {
    pub term: F,
    pub ratios: Vec<[F; 2]>,
}

/// The part of a walk that lies below some chosen levels.
#[derive(Clone)]
pub struct Subtree<F> {
    pub position: Position<F>,
    pub point: Vec<i32>,
    pub dist2: f64,
}

/// The ellipsoid, about the point where a walk starts.
pub struct Window {
    pub targets: Vec<f64>,
    /// The squared distance of the start, and that of the largest term that counts.
    pub start: f64,
    pub reference: f64,
    /// The precision of that term.
    pub nats: f64,
    /// Every point within this squared distance is visited, if its computed one is right to the part `margin`.
    pub radius: f64,
    margin: f64,
}

/// The point to start from: the nearest, or one that is nearly as good.
pub fn nearest(side: &Side, targets: &[f64], control: &Control) -> Result<Vec<f64>> {
    let point = side.babai_of_targets(targets.to_vec());
    let rest: Vec<f64> = targets.iter().zip(side.targets(&point)).map(|(target, own)| target - own).collect();
    let mut nearer = Nearest::below(dist2(side, &rest), false);
    if nearer.dist2 > MOST_UNSEARCHED {
        Ellipsoid::new(side.upper.as_dyn(), &side.gs_norms2, targets).search(
            &mut nearer,
            MOST_SEARCH_NODES,
            control,
        )?;
    }
    Ok(nearer.point.unwrap_or(point))
}

/// The squared distance of the point 0.
fn dist2(side: &Side, targets: &[f64]) -> f64 {
    targets.iter().zip(&side.gs_norms2).map(|(target, gs_norm2)| gs_norm2 * target * target).sum()
}

/// The radius past which the terms add up to `exp(-depth)`.
pub fn radius_for(side: &Side, depth: f64) -> f64 {
    (0..3).fold(depth, |radius, _| depth + radius + side.log_tail_beyond(radius))
}

impl Window {
    /// `rounding` is the relative error of the side's squared distances, and `order` the degree of a factor.
    pub fn new(side: &Side, rounding: f64, targets: Vec<f64>, nats: f64, order: f64) -> Self {
        let start = dist2(side, &targets);
        Self { targets, start, reference: start, nats, radius: 0.0, margin: 1e3 * rounding }
            .sized(side, order)
    }

    fn sized(self, side: &Side, order: f64) -> Self {
        let depth =
            self.reference * (1.0 + 3.0 * self.margin) + self.nats + order * (2.0 + self.nats.ln() / 2.0);
        Self { radius: radius_for(side, depth), ..self }
    }

    /// The window for the sum without the start's own term.
    pub fn without_start(self, side: &Side, control: &Control) -> Result<Self> {
        let unit = |level: usize| Vec::from_iter((0..self.targets.len()).map(|j| f64::from(j == level)));
        let neighbour = |(level, sign): (usize, f64)| {
            let own = side.targets(&unit(level));
            dist2(
                side,
                &Vec::from_iter(self.targets.iter().zip(own).map(|(target, own)| target - sign * own)),
            )
        };
        let neighbours =
            (0..self.targets.len()).flat_map(|level| [(level, 1.0), (level, -1.0)]).map(neighbour);
        let mut next = Nearest::below(crate::numeric::smallest(neighbours), true);
        Ellipsoid::new(side.upper.as_dyn(), &side.gs_norms2, &self.targets).search(
            &mut next,
            MOST_SEARCH_NODES,
            control,
        )?;
        Ok(Self { reference: next.dist2, ..self }.sized(side, 0.0))
    }

    /// The logarithm of a bound on the terms that are left out, over the start's term.
    pub fn log_tail(&self, side: &Side) -> f64 {
        self.start * (1.0 + self.margin)
            + side.log_tail_beyond(self.radius)
            + self.margin * self.radius
            + 1e-6
    }
}

pub struct Walk<'a, F> {
    pub side: &'a Side,
    /// For `i ≤ j`, at `[j][i]`: the factor of level i's upward ratio when level j steps up, and its inverse.
    pub links: &'a [Vec<[F; 2]>],
    pub window: &'a Window,
    pub control: &'a Control,
    /// The steps between two looks at the clock.
    pub stride: usize,
}

/// What a walk changes as it goes.
struct Cursor<V> {
    point: Vec<i32>,
    floor: usize,
    steps: usize,
    visit: V,
}

impl<F: Factor> Walk<'_, F> {
    /// Calls `visit` at each choice of the levels from `floor` up, with the position, the point and the squared
    /// distance so far.
    pub fn run(
        &self,
        from: &Subtree<F>,
        floor: usize,
        visit: impl FnMut(&Position<F>, &[i32], f64),
    ) -> Result<()> {
        let Subtree { position, point, dist2 } = from;
        let up_to = |count: usize| Position {
            term: position.term.clone(),
            ratios: position.ratios[..count].to_vec(),
        };
        let mut stack: Vec<[Position<F>; 2]> =
            (1..=position.ratios.len()).map(|count| [up_to(count), up_to(count)]).collect();
        self.level(&mut stack, *dist2, &mut Cursor { point: point.clone(), floor, steps: 0, visit })
    }

    /// One step of a level: up for the direction 0, and down for 1.
    #[inline(always)]
    fn step(&self, position: &mut Position<F>, level: usize, direction: usize, nats: f64) {
        let links = &self.links[level];
        position.term.multiply(&position.ratios[level][direction], nats);
        position.ratios[level][direction].multiply(&links[level][0], nats);
        for (ratios, link) in position.ratios[..level].iter_mut().zip(links) {
            ratios[0].multiply(&link[direction], nats);
            ratios[1].multiply(&link[1 - direction], nats);
        }
    }

    fn level<V: FnMut(&Position<F>, &[i32], f64)>(
        &self,
        stack: &mut [[Position<F>; 2]],
        above: f64,
        cursor: &mut Cursor<V>,
    ) -> Result<()> {
        let Some((pair, lower)) = stack.split_last_mut() else { return Ok(()) };
        let level = lower.len();
        let window = self.window;
        let chosen = cursor.point.iter().enumerate().skip(level + 1);
        let center = chosen.fold(window.targets[level], |center, (i, &x)| {
            center - self.side.column(i)[level] * f64::from(x)
        });
        let gs_norm2 = self.side.gs_norms2[level];
        let dist2 = |x: i32| above + gs_norm2 * (f64::from(x) - center) * (f64::from(x) - center);
        let radius = window.radius * (1.0 + window.margin);
        let nats = |dist2: f64| {
            window.nats - (dist2 * (1.0 - 3.0 * window.margin) - window.reference).clamp(0.0, window.nats)
        };
        let middle = (center + 0.5f64.copysign(center)) as i32;
        if dist2(middle) > radius {
            return Ok(());
        }
        let toward = usize::from(middle < 0);
        for _ in 0..middle.unsigned_abs() {
            self.step(&mut pair[0], level, toward, nats(dist2(middle)));
            pair[0].ratios[level][1 - toward].multiply(&self.links[level][level][1], nats(dist2(middle)));
        }
        let [up, down] = pair;
        down.copy_from(up);
        for (direction, (position, sign)) in [(up, 1), (down, -1)].into_iter().enumerate() {
            let mut x = middle - direction as i32;
            while dist2(x) <= radius {
                if x != middle {
                    self.step(position, level, direction, nats(dist2(x)));
                }
                cursor.point[level] = x;
                cursor.steps += 1;
                if cursor.steps >= self.stride {
                    cursor.steps = 0;
                    self.control.check()?;
                }
                if level == cursor.floor {
                    (cursor.visit)(position, &cursor.point, dist2(x));
                } else {
                    lower[level - 1][0].copy_from(position);
                    self.level(lower, dist2(x), cursor)?;
                }
                x += sign;
            }
        }
        Ok(())
    }
}

impl<F: Factor> Position<F> {
    /// Takes as many levels as this one has.
    #[inline]
    fn copy_from(&mut self, other: &Self) {
        self.term.copy_from(&other.term);
        self.ratios
            .as_flattened_mut()
            .iter_mut()
            .zip(other.ratios.as_flattened())
            .for_each(|(own, other)| own.copy_from(other));
    }
}

/// The bits of the odd coordinates.
#[inline]
pub fn parities(point: &[i32]) -> usize {
    point.iter().rev().fold(0, |bits, &x| 2 * bits + (x & 1) as usize)
}

/// Hadamard's transform: from sums by the parities of x, those with the signs `(-1)^(x·B)` for every B.
pub fn hadamard<T>(sums: &mut [T], butterfly: impl Fn(&T, &T) -> [T; 2]) {
    for bit in (0..sums.len().ilog2()).map(|power| 1 << power) {
        for low in (0..sums.len()).filter(|index| index & bit == 0) {
            [sums[low], sums[low | bit]] = butterfly(&sums[low], &sums[low | bit]);
        }
    }
}
