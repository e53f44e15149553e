//! The one place that says whether a reduced basis may be built, what that takes, and what can stand in for it.

use super::congruence::Equations;
use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::integer::bit_length;

/// A sparse form with no larger block is made dense wherever that might help.
const MOST_EAGER: usize = 2000;

impl Lattice {
    /// Whether a basis is within the limits. If not, only the methods that need none can run.
    pub(crate) fn can_have_basis(&self) -> bool {
        self.definition().require_buildable().is_ok()
    }

    /// The work of building and reducing one.
    pub(crate) fn basis_work(&self) -> f64 {
        let n = self.ambient_dimension();
        match self.equations() {
            _ if !self.can_have_basis() => f64::INFINITY,
            Ok(Some(Equations { rows, modulus: Some(modulus) })) => {
                cost::kernel_reduction(n, rows.len().min(n) * bit_length(modulus))
            }
            _ => cost::reduction(n),
        }
    }

    /// Whether one might come within this work, since many lattices need few swaps.
    pub(crate) fn has_basis_within(&self, work: f64) -> bool {
        self.can_have_basis() && cost::reduction(self.ambient_dimension()) <= work
    }

    /// Whether a basis is worth building for something beside the answer, such as a bound or a report. Only
    /// equations give answers without one, so any other lattice has its basis anyway.
    pub(crate) fn spares_basis(&self, work: f64) -> bool {
        self.has_basis_within(if matches!(self.equations(), Ok(Some(_))) { work } else { f64::INFINITY })
    }

    /// Whether the form is sparse, and should be made dense only where nothing else serves.
    pub(crate) fn stays_sparse(&self, control: &Control) -> Result<bool> {
        Ok(self
            .sparse(control)?
            .is_some_and(|form| !self.can_have_basis() || form.largest_block > MOST_EAGER))
    }

    /// Whether a Gram matrix that is dear to reduce has a thin factor, and one with no pivot near zero.
    fn is_clearly_thin(&self, control: &Control) -> Result<bool> {
        const LEAST_PIVOT: f64 = 1e-6;
        let is_dear = matches!(self.definition(), Definition::Gram(_)) && !self.has_basis_within(cost::PROBE);
        let form = is_dear.then(|| self.thin(control)).transpose()?.flatten();
        Ok(form.is_some_and(|form| {
            form.factor
                .gs_norms2
                .iter()
                .zip(&form.matrix.diagonal)
                .all(|(pivot, entry)| *pivot > LEAST_PIVOT * entry)
        }))
    }

    /// Finds out whether the definition is valid, in the cheapest way that shows it.
    pub(crate) fn require_valid(&self, control: &Control) -> Result<()> {
        let is_valid = self.spans_axes() && self.code(control)?.is_some() || self.sparse(control)?.is_some();
        if is_valid || self.is_clearly_thin(control)? { Ok(()) } else { self.reduced(control).map(drop) }
    }

    /// The same before a batch, so that a bad definition is not blamed on an item.
    pub(crate) fn prepare_for_items(&self, control: &Control) -> Result<()> {
        let has_basis = self.code(control)?.is_none() && self.can_have_basis();
        if has_basis { self.require_valid(control) } else { Ok(()) }
    }
}
