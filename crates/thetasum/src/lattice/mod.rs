//! Lattices: validated, reduced once, and then shared by every question.

mod bkz;
pub(crate) mod code;
pub(crate) mod coefficients;
pub(crate) mod congruence;
pub(crate) mod decorrelated;
pub(crate) mod definition;
pub(crate) mod embed;
pub(crate) mod exact;
pub(crate) mod form;
mod generators;
pub(crate) mod image;
pub(crate) mod light;
mod lll_exact;
mod lll_float;
pub(crate) mod locate;
pub(crate) mod low_rank;
mod named;
mod norm;
mod reduce;
pub(crate) mod reduced;
mod rounded;
pub(crate) mod sparse;
mod structure;
pub(crate) mod targets;
pub(crate) mod thin;
pub(crate) mod validate;

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use congruence::Equations;
use reduced::Reduced;

use crate::call::control::{Control, lock};
use crate::call::error::{Result, unless_stopped};
use crate::call::memo::Memo;
use crate::call::options::Options;
use crate::numeric::digest::Digest;
use crate::numeric::matrix::{Matrix, SparseMatrix};
use crate::numeric::number::Number;
pub use definition::Definition;

/// The block size that stands for plain LLL.
const LLL: usize = 2;

/// A lattice. Cloning is cheap, and clones share the reduced basis.
///
/// ```
/// use thetasum::{Lattice, Options};
/// let hexagonal = Lattice::from_gram([[2, 1], [1, 2]])?;
/// let theta = hexagonal.gaussian().theta(&Options::new())?;
/// assert!((theta.value() - 1.828_9).abs() < 1e-4);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone)]
pub struct Lattice(Arc<Shared>);

struct Shared {
    definition: Definition,
    asymmetry: f64,
    digest: OnceLock<Digest>,
    equations: OnceLock<Result<Option<Equations>>>,
    memo: Memo,
    /// A code that came with the lattice, and could not be found from its definition.
    known_code: Option<Arc<code::Code>>,
    /// The bases found so far, by block size.
    bases: Mutex<Vec<(usize, Arc<Reduced>)>>,
}

impl Lattice {
    /// A lattice whose reduction waits for the first question, or for [`reduce`](Self::reduce), and so
    /// runs under that call's time limit, threads and progress hook.
    ///
    /// # Errors
    /// For an empty matrix, a wrong shape, an entry that is not finite, gross asymmetry or an unknown name.
    /// A form that is not positive definite may be refused only when it is reduced.
    pub fn new(definition: Definition) -> Result<Self> {
        Self::with_code(definition, None)
    }

    fn with_code(definition: Definition, known_code: Option<code::Code>) -> Result<Self> {
        let asymmetry = definition.validate()?;
        Ok(Self(Arc::new(Shared {
            definition,
            asymmetry,
            digest: OnceLock::new(),
            equations: OnceLock::new(),
            memo: Memo::default(),
            known_code: known_code.map(Arc::new),
            bases: Mutex::default(),
        })))
    }

    fn reduced_now(definition: Definition) -> Result<Self> {
        let lattice = Self::new(definition)?;
        lattice.check(&Options::new())?;
        Ok(lattice)
    }

    /// Zⁿ with the form `gram`: the paper's B.
    ///
    /// # Errors
    /// Unless the matrix is finite, symmetric to within rounding, and positive definite.
    pub fn from_gram(gram: impl Into<Matrix>) -> Result<Self> {
        Self::reduced_now(Definition::Gram(gram.into()))
    }

    /// The same for a large form that is mostly zeros. Both triangles must be given.
    ///
    /// # Errors
    /// As for [`from_gram`](Self::from_gram), and if its triangular factor would not fit.
    pub fn from_sparse_gram(gram: SparseMatrix) -> Result<Self> {
        Self::reduced_now(Definition::SparseGram(gram))
    }

