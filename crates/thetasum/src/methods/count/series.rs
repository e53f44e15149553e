//! The theta series `Σ q^|u - y|²` up to some power, exactly (Conway and Sloane, chapter 2): each orthogonal block is
//! counted, and their series are multiplied.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Mutex;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::counts::{Counts, Extent};
use super::interior::{Interior, Run, exact_distances};
use super::modular::Ring;
use crate::call::control::{Control, lock};
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::exact::Quadratic;
use crate::lattice::form::Block;
use crate::lattice::locate::Located;
use crate::methods::offer::{Offer, Trust};
use crate::numeric::integer::common_step;
use crate::numeric::wide::Wide;
use crate::numeric::{memory, polynomial};
use crate::problem::Placed;

/// A bound from doubles is widened by this part, which is far above their rounding.
const SPARE: f64 = 1e-9;

/// The plan for one block, and for the others that have the same series.
struct Factor {
    growth: Quadratic,
    copies: usize,
    interior: Interior,
    /// The least value that a point could have, and the number of values from there, if a table is to hold them all.
    table: Option<(i64, usize)>,
    /// If the series is a modular form: its ring, and the number of its terms that are wanted.
    modular: Option<(Ring, usize)>,
    extent: Extent,
    work: f64,
}

impl Factor {
    fn new(
        block: &Block,
        located: &Located,
        growth: Quadratic,
        room: &RBig,
        control: &Control,
    ) -> Result<Self> {
        let interior = Interior::exact(block, located, growth.clone(), room)?;
        let length = (interior.unit * interior.outer.max(0.0) / &growth.step).to_f64() + 2.0;
        let runs = interior.size(1, control)?;
        // About the mean chord of a ball.
        let chord = 2.5
            * (interior.outer.max(0.0) / interior.side.gs_norms2[0] / (block.members.len() + 1) as f64)
                .sqrt();
        let points = (runs.points * chord).max(1.0);
        let by_table = points * cost::TALLY + length * cost::SERIES_TERM;
        let exact = if interior.steps.is_some() { 0.0 } else { cost::exact_distance(block.members.len()) };
        let by_map = points * (cost::SORTED_TERM + exact);
        let fits = || memory::require(12.0 * length * control.threads() as f64, "the series").is_ok();
        let steps = interior.steps.filter(|_| by_table < by_map && fits());
        let table = steps.map(|steps| (interior.value(0.0, steps) as i64, length as usize + 1));
        let work = runs.work + runs.points * cost::RUN + if table.is_some() { by_table } else { by_map };
        let extent =
            Extent { length, terms: points.min(length), bits: (points / length).max(1.0).log2() + 2.0 };
        Ok(Self { growth, copies: 1, interior, table, modular: None, extent, work })
    }

    /// The same from its first few counts, if it is a modular form and that is cheaper.
    fn or_modular(self, block: &Block, located: &Located, room: &RBig, control: &Control) -> Result<Self> {
        let Some(ring) = Ring::of(&self.growth, control)? else { return Ok(self) };
        let Some((extent, work)) = ring.extent(room) else { return Ok(self) };
        let first = Self::new(block, located, self.growth.clone(), &ring.known_to(), control)?;
        let work = first.work + work;
        let modular = Some((ring, extent.length as usize));
        Ok(if work < self.work { Self { modular, extent, work, ..first } } else { self })
    }

    fn count(&self, control: &Control) -> Result<Counts> {
        let counts = match self.table.zip(self.interior.steps) {
            Some(((first, length), steps)) => {
                let counts = self.by_table(first, length, steps, control)?;
                Counts::dense(self.growth.step.clone(), &first.into(), counts.into_iter().map(IBig::from))
            }
            None => {
                Counts { offset: RBig::ZERO, step: self.growth.step.clone(), terms: self.by_map(control)? }
            }
        };
        match &self.modular {
            Some((ring, length)) => ring.extend(&counts, *length, control),
            None => Ok(counts),
        }
    }

    /// In machine integers. Along a run, the second difference of the value is constant.
    fn by_table(&self, first: i64, length: usize, steps: f64, control: &Control) -> Result<Vec<u64>> {
        let interior = &self.interior;
        let is_halved = interior.is_halved();
        // It matters only to a run of three points, and is then below the table's length.
        let bend = i64::try_from(&self.growth.products[0][0] * 2u8).unwrap_or(0);
        let totals = Mutex::new(vec![0; length]);
        let spare = Mutex::new(Vec::new());
        let visit = |table: &mut Table<'_>, run: Run<'_>| {
            let (start, count) = run.up_to(interior.outer);
            let value = |x: f64| interior.value(run.dist2(x), steps) as i64;
            let (mut place, mut rise) =
                (value(start).wrapping_sub(first), value(start + 1.0).wrapping_sub(value(start)));
            let weight = 1 + u32::from(run.is_double(is_halved));
            let counts = table.for_one_run(&totals);
            for _ in 0..count as u64 {
                counts.get_mut(place as usize).into_iter().for_each(|own| *own += weight);
                (place, rise) = (place.wrapping_add(rise), rise.wrapping_add(bend));
            }
        };
        // A task gives its table back as soon as its search is over, so that there is one for each thread.
        interior.for_runs(
            self.work,
            || Table { own: None, spare: &spare, length },
            visit,
            Table::give_back,
            control,
        )?;
        lock(&spare).iter_mut().for_each(|tally| tally.empty_into(&totals));
        Ok(std::mem::take(&mut lock(&totals)))
    }

