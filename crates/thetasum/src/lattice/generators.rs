//! The exact side of reduction: integer vectors under row operations.

use dashu_int::IBig;
use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::graph::components;
use crate::numeric::integer::{Integers, add_multiple, dot};
use crate::numeric::wide::Wide;

/// Vectors that generate a lattice.
#[derive(Clone)]
pub struct Generators {
    /// The vectors: in space for a basis, and as coefficients for a form.
    pub rows: Integers,
    /// For a form only: the inverse transpose of `rows`.
    pub dual_rows: Option<Integers>,
    /// The inner products of the vectors. For a basis they are kept only while in use.
    pub gram: Option<Integers>,
    /// The true inner products over those above.
    pub unit: Wide,
    /// The vectors as combinations of those that were given, if that is recorded.
    pub history: Option<Integers>,
}

/// A unimodular matrix of small integers, and its inverse transpose if that is needed.
pub struct Transform {
    pub rows: Mat<f64>,
    pub dual_rows: Option<Mat<f64>>,
}

impl Generators {
    pub fn of_basis(rows: Integers, unit: Wide) -> Self {
        Self::with_history(rows, unit, None)
    }

    /// The same with a record of all row operations, unless the vectors are so many that it would dwarf them.
    pub fn recorded(rows: Integers, unit: Wide) -> Self {
        const MOST_SURPLUS: usize = 1000;
        let history = (rows.len() <= 2 * rows.columns + MOST_SURPLUS).then(|| Integers::identity(rows.len()));
        Self::with_history(rows, unit, history)
    }

    fn with_history(rows: Integers, unit: Wide, history: Option<Integers>) -> Self {
        let mut generators = Self { rows, dual_rows: None, gram: None, unit, history };
        generators.drop_zero_rows();
        generators
    }