    /// Zⁿ with the form `covariance⁻¹ / 2`, so that the weights are those of a normal density.
    ///
    /// # Errors
    /// As for [`from_gram`](Self::from_gram).
    pub fn from_covariance(covariance: impl Into<Matrix>) -> Result<Self> {
        Self::reduced_now(Definition::Covariance(covariance.into()))
    }

    /// The integer combinations of the rows, which may be fewer than the columns.
    ///
    /// # Errors
    /// If an entry is not finite, or if rows of rounded values are dependent. Exact rows may be dependent.
    pub fn from_basis(rows: impl Into<Matrix>) -> Result<Self> {
        Self::reduced_now(Definition::Basis(rows.into()))
    }

    /// Zⁿ with the form `diagonal I + factorᵀ factor / 2` of Theorem 3.1, which is built only if needed.
    ///
    /// # Errors
    /// If an entry is not finite, or the diagonal is not positive.
    pub fn from_factor(factor: impl Into<Matrix>, diagonal: impl Into<Number>) -> Result<Self> {
        Self::new(Definition::Factor(factor.into(), diagonal.into()))
    }

    /// The integer x with `equations x = 0`.
    ///
    /// # Errors
    /// Unless the entries are integers or fractions.
    pub fn kernel(equations: impl Into<Matrix>) -> Result<Self> {
        Self::new(Definition::Kernel(equations.into(), None))
    }

    /// The integer x with `equations x = 0 mod modulus`.
    ///
    /// # Errors
    /// Unless the entries are integers and the modulus is a positive integer.
    pub fn kernel_mod(equations: impl Into<Matrix>, modulus: impl Into<Number>) -> Result<Self> {
        Self::new(Definition::Kernel(equations.into(), Some(modulus.into())))
    }

    /// `Zn`, `An`, `Dn`, `E6`, `E7`, `E8`, `BW16`, `BW32`, `BW64`, `BW128` or `Leech`, in any letter case. A
    /// star names the dual of a root lattice, as in `A3*`.
    ///
    /// # Errors
    /// For any other name.
    pub fn named(name: &str) -> Result<Self> {
        Self::new(Definition::Named(name.into()))
    }

    /// What the lattice was made from.
    pub fn definition(&self) -> &Definition {
        &self.0.definition
    }

    /// The length of centers, phases and points.
    pub fn ambient_dimension(&self) -> usize {
        self.definition().ambient_dimension()
    }

    /// Reduces the basis, unless that has been done, and returns it with one vector in each row.
    /// For a form the vectors are coefficients.
    ///
    /// # Errors
    /// If a form is not positive definite, the dimension is past the limit, or the work is stopped.
    pub fn reduced_basis(&self, options: &Options) -> Result<Matrix> {
        Control::run(options, self.ambient_dimension(), |control| Ok(self.reduced(control)?.vectors()))
    }

    /// Reduces the basis now, unless that has been done.
    ///
    /// # Errors
    /// As for [`reduced_basis`](Self::reduced_basis).
    pub fn reduce(&self, options: &Options) -> Result<()> {
        Control::run(options, self.ambient_dimension(), |control| self.reduced(control).map(drop))
    }

    /// Finds out now whether the definition is valid. That takes a reduction, except for a code or a sparse or thin form.
    ///
    /// # Errors
    /// As for [`reduced_basis`](Self::reduced_basis).
    pub fn check(&self, options: &Options) -> Result<()> {
        Control::run(options, self.ambient_dimension(), |control| self.require_valid(control))
    }

    /// The rank of the lattice. For a basis or many equations, finding it takes a reduction.
    ///
    /// # Errors
    /// As for [`reduced_basis`](Self::reduced_basis).
    pub fn dimension(&self, options: &Options) -> Result<usize> {
        Control::run(options, self.ambient_dimension(), |control| self.rank(control))
    }

