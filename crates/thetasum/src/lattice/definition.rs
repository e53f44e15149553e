//! The ways to give a lattice, and the form or basis that each stands for.

use std::io::Read;
use std::path::Path;

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::Mat;

use super::congruence::{Echelon, Equations, integer_kernel};
use super::named::Named;
use super::sparse::LEAST_SPARSE;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::io::format;
use crate::io::request::{Request, Shape, Stored};
use crate::io::source::Source;
use crate::numeric::digest::Digest;
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::matrix::{Matrix, SparseMatrix};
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
    /// Zⁿ with the form `diag(d) + AᵀA / 2`, from A and the vector d. Centers and points are coefficients.
    DiagonalFactor(Matrix, Matrix),
    /// Zⁿ with this form, which is made dense only for a question that needs it so.
    SparseGram(SparseMatrix),
    /// The integer combinations of the rows. Exact rows may be dependent. Centers and points are in space.
    Basis(Matrix),
    /// The integer x with `A x = 0`, or with `A x = 0 mod q` if q is given. Centers and points are in space.
    Kernel(Matrix, Option<Number>),
    /// One of the names of [`Lattice::named`](crate::Lattice::named). Centers and points are in space.
    Named(String),
}

impl Definition {
    /// Reads a Gram matrix as [`Matrix::read`] does, but a large one that is stored sparse stays so.
    ///
    /// # Errors
    /// As there.
    pub fn read_gram(path: impl AsRef<Path>) -> Result<Self> {
        Self::gram_from_source(Source::open(path)?)
    }

    /// The same for any source.
    ///
    /// # Errors
    /// As for [`Source::matrix`].
    pub fn gram_from_source(source: Source) -> Result<Self> {
        Self::read_gram_with(|request| source.read(request))
    }

    /// The same for everything in `reader`.
    ///
    /// # Errors
    /// As for [`Matrix::from_reader`].
    pub fn gram_from_reader(reader: impl Read) -> Result<Self> {
        Self::read_gram_with(|request| format::read(reader, request))
    }

    fn read_gram_with(read: impl FnOnce(Request<'_>) -> Result<Stored>) -> Result<Self> {
        Ok(match read(Request { least_sparse: Some(LEAST_SPARSE), ..Shape::Square.into() })? {
            Stored::Dense(matrix) => Self::Gram(matrix),
            Stored::Sparse(matrix) => Self::SparseGram(matrix),
        })
    }

    /// Remarks on how its matrix was read, as in [`Matrix::notes`].
    pub fn notes(&self) -> &[String] {
        self.matrix().map_or(&[], Matrix::notes)
    }

    pub(crate) fn is_covariance(&self) -> bool {
        matches!(self, Self::Covariance(_))
    }

    /// What messages call the matrix.
    pub(crate) fn title(&self) -> &'static str {
        match self {
            Self::Gram(_) | Self::SparseGram(_) => "the Gram matrix",
            Self::Covariance(_) => "the covariance matrix",
            Self::Factor(..) | Self::DiagonalFactor(..) => "the factor",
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
            Self::SparseGram(matrix) => format!("{n} x {n} Gram matrix", n = matrix.dimension()),
            Self::DiagonalFactor(..) => format!("{shape} factor with a diagonal"),
            Self::Covariance(_) => format!("{shape} covariance"),
            Self::Factor(_, diagonal) => format!("{shape} factor, diagonal {diagonal}"),
            Self::Basis(_) => format!("{shape} basis"),
            Self::Kernel(_, None) => format!("{shape} kernel"),
            Self::Kernel(_, Some(modulus)) => format!("{shape} kernel mod {modulus}"),
            Self::Named(name) => name.to_uppercase(),
        }
    }

    /// For a sparse form, its entries alone.
    pub(crate) fn matrix(&self) -> Option<&Matrix> {
        match self {
            Self::Gram(m)
            | Self::Covariance(m)
            | Self::Factor(m, _)
            | Self::DiagonalFactor(m, _)
            | Self::SparseGram(SparseMatrix { entries: m, .. })
            | Self::Basis(m)
            | Self::Kernel(m, _) => Some(m),
            Self::Named(_) => None,
        }
    }

