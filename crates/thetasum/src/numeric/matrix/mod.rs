//! The matrices and vectors that go in and come out.

mod entries;
mod sparse;

use dashu_base::{FloatEncoding, Gcd};
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::MatRef;

pub(crate) use self::entries::Entries;
use self::entries::Reals;
pub(crate) use self::sparse::Placed;
pub use self::sparse::SparseMatrix;
use crate::call::error::{Error, Result};
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::memory;
use crate::numeric::number::{Number, Repr, binary_value, is_small_integer, short_digits};
use crate::numeric::wide::Wide;

/// The most entries of a matrix: 16,384 squared.
pub(crate) const MOST_ENTRIES: usize = 1 << 28;
/// The most bits that the entries of a matrix may take once they share a denominator.
const MOST_EXACT_BITS: f64 = 3e10;

/// A real or complex matrix in which integers and fractions stay exact. A vector is one row or one column.
///
/// ```
/// use thetasum::Matrix;
/// let typed: Matrix = "[[2, 1/2], [1/2, 3]]".parse()?;
/// let built = Matrix::from([[2.0, 0.5], [0.5, 3.0]]);
/// assert_eq!(typed, built);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    entries: Entries,
    /// Whether the doubles were read from decimal text.
    pub(crate) from_text: bool,
    notes: Vec<String>,
}

impl Matrix {
    /// A matrix from its entries, row after row.
    ///
    /// # Errors
    /// If the number of entries is not `rows * columns`.
    pub fn new(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = impl Into<Number>>,
    ) -> Result<Self> {
        let numbers = entries.into_iter();
        let mut entries = Entries::default();
        entries.reserve(numbers.size_hint().0)?;
        numbers.for_each(|number| entries.push(number.into()));
        Self::filled(rows, columns, entries)
    }

    /// A real matrix that takes its doubles over, row after row.
    ///
    /// # Errors
    /// If their number is not `rows * columns`.
    pub fn from_values(rows: usize, columns: usize, values: Vec<f64>) -> Result<Self> {
        Self::filled(rows, columns, values.into())
    }

    fn filled(rows: usize, columns: usize, entries: Entries) -> Result<Self> {
        if rows.checked_mul(columns) != Some(entries.len()) {
            let count = entries.len();
            return Err(Error::invalid(format!("{count} entries do not fill a {rows} x {columns} matrix")));
        }
        Ok(entries.into_matrix(rows, columns))
    }

    /// The complex matrix with this real part and the given imaginary parts, row after row.
    ///
    /// # Errors
    /// If their number differs from that of the entries.
    pub fn with_imaginary(self, parts: impl IntoIterator<Item = f64>) -> Result<Self> {
        self.with_imaginary_part(parts.into_iter().collect())
    }

    /// The complex matrix with this real part and the entries of `part`, exactly, as its imaginary part.
    ///
    /// # Errors
    /// If their number differs from that of the entries.
    pub fn with_imaginary_part(mut self, part: Self) -> Result<Self> {
        if part.entries.len() != self.entries.len() {
            let given = part.entries.len();
            let needed = self.entries.len();
            return Err(Error::invalid(format!("{given} imaginary parts were given for {needed} entries")));
        }
        self.entries.imaginary =
            if part.entries.real.is_zero() { Reals::default() } else { part.entries.real };
        Ok(self)
    }

    /// The imaginary part, exactly.
    #[must_use]
    pub fn imaginary_part(&self) -> Self {
        let parts = Entries::from_iter((0..self.entries.len()).map(|index| self.entries.imaginary(index)));
        Self { from_text: self.from_text, ..parts.into_matrix(self.rows, self.columns) }
    }

    /// The vectors as the rows of one matrix, each with the exact value that it has alone.
    ///
    /// # Errors
    /// If their lengths differ.
    pub fn from_vectors(vectors: &[Self]) -> Result<Self> {
        let length = vectors.first().map_or(0, |first| first.entries.len());
        let mut entries = Entries::default();
        for vector in vectors {
            vector.require_length("each vector", length)?;
            entries.extend_from(&vector.with_exact_decimals().entries, (0..length).map(Some));
        }
        Ok(entries.into_matrix(vectors.len(), length))
    }