    /// Whether all points are vectors of integers. They are then given exactly, however large.
    ///
    /// # Errors
    /// As for [`reduced_basis`](Self::reduced_basis).
    pub fn is_integer(&self, options: &Options) -> Result<bool> {
        if self.definition().is_form() || self.equations()?.is_some() {
            return Ok(true);
        }
        Control::run(options, self.ambient_dimension(), |control| match self.definition() {
            Definition::Basis(rows) if rows.is_exact() => Ok(rows.is_integer()),
            _ => Ok(self.reduced(control)?.axes().is_integer()),
        })
    }

    pub(crate) fn rank(&self, control: &Control) -> Result<usize> {
        let definition = self.definition();
        let n = self.ambient_dimension();
        Ok(match (definition, self.equations()?) {
            (Definition::Named(_), _) => definition.named().map_or(n, named::Named::rank),
            (_, Some(Equations { rows: equations, modulus: None })) if equations.len() <= 8 => {
                n - congruence::independent(equations, n).map_or(0, |rows| rows.len())
            }
            (Definition::Basis(_), _) if self.spans_axes() => n,
            (Definition::Basis(_) | Definition::Kernel(_, None), _) => self.reduced(control)?.rank,
            _ => n,
        })
    }

    /// Whether exact generators include a multiple of every axis, as those of a code do.
    fn spans_axes(&self) -> bool {
        let Definition::Basis(rows) = self.definition() else { return false };
        if rows.exceeds_doubles() || !rows.is_exact() {
            return false;
        }
        let mut is_spanned = vec![false; rows.columns()];
        for row in rows.values().chunks(rows.columns()) {
            let mut places = (0..row.len()).filter(|&place| row[place] != 0.0);
            if let (Some(place), None) = (places.next(), places.next()) {
                is_spanned[place] = true;
            }
        }
        !is_spanned.contains(&false)
    }

    /// The equations that define the lattice inside Zⁿ, if it was given by some.
    pub(crate) fn equations(&self) -> Result<Option<&Equations>> {
        self.0
            .equations
            .get_or_init(|| self.definition().equations())
            .as_ref()
            .map(Option::as_ref)
            .map_err(Clone::clone)
    }

    /// The rank, or an upper bound on it if that takes a reduction that was stopped.
    pub(crate) fn rank_or_bound(&self, control: &Control) -> Result<usize> {
        let n = self.ambient_dimension();
        let most = if let Definition::Basis(rows) = self.definition() { rows.rows().min(n) } else { n };
        Ok(unless_stopped(self.rank(control))?.unwrap_or(most))
    }

    /// Whether the lattice was given by exact numbers.
    pub(crate) fn is_exact(&self) -> bool {
        self.definition().matrix().is_none_or(Matrix::is_exact)
    }

    pub(crate) fn digest(&self) -> Digest {
        *self.0.digest.get_or_init(|| self.definition().digest())
    }

    pub(crate) fn memo(&self) -> &Memo {
        &self.0.memo
    }

    pub(crate) fn asymmetry(&self) -> f64 {
        self.0.asymmetry
    }

    pub(crate) fn reduced(&self, control: &Control) -> Result<Arc<Reduced>> {
        self.basis(LLL, || Reduced::new(self.definition(), control))
    }

    /// A BKZ-reduced basis. It depends on the block size alone, and not on what was asked before.
    pub(crate) fn improved(&self, block_size: usize, control: &Control) -> Result<Arc<Reduced>> {
        self.basis(block_size, || self.reduced(control)?.improved(self.definition(), block_size, control))
    }

    /// The lock is not held during the work, which another thread's call must be able to stop waiting for.
    fn basis(&self, block_size: usize, build: impl FnOnce() -> Result<Reduced>) -> Result<Arc<Reduced>> {
        if let Some((_, known)) = lock(&self.0.bases).iter().find(|(size, _)| *size == block_size) {
            return Ok(known.clone());
        }
        let built = Arc::new(build()?);
        let mut bases = lock(&self.0.bases);
        bases.retain(|(size, _)| *size != block_size);
        bases.push((block_size, built.clone()));
        Ok(built)
    }
}

impl fmt::Debug for Lattice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Lattice({})", self.definition().summary())
    }
}