    /// The entry j of the diagonal that goes with a factor.
    pub(crate) fn diagonal(&self, j: usize) -> Number {
        match self {
            Self::Factor(_, diagonal) => diagonal.clone(),
            Self::DiagonalFactor(_, diagonal) => diagonal.entries().real(j),
            _ => 0.into(),
        }
    }

    /// A way to each entry of the matrix as it was given, exactly.
    pub(crate) fn exact_entries(&self) -> Result<impl Fn(usize, usize) -> RBig> {
        let Rationals { numerators, denominator } =
            self.matrix().unwrap_or(&Matrix::default()).to_rationals()?;
        Ok(move |i: usize, j: usize| {
            let place = if let Self::SparseGram(matrix) = self {
                matrix.index(i, j).map(|k| (0, k))
            } else {
                Some((i, j))
            };
            place.map_or(RBig::ZERO, |(i, j)| {
                RBig::from_parts(numerators.rows[i][j].clone(), denominator.clone())
            })
        })
    }

    /// Whether this is a Gram matrix of which doubles lose no entry altogether.
    pub(crate) fn is_gram_in_doubles(&self) -> bool {
        let keeps_all = |matrix: &Matrix| {
            let is_kept =
                |(k, entry): (usize, &f64)| entry.is_normal() || matrix.entries().real(k).to_wide().is_zero();
            !matrix.exceeds_doubles() || matrix.values().iter().enumerate().all(is_kept)
        };
        matches!(self, Self::Gram(_) | Self::SparseGram(_)) && self.matrix().is_some_and(keeps_all)
    }

    pub(crate) fn is_factor(&self) -> bool {
        matches!(self, Self::Factor(..) | Self::DiagonalFactor(..))
    }

    pub(crate) fn digest(&self) -> Digest {
        match self {
            Self::SparseGram(matrix) => Digest::EMPTY.with_sparse(matrix),
            Self::DiagonalFactor(rows, diagonal) => {
                Digest::EMPTY.with_matrix(Some(rows)).with_matrix(Some(diagonal))
            }
            _ => Digest::EMPTY.with_matrix(self.matrix()),
        }
    }

    pub(crate) fn named(&self) -> Option<Named> {
        if let Self::Named(name) = self { name.parse().ok() } else { None }
    }

    /// The length of centers and points.
    pub(crate) fn ambient_dimension(&self) -> usize {
        if let Self::SparseGram(matrix) = self {
            return matrix.dimension();
        }
        self.matrix().map(Matrix::columns).or(self.named().map(Named::ambient_dimension)).unwrap_or(0)
    }

    /// Whether this is a form on Zⁿ rather than a set of vectors.
    pub(crate) fn is_form(&self) -> bool {
        matches!(self, Self::Gram(_) | Self::SparseGram(_) | Self::Covariance(_)) || self.is_factor()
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
            Self::SparseGram(matrix) => Self::Gram(matrix.to_dense()?).float_gram(control),
            Self::Factor(matrix, _) | Self::DiagonalFactor(matrix, _) => {
                let (factor, unit) = transposed_in_range(matrix);
                let half = unit * unit * 0.5;
                let diagonal: Vec<Wide> = (0..matrix.columns()).map(|j| self.diagonal(j).to_wide()).collect();
                let unit = Wide::ONE.shifted(diagonal.iter().copied().fold(half, Wide::max).exponent());
                let mut gram = dense::product(factor.as_ref(), factor.transpose(), control)?;
                gram *= (half / unit).to_f64();
                (0..gram.nrows()).for_each(|i| gram[(i, i)] += (diagonal[i] / unit).to_f64());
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
        if let Self::SparseGram(matrix) = self {
            self.require_buildable()?;
            return Self::Gram(matrix.to_dense()?).exact_form(control);
        }
        let Rationals { numerators, denominator } =
            self.matrix().unwrap_or(&Matrix::default()).to_rationals()?;
        let n = numerators.columns;
        if self.is_factor() {
            let diagonal = Matrix::from_iter((0..n).map(|j| Number::exact(self.diagonal(j).to_rational())));
            let Rationals { numerators: s, denominator: s_denominator } = diagonal.to_rational_vector()?;
            let squares = numerators.transposed().times(&numerators, control)?;
            let twice = denominator.sqr() * 2u8;
            let entry = |i: usize, j: usize| {
                &squares.rows[i][j] * &s_denominator + &s.rows[0][i] * &twice * u8::from(i == j)
            };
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
