//! Lattices of integer vectors that satisfy linear equations or congruences.

use std::collections::BTreeMap;

use dashu_base::{AbsOrd, ExtendedGcd, RemEuclid};
use dashu_int::IBig;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, add_multiple, dot, gcd};

/// `rows x = 0`, perhaps modulo a number.
#[derive(Clone)]
pub struct Equations {
    pub rows: Integers,
    pub modulus: Option<IBig>,
}

impl Equations {
    /// Whether the solutions are known to span the whole space.
    pub fn is_full_rank(&self) -> bool {
        self.modulus.is_some() || self.rows.len() == 0
    }

    /// Rows with the same solutions; `None` if more than `most` are needed.
    pub fn few_rows(&self, most: usize) -> Option<Integers> {
        if self.modulus.is_some() {
            (self.rows.len() <= most).then(|| self.rows.clone())
        } else {
            independent(&self.rows, most)
        }
    }

    /// A solution whose last entry is 1, without that entry.
    pub fn ending_in_one(&self, control: &Control) -> Result<Option<Vec<IBig>>> {
        let last = self.rows.columns - 1;
        let mut found = match &self.modulus {
            Some(modulus) => Echelon::new(&self.rows, modulus, control)?.solution(last),
            None => integer_kernel(&self.rows, control)?.rows.iter().fold(
                vec![IBig::ZERO; last + 1],
                |best, row| {
                    if best[last].is_one() || row[last].is_zero() {
                        return best;
                    }
                    let (_, a, b) = (&best[last]).gcd_ext(&row[last]);
                    best.iter().zip(row).map(|(x, y)| &a * x + &b * y).collect()
                },
            ),
        };
        Ok(found.pop().filter(IBig::is_one).map(|_| found))
    }

    /// The representative of least size.
    pub fn residue(&self, value: IBig) -> IBig {
        match &self.modulus {
            Some(q) => IBig::from((value + q / 2u8).rem_euclid(q)) - q / 2u8,
            None => value,
        }
    }
}

/// The group that some vectors generate modulo q, as rows in echelon form whose leading entries divide
/// q. Each element is `Σ k_i row_i` for exactly one choice of `0 ≤ k_i < q / leading entry`.
pub struct Echelon {
    pub modulus: IBig,
    /// By the column of the leading entry.
    rows: BTreeMap<usize, Vec<IBig>>,
    columns: usize,
}

impl Echelon {
    pub fn new(vectors: &Integers, modulus: &IBig, control: &Control) -> Result<Self> {
        let mut echelon = Self { modulus: modulus.clone(), rows: BTreeMap::new(), columns: vectors.columns };
        for vector in &vectors.rows {
            control.check()?;
            echelon.insert(vector.clone());
        }
        Ok(echelon)
    }

    fn reduce(&self, row: &mut [IBig]) {
        row.iter_mut().for_each(|entry| *entry = (&*entry).rem_euclid(&self.modulus).into());
    }

    /// Adds `factor` times a reduced row to another. Small moduli are common, and far faster in machine integers.
    fn add_reduced(&self, target: &mut [IBig], factor: &IBig, source: &[IBig]) {
        let Ok(modulus) = u32::try_from(&self.modulus).map(u64::from) else {
            add_multiple(target, factor, source);
            return self.reduce(target);
        };
        let small = |entry: &IBig| u64::try_from(entry).unwrap_or_default();
        let factor = small(&factor.rem_euclid(&self.modulus).into());
        for (target, source) in target.iter_mut().zip(source) {
            *target = ((small(target) + factor * small(source)) % modulus).into();
        }
    }

    /// The row that leads in `column`; `q e_column` if no other does.
    fn row(&self, column: usize) -> Vec<IBig> {
        let multiple = || (0..self.columns).map(|j| &self.modulus * u8::from(j == column)).collect();
        self.rows.get(&column).cloned().unwrap_or_else(multiple)
    }

    fn insert(&mut self, mut vector: Vec<IBig>) {
        self.reduce(&mut vector);
        while let Some(column) = vector.iter().position(|entry| !entry.is_zero()) {
            if let Some(known) =
                self.rows.get(&column).filter(|known| (&vector[column] % &known[column]).is_zero())
            {
                let factor = -(&vector[column] / &known[column]);
                self.add_reduced(&mut vector[column..], &factor, &known[column..]);
                continue;
            }
            let known = self.row(column);
            let (divisor, a, b) = (&known[column]).gcd_ext(&vector[column]);
            let divisor = IBig::from(divisor);
            if divisor != known[column] {
                let mut merged: Vec<IBig> = known.iter().zip(&vector).map(|(x, y)| &a * x + &b * y).collect();
                self.reduce(&mut merged);
                self.rows.insert(column, merged);
            }
            let keep = &known[column] / &divisor;
            let drop = &vector[column] / &divisor;
            vector = vector.iter().zip(&known).map(|(x, y)| &keep * x - &drop * y).collect();
            self.reduce(&mut vector);
        }
    }

