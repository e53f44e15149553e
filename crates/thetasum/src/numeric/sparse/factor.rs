//! The factorisation `B = UᵀDU + E` of a sparse form, where E holds the entries that were too small to keep.
//!
//! Where correlations are short, the entries of U fall off exponentially. Dropping them keeps the factor about
//! as large as n, which a library's complete factor is not.

use super::{Lists, Symmetric};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::memory;

/// The levels between two looks at the stop signal.
const CHECK_INTERVAL: usize = 256;

pub struct Factor {
    /// For each level, its row of U after the diagonal.
    pub upper: Lists,
    pub gs_norms2: Vec<f64>,
    /// For each level, the sum of the sizes in its row of E.
    pub dropped: Vec<f64>,
}

impl Factor {
    /// The factor of `form + diag shifts`, without what is below `negligible` of the diagonal's size. It is `None`
    /// unless every GS norm is positive.
    pub fn new(form: &Symmetric, shifts: &[f64], negligible: f64, control: &Control) -> Result<Option<Self>> {
        Self::with_short_rows(form, shifts, negligible, usize::MAX, control)
    }

    /// With an entry wherever the graph allows one, even if it is zero.
    pub fn whole(form: &Symmetric, longest_row: usize, control: &Control) -> Result<Option<Self>> {
        Self::with_short_rows(form, &vec![0.0; form.dimension()], -1.0, longest_row, control)
    }

    /// As [`Self::new`], but also `None` as soon as a row has more than `longest_row` entries.
    pub fn with_short_rows(
        form: &Symmetric,
        shifts: &[f64],
        negligible: f64,
        longest_row: usize,
        control: &Control,
    ) -> Result<Option<Self>> {
        const NONE: usize = usize::MAX;
        let n = form.dimension();
        let roots: Vec<f64> = form.diagonal.iter().map(|entry| entry.sqrt()).collect();
        let mut own =
            Self { upper: Lists::default(), gs_norms2: Vec::with_capacity(n), dropped: vec![0.0; n] };
        // Each finished row waits in a linked list for the level of its next entry, which is at `cursor`.
        let mut first_waiting = vec![NONE; n];
        let mut next_waiting = vec![NONE; n];
        let mut cursor = vec![0; n];
        let mut row = vec![0.0; n];
        let mut last_touched = vec![NONE; n];
        let mut touched = Vec::new();
        let mut waiting = Vec::new();
        for j in 0..n {
            if j % CHECK_INTERVAL == 0 {
                control.check()?;
            }
            let mut add = |i: usize, value: f64| {
                if std::mem::replace(&mut last_touched[i], j) != j {
                    touched.push(i);
                    row[i] = 0.0;
                }
                row[i] += value;
            };
            form.links.entries(j).filter(|link| link.0 > j).for_each(|(i, value)| add(i, value));
            let mut gs_norm2 = form.diagonal[j] + shifts[j];
            let mut k = first_waiting[j];
            while k != NONE {
                let entry = own.upper.values[cursor[k]];
                let multiple = entry * own.gs_norms2[k];
                gs_norm2 -= multiple * entry;
                cursor[k] += 1;
                let rest = cursor[k]..own.upper.starts[k + 1];
                for (&i, value) in own.upper.indices[rest.clone()].iter().zip(&own.upper.values[rest]) {
                    add(i as usize, -multiple * value);
                }
                waiting.push(k);
                k = next_waiting[k];
            }
            if !(gs_norm2 > 0.0 && gs_norm2.is_finite()) {
                return Ok(None);
            }
            touched.retain(|&i| {
                let is_kept = row[i].abs() > negligible * roots[i] * roots[j];
                if !is_kept {
                    own.dropped[i] += row[i].abs();
                    own.dropped[j] += row[i].abs();
                }
                is_kept
            });
            if touched.len() > longest_row {
                return Ok(None);
            }
            memory::reserve(&mut own.upper.indices, touched.len(), "a sparse factor")?;
            memory::reserve(&mut own.upper.values, touched.len(), "a sparse factor")?;
            touched.sort_unstable();
            cursor[j] = own.upper.count();
            own.upper.push(touched.drain(..).map(|i| (i, row[i] / gs_norm2)));
            own.gs_norms2.push(gs_norm2);
            for k in waiting.drain(..).chain([j]).filter(|&k| cursor[k] < own.upper.starts[k + 1]) {
                let level = own.upper.indices[cursor[k]] as usize;
                next_waiting[k] = std::mem::replace(&mut first_waiting[level], k);
            }
        }
        Ok(Some(own))
    }

    /// Replaces a vector by its product with the inverse.
    pub fn solve(&self, vector: &mut [f64]) {
        for j in 0..vector.len() {
            let own = vector[j];
            self.upper.entries(j).for_each(|(i, entry)| vector[i] -= entry * own);
        }
        for j in (0..vector.len()).rev() {
            vector[j] = vector[j] / self.gs_norms2[j] - self.upper.dot(j, vector);
        }
    }

    /// The diagonal of the inverse, from its entries at the places of U (Takahashi, Fagan and Chen, 1973).
    /// Those at the dropped places count as zero.
    pub fn inverse_diagonal(&self, control: &Control) -> Result<Vec<f64>> {
        let n = self.gs_norms2.len();
        let mut inverse = vec![0.0; self.upper.count()];
        let mut diagonal = vec![0.0; n];
        let mut row = vec![0.0; n];
        let mut sums = vec![0.0; n];
        for j in (0..n).rev() {
            if j % CHECK_INTERVAL == 0 {
                control.check()?;
            }
            self.upper.entries(j).for_each(|(i, entry)| (row[i], sums[i]) = (entry, 0.0));
            for (k, entry) in self.upper.entries(j) {
                let mut own = entry * diagonal[k];
                for ((i, _), value) in self.upper.entries(k).zip(&inverse[self.upper.range(k)]) {
                    sums[i] += entry * value;
                    own += row[i] * value;
                }
                sums[k] += own;
            }
            diagonal[j] = 1.0 / self.gs_norms2[j] + self.upper.dot(j, &sums);
            for ((i, _), value) in self.upper.entries(j).zip(&mut inverse[self.upper.range(j)]) {
                (*value, row[i]) = (-sums[i], 0.0);
            }
        }
        Ok(diagonal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_inverts_a_form_with_loops() {
        let n = 60;
        let links = (0..n).flat_map(|i| [(i, i, 3.0), (i, (i + 1) % n, -1.4), (i, (7 * i + 3) % n, 0.6)]);
        let given = Symmetric::new(n, links);
        let form = given.reordered(&given.ordering().unwrap().order);
        let control = Control::default();
        let factor = Factor::new(&form, &[0.0; 60], 1e-12, &control).unwrap().unwrap();
        for (j, entry) in factor.inverse_diagonal(&control).unwrap().into_iter().enumerate() {
            let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
            let mut column = unit.clone();
            factor.solve(&mut column);
            assert!((column[j] - entry).abs() < 1e-10);
            assert!(form.apply(&column).iter().zip(&unit).all(|(a, b)| (a - b).abs() < 1e-10));
        }
        assert!(Factor::new(&form, &[-2.5; 60], 1e-12, &control).unwrap().is_none());
    }
}