    /// The same matrix, in which [`get`](Self::get) gives a decimal that was typed as the fraction that it
    /// stands for, and not as the nearest double.
    #[must_use]
    pub fn with_exact_decimals(&self) -> Self {
        if !self.has_typed_decimals() {
            return self.clone();
        }
        let exact = |number: Number| Number::exact(number.to_rational());
        self.map(exact, exact)
    }

    /// A matrix that defines the lattice of these very doubles, where they might pass for short decimals.
    pub(crate) fn with_binary_values(self) -> Self {
        if !self.is_decimal() {
            return self;
        }
        let binary = |number: Number| match number.0 {
            Repr::Float(value) => Number::exact(binary_value(value)),
            Repr::Exact(_) => number,
        };
        self.map(binary, binary)
    }

    /// Remarks on how the text was read, where it could have meant something else.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The real part of an entry, exactly; `None` outside the matrix.
    pub fn get(&self, row: usize, column: usize) -> Option<Number> {
        (row < self.rows && column < self.columns).then(|| self.at(row, column))
    }

    /// The real parts as the nearest doubles, row after row.
    pub fn values(&self) -> &[f64] {
        &self.entries.real.nearest
    }

    /// Moves [`values`](Self::values) out.
    pub fn into_values(self) -> Vec<f64> {
        self.entries.real.nearest
    }

    /// The imaginary parts, row after row; `None` if all are zero.
    pub fn imaginary(&self) -> Option<&[f64]> {
        Some(self.entries.imaginary.nearest.as_slice()).filter(|parts| !parts.is_empty())
    }

    /// Whether [`values`](Self::values) rounds some large integer or fraction, which [`get`](Self::get) has whole.
    pub fn exceeds_doubles(&self) -> bool {
        !self.entries.real.exact.is_empty()
    }

    /// One row as a matrix; `None` past the last.
    pub fn row(&self, row: usize) -> Option<Self> {
        (row < self.rows).then(|| self.subrows(row, 1))
    }

    /// `count` rows, from `first` on.
    #[inline]
    pub(crate) fn subrows(&self, first: usize, count: usize) -> Self {
        if self.imaginary().is_none() && !self.exceeds_doubles() && self.notes.is_empty() {
            let entries = self.values()[first * self.columns..][..count * self.columns].to_vec().into();
            return Self {
                rows: count,
                columns: self.columns,
                entries,
                from_text: self.from_text,
                notes: Vec::new(),
            };
        }
        self.rearranged(count, self.columns, |row, column| Some((first + row) * self.columns + column))
    }

    /// The transpose.
    #[must_use]
    pub fn transposed(&self) -> Self {
        self.rearranged(self.columns, self.rows, |row, column| Some(column * self.columns + row))
    }

    pub(crate) fn with_notes(self, notes: Vec<String>) -> Self {
        Self { notes, ..self }
    }

    /// The matrix with the image of each real and each imaginary part.
    pub(crate) fn map(&self, real: impl Fn(Number) -> Number, imaginary: impl Fn(Number) -> Number) -> Self {
        self.entries.map(real, imaginary).into_matrix(self.rows, self.columns).with_notes(self.notes.clone())
    }

    /// A matrix whose entries are those at the given flat indices, or zero.
    pub(crate) fn rearranged(
        &self,
        rows: usize,
        columns: usize,
        index: impl Fn(usize, usize) -> Option<usize>,
    ) -> Self {
        let indices = (0..rows * columns).map(|flat| index(flat / columns, flat % columns));
        let mut entries = Entries::from(Vec::with_capacity(rows * columns));
        entries.extend_from(&self.entries, indices);
        Self { from_text: self.from_text, notes: self.notes.clone(), ..entries.into_matrix(rows, columns) }
    }

    pub(crate) fn at(&self, row: usize, column: usize) -> Number {
        self.entries.real(row * self.columns + column)
    }

    pub(crate) fn entries(&self) -> &Entries {
        &self.entries
    }

    pub(crate) fn wide(&self, row: usize, column: usize) -> Wide {
        self.at(row, column).to_wide()
    }

