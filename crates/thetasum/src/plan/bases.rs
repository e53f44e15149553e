//! The choice of a basis: LLL first, and BKZ where that could pay.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::call::control::Control;
use crate::call::cost::{self, SECOND};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::lattice::reduced::Reduced;
use crate::methods::offer::{Offer, Offers, Step, Trust};

/// Which block sizes to try, and the most work for one of them. BKZ gains too little in high dimension for more.
#[derive(Clone, Copy)]
pub struct Effort {
    block_sizes: &'static [usize],
    most_work: f64,
}

/// For questions that need many points, and for a search for one.
pub const FOR_SUMS: Effort = Effort { block_sizes: &[20], most_work: 5.0 * SECOND };
pub const FOR_SEARCHES: Effort = Effort { block_sizes: &[10, 20, 30, 40], most_work: 20.0 * SECOND };
/// No basis brings a plan within reach that is this far past the budget.
const HOPELESS: f64 = 1e6;

type OnBasis<T> = dyn Fn(Arc<Reduced>, &Control) -> Result<Offers<T>> + Send + Sync;

struct Ladder<T> {
    lattice: Lattice,
    on_basis: Box<OnBasis<T>>,
    effort: Effort,
    most_work: f64,
    /// How many block sizes have been done.
    height: AtomicUsize,
}

/// The step that reduces the lattice, and then asks `on_basis` for its offers on each basis that is tried. Past the
/// limits for a basis, it is a last resort that fails with that limit.
pub fn offer<T: Send + 'static>(
    lattice: &Lattice,
    effort: Effort,
    most_work: f64,
    on_basis: impl Fn(Arc<Reduced>, &Control) -> Result<Offers<T>> + Send + Sync + 'static,
) -> Offer<T> {
    if let Err(refusal) = lattice.definition().require_buildable() {
        let never = f64::INFINITY;
        return on_basis_of(Offer::plan(Method::Enumerate, never, Trust::Doubtful(never), |_, _| {
            Err(refusal)
        }));
    }
    let ladder = Ladder {
        lattice: lattice.clone(),
        on_basis: Box::new(on_basis),
        effort,
        most_work,
        height: 0.into(),
    };
    Offer::step(lattice.basis_work(), 0.0, move |_, control| {
        let reduced = ladder.lattice.reduced(control)?;
        Arc::new(ladder).rung(0, reduced, control)
    })
}

fn on_basis_of<T>(mut offer: Offer<T>) -> Offer<T> {
    if let Offer::Plan(plan) = &mut offer {
        plan.has_basis = true;
    }
    offer
}

/// The best basis that a short time finds, for work whose cost cannot be predicted.
pub fn best(lattice: &Lattice, control: &Control) -> Result<Arc<Reduced>> {
    let reduced = lattice.reduced(control)?;
    let size = FOR_SUMS.block_sizes[0];
    let pays = reduced.is_skewed() && cost::bkz(reduced.rank, size) <= FOR_SUMS.most_work;
    if pays { lattice.improved(size, control) } else { Ok(reduced) }
}

impl<T: Send + 'static> Ladder<T> {
    fn rung(self: Arc<Self>, height: usize, reduced: Arc<Reduced>, control: &Control) -> Result<Offers<T>> {
        self.height.store(height, Relaxed);
        let mut offers = self.until_superseded(height, (self.on_basis)(reduced.clone(), control)?);
        if let Some(&size) = self.effort.block_sizes.get(height).filter(|_| reduced.is_skewed()) {
            let work = cost::bkz(reduced.rank, size);
            let is_hopeless = offers.iter().all(|offer| offer.floor() > HOPELESS * self.most_work);
            if work
                <= if is_hopeless { cost::SHORT_RUN } else { self.effort.most_work }.min(self.most_work / 4.0)
            {
                // Pilot runs on a skewed basis mislead, so they wait for the better one.
                for offer in &mut offers {
                    if let Offer::Step(step) = offer
                        && step.work >= cost::PILOT
                    {
                        step.work += work;
                    }
                }
                offers.push(Offer::step(work, 0.0, move |_, control| {
                    let improved = self.lattice.improved(size, control)?;
                    self.rung(height + 1, improved, control)
                }));
            }
        }
        Ok(offers)
    }

    /// Plans on a basis stay as rivals, but no more work goes into it once there is a better one.
    fn until_superseded(self: &Arc<Self>, height: usize, offers: Offers<T>) -> Offers<T> {
        let guard = |offer| match offer {
            Offer::Step(Step { work, floor, take }) => {
                let ladder = self.clone();
                Offer::step(work, floor, move |rival, control| match ladder.height.load(Relaxed) {
                    current if current > height => Ok(Vec::new()),
                    _ => Ok(ladder.until_superseded(height, take(rival, control)?)),
                })
            }
            plan => on_basis_of(plan),
        };
        offers.into_iter().map(guard).collect()
    }
}
