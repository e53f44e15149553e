//! Exact vectors and matrices, which share no code with the library.

use dashu_ratio::RBig;
use thetasum::{Matrix, Number};

pub type Vector = Vec<RBig>;
pub type Table = Vec<Vector>;

pub fn table(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> RBig) -> Table {
    (0..rows).map(|i| (0..columns).map(|j| entry(i, j)).collect()).collect()
}

pub fn identity(n: usize) -> Table {
    table(n, n, |i, j| u8::from(i == j).into())
}

pub fn inner(a: &[RBig], b: &[RBig]) -> RBig {
    a.iter().zip(b).fold(RBig::ZERO, |sum, (a, b)| sum + a * b)
}

/// `a + factor b`.
pub fn plus(a: &[RBig], factor: impl Into<RBig>, b: &[RBig]) -> Vector {
    let factor = factor.into();
    a.iter().zip(b).map(|(a, b)| a + &factor * b).collect()
}

pub fn transposed(a: &Table) -> Table {
    table(a[0].len(), a.len(), |i, j| a[j][i].clone())
}

/// `a x`.
pub fn apply(a: &Table, x: &[RBig]) -> Vector {
    a.iter().map(|row| inner(row, x)).collect()
}

/// `a bᵀ`.
pub fn products(a: &Table, b: &Table) -> Table {
    a.iter().map(|row| apply(b, row)).collect()
}

pub fn scaled(a: &Table, factor: &RBig) -> Table {
    table(a.len(), a[0].len(), |i, j| &a[i][j] * factor)
}

/// With the determinant's size; `None` if that is zero.
pub fn inverse(a: &Table) -> Option<(Table, RBig)> {
    let n = a.len();
    let mut work: Table = a.iter().zip(identity(n)).map(|(row, unit)| [row.clone(), unit].concat()).collect();
    let mut determinant = RBig::ONE;
    for k in 0..n {
        let pivot = (k..n).find(|&i| !work[i][k].is_zero())?;
        work.swap(k, pivot);
        determinant *= &work[k][k];
        let row: Vector = work[k].iter().map(|x| x / &work[k][k]).collect();
        work = work.iter().map(|own| plus(own, -&own[k], &row)).collect();
        work[k] = row;
    }
    Some((work.iter().map(|row| row[n..].to_vec()).collect(), dashu_base::Abs::abs(determinant)))
}

pub fn power(base: u8, exponent: i32) -> RBig {
    let size = RBig::from(dashu_int::UBig::from(base).pow(exponent.unsigned_abs() as usize));
    if exponent < 0 { RBig::ONE / size } else { size }
}

pub fn exact(value: f64) -> RBig {
    RBig::try_from(value).unwrap()
}

pub fn float(value: &RBig) -> f64 {
    value.to_f64().value()
}

/// For a positive number of any size.
pub fn ln(value: &RBig) -> f64 {
    use dashu_base::{BitTest, UnsignedAbs};
    let bits = value.numerator().unsigned_abs().bit_len() as i32 - value.denominator().bit_len() as i32;
    float(&(value * power(2, -bits))).ln() + f64::from(bits) * std::f64::consts::LN_2
}

pub fn number(value: &RBig) -> Number {
    value.to_string().parse().unwrap()
}

pub fn given(rows: &[Vector]) -> Matrix {
    Matrix::new(rows.len(), rows[0].len(), rows.iter().flatten().map(number)).unwrap()
}
