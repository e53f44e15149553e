//! The ways to give a lattice, and the form or basis that each stands for.

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::Mat;

use super::congruence::{Echelon, Equations, integer_kernel};
use super::named::Named;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::numeric::{dense, largest};

/// How many matrices of doubles are held at once: for a form, the factors of both sides, a Gram matrix and
/// the walk's triangle; for a basis, also two copies of its integers, which take three doubles each.
const FLOAT_MATRICES: f64 = 4.0;
const EXACT_MATRICES: f64 = 10.0;

/// A description of a lattice, for [`Lattice::new`](crate::Lattice::new).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Definition {
    /// Zⁿ with this form: the paper's B. Centers and points are coefficients.
    Gram(Matrix),
    /// Zⁿ with the form `M⁻¹ / 2`. M is never inverted. Centers and points are coefficients.
    Covariance(Matrix),
    /// Zⁿ with the form `s I + AᵀA / 2` of Theorem 3.1, from A and s. Centers and points are coefficients.
    Factor(Matrix, Number),
    /// The integer combinations of the rows. Exact rows may be dependent. Centers and points are in space.
    Basis(Matrix),
    /// The integer x with `A x = 0`, or with `A x = 0 mod q` if q is given. Centers and points are in space.
    Kernel(Matrix, Option<Number>),
    /// One of the names of [`Lattice::named`](crate::Lattice::named). Centers and points are in space.
    Named(String),
}