    fn by_map(&self, control: &Control) -> Result<Vec<(IBig, IBig)>> {
        let interior = &self.interior;
        let is_halved = interior.is_halved();
        let all = Mutex::new(BTreeMap::<IBig, IBig>::new());
        let visit = |found: &mut BTreeMap<IBig, u64>, run: Run<'_>| {
            let (start, count) = run.up_to(interior.outer);
            for x in (0..count as u64).map(|k| start + k as f64).take_while(|_| !control.is_stopped()) {
                let value = match interior.steps {
                    Some(steps) => (interior.value(run.dist2(x), steps) as i64).into(),
                    None => self.growth.at(&run.point(x)),
                };
                *found.entry(value).or_default() += 1 + u64::from(run.is_double(is_halved));
            }
        };
        let finish = |found: &mut BTreeMap<IBig, u64>| {
            let mut all = lock(&all);
            std::mem::take(found)
                .into_iter()
                .for_each(|(value, count)| *all.entry(value).or_default() += count);
        };
        interior.for_runs(self.work, BTreeMap::new, visit, finish, control)?;
        Ok(std::mem::take(&mut *lock(&all)).into_iter().collect())
    }
}

/// Counts in 32 bits, of which twice as many stay in the cache.
struct Tally {
    counts: Vec<u32>,
    runs: u32,
}

impl Tally {
    fn empty_into(&mut self, totals: &Mutex<Vec<u64>>) {
        lock(totals)
            .iter_mut()
            .zip(&mut self.counts)
            .for_each(|(total, own)| *total += u64::from(std::mem::take(own)));
        self.runs = 0;
    }
}

/// A task's loan of a tally.
struct Table<'a> {
    own: Option<Tally>,
    spare: &'a Mutex<Vec<Tally>>,
    length: usize,
}

impl Table<'_> {
    /// Counts that have room for a run, which has no value more than twice and counts at most double.
    fn for_one_run(&mut self, totals: &Mutex<Vec<u64>>) -> &mut [u32] {
        let lent =
            || lock(self.spare).pop().unwrap_or_else(|| Tally { counts: vec![0; self.length], runs: 0 });
        let tally = self.own.get_or_insert_with(lent);
        if tally.runs == u32::MAX / 4 {
            tally.empty_into(totals);
        }
        tally.runs += 1;
        &mut tally.counts
    }

    fn give_back(&mut self) {
        lock(self.spare).extend(self.own.take());
    }
}

/// A fraction that is at least this squared distance, and zero for zero.
fn above(norm2: Wide, step: &RBig) -> RBig {
    if norm2.is_zero() { RBig::ZERO } else { step * ((norm2 * (1.0 + SPARE) / step).round() + 1u8) }
}

/// The plan that counts each block. Its cost is infinite if the series would not fit in memory.
pub fn by_blocks(placed: &Placed, top: &RBig, method: Method, control: &Control) -> Result<Offer<Counts>> {
    let Placed { reduced, located, .. } = placed;
    let distances = exact_distances(placed, top, control)?;
    // Couplings that are too small for doubles may join the blocks.
    let is_split = reduced.splits_exactly(distances.gram);
    let blocks = if is_split { reduced.blocks.clone() } else { vec![reduced.merged(control)?] };
    let growths = Vec::from_iter(blocks.iter().map(|block| distances.growth(&located.whole, &block.members)));
    // A block's points are nearer than the center's whole part by at most this.
    let gains = blocks.iter().zip(&growths).map(|(block, own)| above(located.norm2_in(block), &own.step));
    let gains = Vec::from_iter(gains);
    let start = distances.norm2(&located.whole);
    let room = gains.iter().fold(top - &start, |room, gain| room + gain);
    let mut factors = Vec::<Factor>::new();
    for ((block, growth), gain) in blocks.iter().zip(growths).zip(&gains) {
        control.check()?;
        if let Some(twin) = factors.iter_mut().find(|known| known.growth == growth) {
            twin.copies += 1;
            continue;
        }
        let room = &room - gain;
        let factor = Factor::new(block, located, growth, &room, control)?;
        let may_be_modular = method == Method::Auto && blocks.len() > 1 && factor.work > cost::PROBE;
        factors.push(if may_be_modular {
            factor.or_modular(block, located, &room, control)?
        } else {
            factor
        });
    }
    let work = work(&factors, &gains.iter().fold(room.clone(), |span, gain| span + gain));
    let top = top.clone();
    Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
        control.stage("counting", 0.0);
        let times = |a: &Counts, b: &Counts| a.times(b, &room, control);
        let mut all = None;
        for factor in &factors {
            let own = polynomial::power(&factor.count(control)?, factor.copies, times)?;
            all = Some(if let Some(before) = &all { times(before, &own)? } else { own });
        }
        Ok(Counts { offset: start, ..all.unwrap_or_else(|| Counts::single(RBig::ZERO)) }.up_to(&top))
    }))
}

/// The work of all counts and their products, whose squared distances cover at most `span`.
fn work(factors: &[Factor], span: &RBig) -> f64 {
    let work = RefCell::new(factors.iter().map(|factor| factor.work).sum::<f64>());
    let times = |a: &(Extent, RBig), b: &(Extent, RBig)| {
        let step = common_step(&a.1, &b.1);
        let (extent, own) = a.0.times(b.0, (Wide::from(span) / &step).to_f64().clamp(1.0, f64::MAX));
        *work.borrow_mut() += own;
        extent.fits().then_some((extent, step)).ok_or(())
    };
    let mut powers = factors.iter().map(|factor| {
        let own = factor.extent.fits().then(|| (factor.extent, factor.growth.step.clone())).ok_or(())?;
        polynomial::power(&own, factor.copies, times)
    });
    let all = powers.next().map(|first| powers.try_fold(first?, |all, own| times(&all, &own?)));
    if all.transpose().is_ok() { work.into_inner() } else { f64::INFINITY }
}