    pub fn of_form(gram: Integers, unit: Wide) -> Self {
        let rows = Integers::identity(gram.len());
        Self { dual_rows: Some(rows.clone()), rows, gram: Some(gram), unit, history: None }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_form(&self) -> bool {
        self.dual_rows.is_some()
    }

    /// The squared lengths, in units of [`Self::unit`].
    pub fn norms(&self) -> Vec<Wide> {
        let norm = |(i, row): (usize, &Vec<IBig>)| match &self.gram {
            Some(gram) => Wide::from(&gram.rows[i][i]),
            None => Wide::from(&dot(row, row)),
        };
        self.rows.rows.iter().enumerate().map(norm).collect()
    }

    pub fn exact_gram(&mut self, control: &Control) -> Result<&Integers> {
        let gram = match self.gram.take() {
            Some(gram) => gram,
            None => self.rows.times(&self.rows.transposed(), control)?,
        };
        Ok(self.gram.insert(gram))
    }

    pub fn apply(&mut self, transform: &Transform, control: &Control) -> Result<()> {
        let matrix = Integers::from_floats(transform.rows.as_ref());
        self.rows = matrix.times(&self.rows, control)?;
        self.history = self.history.as_ref().map(|history| matrix.times(history, control)).transpose()?;
        if let (Some(dual_rows), Some(dual), Some(gram)) =
            (&mut self.dual_rows, &transform.dual_rows, &mut self.gram)
        {
            *dual_rows = Integers::from_floats(dual.as_ref()).times(dual_rows, control)?;
            *gram = congruent(&matrix, gram, control)?;
        } else {
            self.gram = None;
            self.shorten_history(control)?;
            self.drop_zero_rows();
        }
        Ok(())
    }

    /// The history of a zero vector is a relation among the generators. Rounding adds large multiples of such relations
    /// to the other vectors, at no cost to their length, so those multiples are taken off again.
    fn shorten_history(&mut self, control: &Control) -> Result<()> {
        let Some(history) = &mut self.history else { return Ok(()) };
        let pairs = history.rows.iter().zip(&self.rows.rows).filter(|(_, row)| row.iter().all(IBig::is_zero));
        let relations =
            Integers { rows: pairs.map(|(own, _)| own.clone()).collect(), columns: history.columns };
        if relations.len() > 0 {
            let parts =
                relations.to_floats(0.0).transpose().qr().solve_lstsq(history.to_floats(0.0).transpose());
            let surplus = Integers::from_floats(parts.transpose()).times(&relations, control)?;
            history
                .rows
                .iter_mut()
                .zip(&surplus.rows)
                .for_each(|(row, own)| add_multiple(row, &IBig::NEG_ONE, own));
        }
        Ok(())
    }

    /// The vectors in groups that are exactly orthogonal to each other.
    pub fn orthogonal_groups(&self, control: &Control) -> Result<Vec<Vec<usize>>> {
        let groups = |gram: &Integers| components(gram.len(), |i, j| !gram.rows[i][j].is_zero());
        Ok(match &self.gram {
            Some(gram) => groups(gram),
            None => groups(&self.rows.times(&self.rows.transposed(), control)?),
        })
    }

    /// Lets `work` change each group of vectors as if the others were not there. A group keeps its places.
    pub fn in_parts(
        &mut self,
        groups: &[Vec<usize>],
        control: &Control,
        work: impl Fn(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if groups.len() <= 1 {
            return work(self);
        }
        let old_dual_rows = self.dual_rows.clone();
        for members in groups {
            let mut part = self.part(members);
            work(&mut part)?;
            for (k, &place) in members.iter().enumerate() {
                // A dependent vector that was dropped leaves an empty row.
                self.rows.rows[place] = part.rows.rows.get(k).cloned().unwrap_or_default();
                for (all, own) in [(&mut self.dual_rows, &part.dual_rows), (&mut self.history, &part.history)]
                {
                    if let Some((all, own)) = all.as_mut().zip(own.as_ref().and_then(|own| own.rows.get(k))) {
                        all.rows[place].clone_from(own);
                    }
                }
            }
        }
        self.drop_zero_rows();
        self.gram = match (self.gram.take(), old_dual_rows) {
            (Some(gram), Some(old_dual_rows)) => {
                Some(congruent(&self.rows.times(&old_dual_rows.transposed(), control)?, &gram, control)?)
            }
            _ => None,
        };
        Ok(())
    }

    fn part(&self, members: &[usize]) -> Self {
        let n = members.len();
        let rows = |all: &Integers| Integers::from_fn(n, all.columns, |i, j| all.rows[members[i]][j].clone());
        let gram = |all: &Integers| Integers::from_fn(n, n, |i, j| all.rows[members[i]][members[j]].clone());
        Self {
            rows: rows(&self.rows),
            dual_rows: self.dual_rows.as_ref().map(rows),
            gram: self.gram.as_ref().map(gram),
            unit: self.unit,
            history: self.history.as_ref().map(rows),
        }
    }

    fn drop_zero_rows(&mut self) {
        let is_kept = |row: &Vec<IBig>| !row.iter().all(IBig::is_zero);
        if let Some(history) = &mut self.history {
            let mut own = self.rows.rows.iter();
            history.rows.retain(|_| own.next().is_some_and(is_kept));
        }
        self.rows.rows.retain(is_kept);
    }

    /// Adds `factor` times vector `source` to vector `target`.
    pub fn add(&mut self, target: usize, factor: &IBig, source: usize) {
        self.rows.add_row(target, factor, source);
        self.history.iter_mut().for_each(|history| history.add_row(target, factor, source));
        if let Some(dual_rows) = &mut self.dual_rows {
            dual_rows.add_row(source, &-factor, target);
        }
        if let Some(gram) = &mut self.gram {
            gram.add_row(target, factor, source);
            let extra = factor * &gram.rows[target][source];
            gram.rows[target][target] += extra;
            for other in 0..gram.len() {
                gram.rows[other][target] = gram.rows[target][other].clone();
            }
        }
    }

    /// Moves vector `from` back to place `to`.
    pub fn move_back(&mut self, from: usize, to: usize) {
        for matrix in
            [Some(&mut self.rows), self.dual_rows.as_mut(), self.gram.as_mut(), self.history.as_mut()]
                .into_iter()
                .flatten()
        {
            matrix.rows[to..=from].rotate_right(1);
        }
        for row in self.gram.iter_mut().flat_map(|gram| &mut gram.rows) {
            row[to..=from].rotate_right(1);
        }
    }

    /// Removes a vector whose squared length is `norm` ≤ 0. In a form, it disproves positive definiteness.
    pub fn remove_null(&mut self, index: usize, norm: Wide) -> Result<()> {
        if self.is_form() {
            let entries: Vec<String> = self.rows.rows[index].iter().map(IBig::to_string).collect();
            let vector = Some(entries.join(", ")).filter(|text| text.len() < 100);
            let place = vector.map_or("a non-zero integer vector".into(), |text| format!("x = ({text})"));
            let value = crate::numeric::print::brief(norm * self.unit);
            return Err(Error::invalid(format!("is not positive definite: x'Mx is {value} at {place}")));
        }
        self.rows.rows.remove(index);
        self.history.iter_mut().for_each(|history| drop(history.rows.remove(index)));
        if let Some(gram) = &mut self.gram {
            gram.rows.remove(index);
            gram.rows.iter_mut().for_each(|row| drop(row.remove(index)));
            gram.columns -= 1;
        }
        Ok(())
    }
}

/// `rows gram rowsᵀ`, for a symmetric `gram`.
pub fn congruent(rows: &Integers, gram: &Integers, control: &Control) -> Result<Integers> {
    rows.times(&rows.times(gram, control)?.transposed(), control)
}