    pub(crate) fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(self.values(), self.rows, self.columns)
    }

    /// Refuses NaN and infinity. `name` is what the matrix is called in a message.
    pub(crate) fn require_finite(&self, name: &str) -> Result<()> {
        let are_finite = |values: &[f64]| values.iter().fold(true, |all, value| all & value.is_finite());
        if are_finite(self.values()) && self.imaginary().is_none_or(are_finite) {
            return Ok(());
        }
        let is_bad = |index: &usize| {
            let real = self.values()[*index].is_finite() || self.entries.real(*index).to_wide().is_finite();
            !(real && self.entries.imaginary(*index).to_f64().is_finite())
        };
        let Some(index) = (0..self.entries.len()).find(is_bad) else { return Ok(()) };
        let value = Some(self.entries.imaginary(index).to_f64()).filter(|part| !part.is_finite());
        let value = value.unwrap_or(self.values()[index]);
        Err(Error::invalid(format!("{name} must be finite, but {} is {value}", self.place(index))))
    }

    /// Refuses NaN, infinity and complex entries.
    pub(crate) fn require_real(&self, name: &str) -> Result<()> {
        self.require_finite(name)?;
        let count = self.imaginary().map_or(0, <[f64]>::len);
        let Some(index) = (0..count).find(|&index| !self.entries.imaginary(index).is_zero()) else {
            return Ok(());
        };
        let place = self.place(index);
        let part = self.entries.imaginary(index).brief();
        Err(Error::invalid(format!(
            "{name} must be real, but {place} is complex, with imaginary part {part}"
        )))
    }

    /// Refuses all but one row or one column of `length` entries.
    pub(crate) fn require_length(&self, name: &str, length: usize) -> Result<()> {
        let rows = self.rows;
        let columns = self.columns;
        if rows.min(columns) > 1 {
            Err(Error::invalid(format!(
                "{name} must be a vector of length {length}, not a {rows} x {columns} matrix"
            )))
        } else if self.entries.len() != length {
            Err(Error::invalid(format!(
                "{name} has length {}, but it must have length {length}",
                self.entries.len()
            )))
        } else {
            Ok(())
        }
    }

    fn place(&self, index: usize) -> String {
        if self.rows.min(self.columns) == 1 {
            return format!("entry {}", index + 1);
        }
        format!("the entry in row {}, column {}", index / self.columns + 1, index % self.columns + 1)
    }

    pub(crate) fn is_zero(&self) -> bool {
        self.entries.real.is_zero()
    }

    /// Whether the entries are plainly exact: integers, fractions, or decimals of at most 15 digits.
    /// Otherwise they are taken to have been rounded.
    pub(crate) fn is_exact(&self) -> bool {
        self.is_integer() || self.is_decimal()
    }

    pub(crate) fn is_integer(&self) -> bool {
        (0..self.entries.len()).all(|index| self.entries.real(index).is_integer())
    }

    /// Whether all doubles are decimals of at most 15 digits.
    pub(crate) fn is_decimal(&self) -> bool {
        let is_short = |number: Number| match number.0 {
            Repr::Float(value) => short_digits(value).is_some(),
            Repr::Exact(_) => true,
        };
        (0..self.entries.len())
            .all(|index| is_short(self.entries.real(index)) && is_short(self.entries.imaginary(index)))
    }

    /// The part of itself by which an entry may differ from its double.
    pub(crate) fn blur(&self) -> f64 {
        f64::from(self.from_text || self.exceeds_doubles()) * super::UNIT_ROUNDOFF
    }

    /// Whether the doubles stand for the decimals that were typed, and not for their own binary values.
    pub(crate) fn has_typed_decimals(&self) -> bool {
        self.from_text && self.is_decimal()
    }

    /// The exact entries of a matrix that defines a lattice. If all doubles are short decimals they are
    /// read as such, so that 0.1 and 0.3 are commensurable.
    pub(crate) fn to_rationals(&self) -> Result<Rationals> {
        self.over_one_denominator(self.is_decimal())
    }

    /// The exact entries of a vector, as one row. Its doubles are decimals only if they were typed.
    pub(crate) fn to_rational_vector(&self) -> Result<Rationals> {
        let mut vector = self.over_one_denominator(self.has_typed_decimals())?;
        vector.numerators =
            Integers { rows: vec![vector.numerators.rows.concat()], columns: self.entries.len() };
        Ok(vector)
    }

    /// The same as fractions.
    pub(crate) fn exact_entries(&self) -> Result<Vec<RBig>> {
        let Rationals { numerators, denominator } = self.to_rational_vector()?;
        Ok(numerators
            .rows
            .concat()
            .into_iter()
            .map(|entry| RBig::from_parts(entry, denominator.clone()))
            .collect())
    }

    /// The doubles to the bit, with no greatest common divisors to find.
    fn over_power_of_two(&self) -> Rationals {
        let odd = |value: f64| match value.decode() {
            Ok((mantissa, exponent)) if mantissa != 0 => (
                mantissa >> mantissa.trailing_zeros(),
                i32::from(exponent) + mantissa.trailing_zeros() as i32,
            ),
            _ => (0, 0),
        };
        let least = self.values().iter().map(|&value| odd(value).1).min().unwrap_or(0).min(0);
        let numerators = Integers::from_fn(self.rows, self.columns, |row, column| {
            let (mantissa, exponent) = odd(self.values()[row * self.columns + column]);
            IBig::from(mantissa) << (exponent - least) as usize
        });
        Rationals { numerators, denominator: UBig::ONE << least.unsigned_abs() as usize }
    }

    fn over_one_denominator(&self, decimal: bool) -> Result<Rationals> {
        let value = |index: usize| match self.entries.real(index) {
            Number(Repr::Float(value)) if !decimal => binary_value(value),
            number => number.to_rational(),
        };
        memory::require((self.entries.len() * size_of::<IBig>()) as f64, "the exact matrix")?;
        if !(decimal || self.exceeds_doubles()) {
            return Ok(self.over_power_of_two());
        }
        let mut denominator = UBig::ONE;
        let is_plain = |index: usize| !self.exceeds_doubles() && is_small_integer(self.values()[index]);
        for index in (0..self.entries.len()).filter(|&index| !is_plain(index)) {
            let own = value(index).into_parts().1;
            if !(&denominator % &own).is_zero() {
                denominator *= &own / (&own).gcd(&denominator);
                if Wide::from(denominator.as_ibig()).exponent() * self.entries.len() as f64 > MOST_EXACT_BITS
                {
                    return Err(Error::limit(
                        "the common denominator of the entries is past the memory limit",
                    ));
                }
            }
        }
        let numerators = Integers::from_fn(self.rows, self.columns, |row, column| {
            let index = row * self.columns + column;
            if is_plain(index) {
                return self.values()[index] as i64 * denominator.as_ibig();
            }
            let (numerator, own) = value(index).into_parts();
            numerator * (&denominator / own)
        });
        Ok(Rationals { numerators, denominator })
    }
}

