//! Exact square matrices that link each axis with a few others only. A set of linked axes is a tile.

use std::collections::BTreeMap;

use dashu_base::UnsignedAbs;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::graph;
use super::integer::{Integers, Rationals, least_denominator};
use super::inverse::adjugate;
use super::per_axis::PerAxis;
use crate::call::control::Control;
use crate::call::error::Result;

/// The most axes in a tile: two modes of light. The points that a sum over a tile takes grow as a power of it.
pub const MOST_TILE: usize = 4;

/// The non-zero entries by row.
#[derive(Clone)]
pub struct Tiled(Vec<BTreeMap<usize, RBig>>);

impl Tiled {
    /// Entries in the same place add up.
    pub fn from_entries(n: usize, entries: impl IntoIterator<Item = (usize, usize, RBig)>) -> Self {
        let mut rows = vec![BTreeMap::<usize, RBig>::new(); n];
        entries.into_iter().for_each(|(i, j, entry)| *rows[i].entry(j).or_default() += entry);
        rows.iter_mut().for_each(|row| row.retain(|_, entry| !entry.is_zero()));
        Self(rows)
    }

    pub fn of_diagonal(n: usize, diagonal: &PerAxis<RBig>) -> Self {
        Self::from_entries(n, (0..n).map(|j| (j, j, diagonal[j].clone())))
    }

    /// `None` unless its tiles are small.
    pub fn of(Rationals { numerators, denominator }: &Rationals) -> Option<Self> {
        let of_row = |row: &Vec<IBig>| {
            let filled = row.iter().enumerate().filter(|(_, entry)| !entry.is_zero()).take(MOST_TILE + 1);
            let fraction = |entry: &IBig| RBig::from_parts(entry.clone(), denominator.clone());
            Some(filled.map(|(j, entry)| (j, fraction(entry))).collect::<BTreeMap<_, _>>())
                .filter(|row| row.len() <= MOST_TILE)
        };
        Some(Self(numerators.rows.iter().map(of_row).collect::<Option<_>>()?)).filter(Self::has_small_tiles)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn at(&self, i: usize, j: usize) -> RBig {
        self.0[i].get(&j).cloned().unwrap_or_default()
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, &RBig)> {
        self.0.iter().enumerate().flat_map(|(i, row)| row.iter().map(move |(&j, entry)| (i, j, entry)))
    }

    pub fn diagonal(&self) -> PerAxis<RBig> {
        (0..self.len()).map(|j| self.at(j, j)).collect()
    }

    pub fn is_diagonal(&self) -> bool {
        self.entries().all(|(i, j, _)| i == j)
    }

    pub fn transposed(&self) -> Self {
        Self::from_entries(self.len(), self.entries().map(|(i, j, entry)| (j, i, entry.clone())))
    }

    pub fn scaled(&self, factor: &RBig) -> Self {
        Self::from_entries(self.len(), self.entries().map(|(i, j, entry)| (i, j, entry * factor)))
    }

    pub fn times(&self, other: &Self) -> Self {
        let products = (self.entries())
            .flat_map(|(i, k, own)| other.0[k].iter().map(move |(&j, their)| (i, j, own * their)));
        Self::from_entries(self.len(), products)
    }

    /// Each in rising order, single axes too.
    pub fn tiles(&self) -> Vec<Vec<usize>> {
        let columns = self.transposed();
        let linked = |axis: usize| self.0[axis].keys().chain(columns.0[axis].keys()).copied();
        let mut tiles = graph::breadth_first(0..self.len(), &mut vec![true; self.len()], linked);
        tiles.iter_mut().for_each(|tile| tile.sort_unstable());
        tiles
    }

    pub fn has_small_tiles(&self) -> bool {
        self.tiles().iter().all(|tile| tile.len() <= MOST_TILE)
    }

    /// For a matrix that has one: `Aᵀ (A Aᵀ)⁻¹`, tile by tile.
    pub fn inverse(&self, control: &Control) -> Result<Self> {
        let gram = self.times(&self.transposed());
        let mut entries = Vec::new();
        for axes in gram.tiles() {
            let denominator = least_denominator(axes.iter().flat_map(|&i| gram.0[i].values()));
            let entry = |i: usize, j: usize| (gram.at(axes[i], axes[j]) * &denominator).floor();
            let (inverse, determinant) =
                adjugate(&Integers::from_fn(axes.len(), axes.len(), entry), control)?;
            let factor = RBig::from_parts(denominator, determinant.unsigned_abs());
            for (&i, row) in axes.iter().zip(&inverse.rows) {
                entries.extend(axes.iter().zip(row).map(|(&j, entry)| (i, j, &factor * entry)));
            }
        }
        Ok(self.transposed().times(&Self::from_entries(self.len(), entries)))
    }

    /// `rows` times the matrix, with a denominator for each column.
    pub fn after(&self, rows: &Integers) -> (Integers, PerAxis<UBig>) {
        let whole = |column: BTreeMap<usize, RBig>| {
            let denominator = least_denominator(column.values());
            let entries =
                Vec::from_iter(column.into_iter().map(|(k, own)| (k, (own * &denominator).floor())));
            (entries, denominator.unsigned_abs())
        };
        let (columns, denominators): (Vec<_>, Vec<_>) = self.transposed().0.into_iter().map(whole).unzip();
        let entry = |i: usize, j: usize| columns[j].iter().map(|(k, own)| &rows.rows[i][*k] * own).sum();
        (Integers::from_fn(rows.len(), self.len(), entry), denominators.into_iter().collect())
    }

    /// The same over one denominator.
    pub fn after_in_common(&self, rows: &Integers) -> Rationals {
        let denominator = least_denominator(self.entries().map(|entry| entry.2));
        let numerators = self.scaled(&denominator.clone().into()).after(rows).0;
        Rationals { numerators, denominator: denominator.unsigned_abs() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_undoes_tiles_in_any_order_of_the_axes() {
        let entries = [(0, 2, 3), (2, 0, -5), (2, 2, 7), (1, 1, 4), (3, 3, 1), (3, 1, 2)];
        let matrix =
            Tiled::from_entries(4, entries.map(|(i, j, own)| (i, j, RBig::from(own) / RBig::from(6))));
        assert_eq!(matrix.tiles(), [[0, 2], [1, 3]]);
        let inverse = matrix.inverse(&Control::default()).unwrap();
        let product = matrix.times(&inverse);
        assert!(product.is_diagonal() && product.diagonal() == PerAxis::all(RBig::ONE));
    }
}