impl Definition {
    /// What messages call the matrix.
    pub(crate) fn title(&self) -> &'static str {
        match self {
            Self::Gram(_) => "the Gram matrix",
            Self::Covariance(_) => "the covariance matrix",
            Self::Factor(..) => "the factor",
            Self::Basis(_) | Self::Named(_) => "the basis",
            Self::Kernel(..) => "the matrix of equations",
        }
    }

    /// All but the matrix's entries, in a few words.
    pub(crate) fn summary(&self) -> String {
        let shape =
            self.matrix().map_or(String::new(), |matrix| format!("{} x {}", matrix.rows(), matrix.columns()));
        match self {
            Self::Gram(_) => format!("{shape} Gram matrix"),
            Self::Covariance(_) => format!("{shape} covariance"),
            Self::Factor(_, diagonal) => format!("{shape} factor, diagonal {diagonal}"),
            Self::Basis(_) => format!("{shape} basis"),
            Self::Kernel(_, None) => format!("{shape} kernel"),
            Self::Kernel(_, Some(modulus)) => format!("{shape} kernel mod {modulus}"),
            Self::Named(name) => name.to_uppercase(),
        }
    }

    pub(crate) fn matrix(&self) -> Option<&Matrix> {
        match self {
            Self::Gram(m)
            | Self::Covariance(m)
            | Self::Factor(m, _)
            | Self::Basis(m)
            | Self::Kernel(m, _) => Some(m),
            Self::Named(_) => None,
        }
    }

    pub(crate) fn named(&self) -> Option<Named> {
        if let Self::Named(name) = self { name.parse().ok() } else { None }
    }

    /// The length of centers and points.
    pub(crate) fn ambient_dimension(&self) -> usize {
        self.matrix().map(Matrix::columns).or(self.named().map(Named::ambient_dimension)).unwrap_or(0)
    }

    /// Whether this is a form on Zⁿ rather than a set of vectors.
    pub(crate) fn is_form(&self) -> bool {
        matches!(self, Self::Gram(_) | Self::Covariance(_) | Self::Factor(..))
    }

    /// The symmetric matrix of a form, or the Gram matrix of a basis, in doubles, with the factor that
    /// was taken out to keep it in range.
    pub(crate) fn float_gram(&self, control: &Control) -> Result<(Mat<f64>, Wide)> {
        self.require_buildable()?;
        self.require_memory(FLOAT_MATRICES)?;
        match self {
            Self::Gram(matrix) | Self::Covariance(matrix) => {
                let (mut gram, unit) = transposed_in_range(matrix);
                dense::for_pairs(gram.nrows(), |i, j| {
                    let mean = (gram[(i, j)] + gram[(j, i)]) / 2.0;
                    (gram[(i, j)], gram[(j, i)]) = (mean, mean);
                });
                Ok((gram, unit))
            }
            Self::Factor(matrix, diagonal) => {
                let (factor, unit) = transposed_in_range(matrix);
                let half = unit * unit * 0.5;
                let diagonal = diagonal.to_wide();
                let unit = Wide::ONE.shifted(half.max(diagonal).exponent());
                let mut gram = dense::product(factor.as_ref(), factor.transpose(), control)?;
                gram *= (half / unit).to_f64();
                (0..gram.nrows()).for_each(|i| gram[(i, i)] += (diagonal / unit).to_f64());
                Ok((gram, unit))
            }
            _ => {
                let (basis, unit) = self.exact_basis(control)?;
                let shift = basis.numerators.bits() as f64;
                let rows = basis.numerators.to_floats(shift);
                Ok((
                    dense::product(rows.as_ref(), rows.transpose(), control)?,
                    Wide::from(&unit).shifted(2.0 * shift),
                ))
            }
        }
    }

    /// The symmetric matrix of a form, exactly.
    pub(crate) fn exact_form(&self, control: &Control) -> Result<Rationals> {
        self.require_memory(2.0 * EXACT_MATRICES)?;
        let Rationals { numerators, denominator } =
            self.matrix().unwrap_or(&Matrix::default()).to_rationals()?;
        let n = numerators.columns;
        if let Self::Factor(_, diagonal) = self {
            let (s, s_denominator) = diagonal.to_rational().into_parts();
            let squares = numerators.transposed().times(&numerators, control)?;
            let twice = denominator.sqr() * 2u8;
            let entry =
                |i: usize, j: usize| &squares.rows[i][j] * &s_denominator + &s * &twice * u8::from(i == j);
            return Ok(Rationals {
                numerators: Integers::from_fn(n, n, entry),
                denominator: twice * s_denominator,
            });
        }
        let sums = Integers::from_fn(n, n, |i, j| &numerators.rows[i][j] + &numerators.rows[j][i]);
        Ok(Rationals { numerators: sums, denominator: denominator * 2u8 })
    }

    /// The generating vectors, and the squared length that the integer vector (1, 0, ..., 0) stands for
    /// among their numerators.
    pub(crate) fn exact_basis(&self, control: &Control) -> Result<(Rationals, RBig)> {
        self.require_buildable()?;
        self.require_memory(EXACT_MATRICES)?;
        let basis = match (self, self.equations()?) {
            (Self::Kernel(..), Some(Equations { rows: equations, modulus: Some(q) })) => {
                Echelon::new(&equations, &q, control)?.kernel().into()
            }
            (Self::Kernel(..), Some(Equations { rows: equations, modulus: None })) => {
                integer_kernel(&equations, control)?.into()
            }
            (Self::Named(name), _) => name.parse::<Named>()?.basis(control)?,
            _ => self.matrix().unwrap_or(&Matrix::default()).to_rationals()?,
        };
        let unit = RBig::from_parts(IBig::ONE, basis.denominator.sqr() * self.radicand());
        Ok((basis, unit))
    }

    pub(crate) fn radicand(&self) -> UBig {
        self.named().map_or(1, Named::radicand).into()
    }

    /// The equations, if they define the lattice inside Zⁿ.
    pub(super) fn equations(&self) -> Result<Option<Equations>> {
        let ones = |rows: usize| Integers::from_fn(rows, self.ambient_dimension(), |_, _| IBig::ONE);
        Ok(match (self, self.named()) {
            (Self::Kernel(matrix, modulus), _) => {
                let modulus = modulus.as_ref().map(|q| q.to_rational().round());
                Some(Equations { rows: matrix.to_rationals()?.numerators, modulus })
            }
            (_, Some(Named::Z(_))) => Some(Equations { rows: ones(0), modulus: None }),
            (_, Some(Named::A(_))) => Some(Equations { rows: ones(1), modulus: None }),
            (_, Some(Named::D(_))) => Some(Equations { rows: ones(1), modulus: Some(2.into()) }),
            _ => None,
        })
    }
}

/// The transpose in doubles, divided by a power of two that brings its largest entry near 1.
pub fn transposed_in_range(matrix: &Matrix) -> (Mat<f64>, Wide) {
    let rows = matrix.rows();
    let columns = matrix.columns();
    let top = largest(matrix.values().iter().map(|value| value.abs()));
    if (1e-30..1e30).contains(&top) {
        return (matrix.view().transpose().to_owned(), Wide::ONE);
    }
    let shift =
        largest((0..rows * columns).map(|k| matrix.wide(k / columns, k % columns).exponent())).max(-1e9);
    (Mat::from_fn(columns, rows, |j, i| matrix.wide(i, j).shifted(-shift).to_f64()), Wide::ONE.shifted(shift))
}