impl PartialEq for Matrix {
    fn eq(&self, other: &Self) -> bool {
        (self.rows, self.columns, &self.entries) == (other.rows, other.columns, &other.entries)
    }
}

impl From<&Self> for Matrix {
    fn from(matrix: &Self) -> Self {
        matrix.clone()
    }
}

/// One row.
impl<T: Into<Number>> FromIterator<T> for Matrix {
    fn from_iter<I: IntoIterator<Item = T>>(numbers: I) -> Self {
        let entries = Entries::from_iter(numbers);
        let length = entries.len();
        entries.into_matrix(1, length)
    }
}

/// One row.
impl<T: Into<Number>> From<Vec<T>> for Matrix {
    fn from(vector: Vec<T>) -> Self {
        vector.into_iter().collect()
    }
}

/// One row.
impl<T: Into<Number>, const N: usize> From<[T; N]> for Matrix {
    fn from(vector: [T; N]) -> Self {
        vector.into_iter().collect()
    }
}

/// One row.
impl<T: Into<Number> + Clone> From<&[T]> for Matrix {
    fn from(vector: &[T]) -> Self {
        vector.iter().cloned().collect()
    }
}

/// One row.
impl<T: Into<Number> + Clone> From<&Vec<T>> for Matrix {
    fn from(vector: &Vec<T>) -> Self {
        vector.as_slice().into()
    }
}

/// One row.
impl<T: Into<Number> + Clone, const N: usize> From<&[T; N]> for Matrix {
    fn from(vector: &[T; N]) -> Self {
        vector.as_slice().into()
    }
}

impl<T: Into<Number>, const ROWS: usize, const COLUMNS: usize> From<[[T; COLUMNS]; ROWS]> for Matrix {
    fn from(rows: [[T; COLUMNS]; ROWS]) -> Self {
        Entries::from_iter(rows.into_iter().flatten()).into_matrix(ROWS, COLUMNS)
    }
}
