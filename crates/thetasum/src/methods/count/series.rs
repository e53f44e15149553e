//! The theta series `Σ q^|u|²` up to some power, exactly (Conway and Sloane, chapter 2).

use std::collections::BTreeMap;
use std::sync::Arc;

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::lattice::form::Block;
use crate::lattice::reduced::{ExactGram, Reduced};
use crate::methods::offer::{Offer, Trust};
use crate::methods::search::closest::search_cost;
use crate::numeric::ellipsoid::Visitor;
use crate::numeric::integer::{Integers, dot, gcd};
use crate::numeric::memory;
use crate::numeric::wide::Wide;
use crate::problem::Side;

/// The number of points of each squared norm that occurs.
pub type Counts = BTreeMap<RBig, UBig>;

/// The memory of one norm with its count, in the tables and in the answer.
const BYTES_PER_NORM: f64 = 600.0;

/// Up to this many possible norms, rounding a point's squared distance tells its norm.
const MOST_SHELLS: f64 = 65536.0;

/// Enumeration of each block. Its cost is infinite if the series would not fit in memory.
pub fn by_blocks(
    lattice: &Lattice,
    reduced: Arc<Reduced>,
    top: RBig,
    control: &Control,
) -> Result<Offer<Counts>> {
    let gram = reduced.exact_gram(lattice.definition(), control)?;
    // Couplings that are too small for doubles may join the blocks.
    let blocks = if reduced.splits_exactly(&gram.integers) {
        reduced.blocks.clone()
    } else {
        vec![reduced.merged(control)?]
    };
    let mut work = 0.0;
    let mut norms = 1.0;
    for block in &blocks {
        let (shells, side) = Shells::new(block, gram, &top);
        let n = side.gs_norms2.len();
        let search =
            search_cost(side.upper.as_dyn(), &side.gs_norms2, &vec![0.0; n], shells.radius, control)?;
        let own = (search / cost::SEARCH_NODE).min(shells.radius + 1.0);
        work += search * if shells.is_coarse { 1.0 } else { (20 + n * n) as f64 } + 200.0 * norms * own;
        norms = (norms * own).min(Wide::from(&(&top / &gram.unit)).to_f64() + 1.0);
    }
    let fits = memory::require(BYTES_PER_NORM * norms, "the series").is_ok();
    let lattice = lattice.clone();
    Ok(Offer::plan(
        Method::Enumerate,
        if fits { work } else { f64::INFINITY },
        Trust::Proved,
        move |_, control| {
            let gram = reduced.exact_gram(lattice.definition(), control)?;
            control.stage("counting", work / cost::SEARCH_NODE);
            let origin = Counts::from([(RBig::ZERO, UBig::ONE)]);
            blocks.iter().try_fold(origin, |all, block| {
                product(&all, &Shells::count(block, gram, &top, control)?, &top, control)
            })
        },
    ))
}

/// The series of an orthogonal sum.
fn product(first: &Counts, second: &Counts, top: &RBig, control: &Control) -> Result<Counts> {
    let mut all = Counts::new();
    for (before, count) in first {
        control.check()?;
        for (norm2, extra) in second.range(..=top - before) {
            *all.entry(before + norm2).or_default() += count * extra;
        }
    }
    Ok(all)
}

/// One block's points by shell. Squared distances are in units of the step between possible norms.
#[derive(Clone)]
struct Shells<'a> {
    gram: &'a Integers,
    members: &'a [usize],
    /// Every value of the integer form is a multiple of this.
    divisor: IBig,
    radius: f64,
    /// Whether a squared distance's rounding error is far less than a step.
    is_coarse: bool,
    coarse: Vec<u64>,
    /// By the integer form's exact value.
    fine: BTreeMap<IBig, u64>,
}

/// `xᵀ gram x`, for x with the given entries at `members`.
pub fn exact_norm2(gram: &Integers, members: &[usize], point: &[f64]) -> IBig {
    let mut x = vec![IBig::ZERO; gram.len()];
    members.iter().zip(point).for_each(|(&i, &entry)| x[i] = Wide::from(entry).round());
    dot(&gram.combination(&x), &x)
}

impl<'a> Shells<'a> {
    fn new(block: &'a Block, ExactGram { integers: gram, unit }: &'a ExactGram, top: &RBig) -> (Self, Side) {
        let entries = block
            .members
            .iter()
            .flat_map(|&i| block.members.iter().map(move |&j| &gram.rows[i][j] * (1 + u8::from(i != j))));
        let divisor = entries.fold(IBig::ZERO, |divisor, entry| gcd(&divisor, &entry));
        let step = unit * &divisor;
        let rounding = 4.0 * block.form.rounding.relative();
        let last = Wide::from(&(top / &step).floor());
        let is_coarse = last < MOST_SHELLS.min(0.1 / rounding).into();
        // Very fine steps are not used as the unit, since the radius might not fit a double.
        let (radius, scale) = if last < 1e15.into() {
            (last.to_f64(), Wide::ONE / &step)
        } else {
            (1e15, Wide::from(1e15) / top)
        };
        let radius = if is_coarse { radius + 0.25 } else { radius * (1.0 + rounding) };
        let shells = Self {
            gram,
            members: &block.members,
            divisor,
            radius,
            is_coarse,
            coarse: Vec::new(),
            fine: BTreeMap::new(),
        };
        (shells, Side::new(&block.form.primal, scale))
    }

    fn count(block: &'a Block, gram: &'a ExactGram, top: &RBig, control: &Control) -> Result<Counts> {
        let (empty, side) = Self::new(block, gram, top);
        let ellipsoid = side.ellipsoid(&vec![0.0; side.gs_norms2.len()]);
        let mut halves = BTreeMap::<IBig, u64>::new();
        let absorb = |halves: &mut BTreeMap<IBig, u64>, part: Self| {
            let coarse =
                part.coarse.into_iter().enumerate().map(|(shell, count)| (shell * &empty.divisor, count));
            coarse
                .chain(part.fine)
                .filter(|&(_, count)| count > 0)
                .for_each(|(value, count)| *halves.entry(value).or_default() += count);
        };
        ellipsoid.search_parallel(
            &mut halves,
            |_| empty.clone(),
            absorb,
            3.0 * control.budget() / cost::SEARCH_NODE,
            control,
        )?;
        // The search meets one of each pair ±x.
        let counts = halves.into_iter().map(|(value, count)| {
            (&gram.unit * &value, UBig::from(count) * (1 + u8::from(!value.is_zero())))
        });
        Ok(counts.filter(|(norm2, _)| norm2 <= top).collect())
    }
}

impl Visitor for Shells<'_> {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        if self.is_coarse {
            let shell = (dist2 + 0.5) as usize;
            if shell >= self.coarse.len() {
                self.coarse.resize(shell + 1, 0);
            }
            self.coarse[shell] += 1;
        } else {
            *self.fine.entry(exact_norm2(self.gram, self.members, point)).or_default() += 1;
        }
    }
}