    /// The row that leads in a column, if one does.
    pub fn leading(&self, column: usize) -> Option<&[IBig]> {
        self.rows.get(&column).map(Vec::as_slice)
    }

    /// The generators, each with the number of its multiples that are needed.
    pub fn generators(&self) -> impl Iterator<Item = (&Vec<IBig>, IBig)> {
        self.rows.iter().map(|(&column, row)| (row, &self.modulus / &row[column]))
    }

    /// A triangular basis of the lattice that the vectors and `q Zⁿ` generate.
    pub fn basis(&self) -> Integers {
        Integers { rows: (0..self.columns).map(|column| self.row(column)).collect(), columns: self.columns }
    }

    /// A triangular basis of the x whose inner product with every vector is a multiple of q.
    pub fn kernel(&self) -> Integers {
        Integers { rows: (0..self.columns).map(|last| self.solution(last)).collect(), columns: self.columns }
    }

    /// The one of those that ends at `last`, with the least positive entry there.
    fn solution(&self, last: usize) -> Vec<IBig> {
        let mut x = vec![IBig::ZERO; self.columns];
        x[last] = self.rows.get(&last).map_or(IBig::ONE, |row| &self.modulus / &row[last]);
        for (&column, row) in self.rows.range(..last).rev() {
            let period = &self.modulus / &row[column];
            x[column] = (-dot(&row[..=last], &x) / &row[column]).rem_euclid(&period).into();
            if &x[column] * 2u8 > period {
                x[column] -= period;
            }
        }
        x
    }
}

/// A basis of the integer solutions of `equations x = 0`. The equations may be dependent.
pub fn integer_kernel(equations: &Integers, control: &Control) -> Result<Integers> {
    let mut basis = Integers::identity(equations.columns);
    for equation in &equations.rows {
        // Euclid's algorithm on the equation's values. Always taking the second largest from the largest
        // keeps the multipliers, and so the basis, small.
        let mut values: Vec<IBig> = basis.rows.iter().map(|row| dot(row, equation)).collect();
        let mut active: Vec<usize> = (0..values.len()).filter(|&i| !values[i].is_zero()).collect();
        active.sort_by(|&a, &b| values[a].abs_cmp(&values[b]));
        while let Some(largest) = active.pop() {
            control.check()?;
            let Some(&second) = active.last() else {
                basis.rows.remove(largest);
                break;
            };
            let factor = -(&values[largest] / &values[second]);
            basis.add_row(largest, &factor, second);
            values[largest] = &values[largest] + &factor * &values[second];
            if !values[largest].is_zero() {
                let place = active.partition_point(|&i| values[i].abs_cmp(&values[largest]).is_lt());
                active.insert(place, largest);
            }
        }
    }
    Ok(basis)
}

/// Equations with the same solutions that are independent and have no common factor; `None` if there are
/// more than `most`.
pub fn independent(equations: &Integers, most: usize) -> Option<Integers> {
    let mut kept = Vec::new();
    let mut echelon = Vec::<(usize, Vec<IBig>)>::new();
    for equation in &equations.rows {
        let mut rest = equation.clone();
        for (column, row) in &echelon {
            let factor = -&rest[*column];
            rest.iter_mut().for_each(|entry| *entry *= &row[*column]);
            add_multiple(&mut rest, &factor, row);
        }
        if let Some(column) = rest.iter().position(|entry| !entry.is_zero()) {
            let divisor = equation.iter().fold(IBig::ZERO, |divisor, entry| gcd(&divisor, entry));
            kept.push(equation.iter().map(|entry| entry / &divisor).collect());
            echelon.push((column, rest));
        }
        if kept.len() > most {
            return None;
        }
    }
    Some(Integers { rows: kept, columns: equations.columns })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_composite_modulus_and_dependent_rows_give_the_index_of_a_box_scan() {
        let rows = [[2, 3, 4], [4, 6, 8], [6, 0, 9]];
        let equations = Integers::from_fn(3, 3, |i, j| rows[i][j].into());
        let echelon = Echelon::new(&equations, &12.into(), &Control::default()).unwrap();
        let solves = |x: [i32; 3]| rows.iter().all(|a| (a[0] * x[0] + a[1] * x[1] + a[2] * x[2]) % 12 == 0);
        let index = 1728 / (0..1728).filter(|k| solves([k % 12, k / 12 % 12, k / 144])).count();
        let kernel = echelon.kernel();
        assert!(kernel.rows.iter().all(|x| solves([0, 1, 2].map(|j| i32::try_from(&x[j]).unwrap()))));
        assert_eq!((0..3).map(|i| &kernel.rows[i][i]).product::<IBig>(), index.into());
        assert_eq!(echelon.generators().map(|(_, order)| order).product::<IBig>(), index.into());
    }
}
