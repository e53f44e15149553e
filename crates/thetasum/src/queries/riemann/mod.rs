//! The Riemann theta function `θ[a, b](z | Ω) = Σ exp(πi (n+a)ᵀΩ(n+a) + 2πi (n+a)ᵀ(z+b))`.

mod ask;
mod directions;
mod reduced;
mod stack;
mod values;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use self::ask::Extra;
pub use self::reduced::SiegelReduction;
pub use self::stack::RiemannStack;
pub use self::values::RiemannValues;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::io::rows::Rows;
use crate::lattice::validate::MOST_ASYMMETRY;
use crate::lattice::{Definition, Lattice};
use crate::methods::riemann::Omega;
use crate::methods::riemann::siegel::about_omega;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::print::brief;
use crate::numeric::quad::{self, ComplexQuad};

/// A Riemann matrix Ω with characteristics, prepared once for many points z.
///
/// ```
/// use thetasum::{Matrix, Options, RiemannTheta};
/// let theta = RiemannTheta::new("[[i, 0.5], [0.5, i]]".parse::<Matrix>()?)?;
/// let values = theta.evaluate(&"0.1+0.2i, 0.3".parse()?, &Options::new().abs_tol(1e-12))?;
/// assert!(values.values()[0].error() <= 1e-12);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone)]
pub struct RiemannTheta {
    omega: Arc<Omega>,
    characteristic: [Matrix; 2],
    is_logarithm: bool,
    /// A remark on Ω, for every answer.
    note: Option<String>,
}

/// The characteristics a and b, once they are known to suit this genus.
fn checked_characteristic(a: Matrix, b: Matrix, genus: usize) -> Result<[Matrix; 2]> {
    let read = |vector: Matrix, name: &str| {
        vector.require_length(name, genus)?;
        vector.require_real(name)?;
        require_doubles(&vector, name).map(|()| vector)
    };
    Ok([read(a, "the characteristic a")?, read(b, "the characteristic b")?])
}

fn require_doubles(matrix: &Matrix, name: &str) -> Result<()> {
    let is_ordinary = |value: &f64| value.abs() <= 1e100;
    let parts = [matrix.values(), matrix.imaginary().unwrap_or_default()];
    // A fold vectorises, and a search does not.
    if parts.iter().all(|part| part.iter().fold(true, |all, value| all & is_ordinary(value))) {
        return Ok(());
    }
    matrix.require_finite(name)?;
    match parts.into_iter().flatten().find(|value| !is_ordinary(value)) {
        Some(value) => {
            Err(Error::limit(format!("{name} has the entry {value:e}, which is past the limit of 1e100")))
        }
        None => Ok(()),
    }
}

impl RiemannTheta {
    /// The theta function of `omega`, with zero characteristics. Reduction waits for the first use. Only the
    /// symmetric part of Re Ω counts in the sum.
    ///
    /// # Errors
    /// Unless Ω is square and finite, and Im Ω symmetric to within rounding. An imaginary part that is not positive
    /// definite is refused here or at the first use.
    pub fn new(omega: impl Into<Matrix>) -> Result<Self> {
        let omega: Matrix = omega.into();
        let g = omega.rows();
        require_doubles(&omega, "omega")?;
        if g != omega.columns() {
            return Err(Error::invalid(format!("omega must be square, but it is {g} x {}", omega.columns())));
        }
        crate::numeric::memory::require(8.0 * size_of::<ComplexQuad>() as f64 * (g * g) as f64, "omega")?;
        let lattice =
            Lattice::new(Definition::Gram(omega.with_exact_decimals().imaginary_part().with_binary_values()))
                .map_err(about_omega)?;
        if let Some(entry) =
            omega.imaginary().into_iter().flatten().step_by(g + 1).find(|&&entry| entry < 1e-100)
        {
            return Err(Error::limit(format!(
                "omega has {entry:e}i on its diagonal, which is past the limit of 1e-100"
            )));
        }
        let real = |i: usize, j: usize| omega.values()[i * g + j];
        let is_uneven = |&(i, j): &(usize, usize)| {
            (real(i, j) - real(j, i)).abs() > MOST_ASYMMETRY * real(i, j).abs().max(0.1)
        };
        let note = (0..g).flat_map(|j| (0..j).map(move |i| (i, j))).find(is_uneven).map(|(i, j)| {
            let (above, below, i, j) = (brief(real(i, j)), brief(real(j, i)), i + 1, j + 1);
            format!("the real part of omega is not symmetric, so its symmetric part counts: entry ({i}, {j}) is {above} but entry ({j}, {i}) is {below}")
        });
        let entries = quad::entries(&omega);
        let mean = |i: usize, j: usize| (entries[i * g + j] + entries[j * g + i]).scale(0.5.into());
        let means = (0..g).map(|i| (0..g).map(|j| mean(i.min(j), i.max(j))).collect()).collect();
        Ok(Self {
            omega: Arc::new(Omega::new(omega, means, lattice)),
            characteristic: [vec![0; g].into(), vec![0; g].into()],
            is_logarithm: false,
            note,
        })
    }

    /// The same Ω with the characteristics a and b, which may be any real vectors. The reduction is shared.
    ///
    /// # Errors
    /// If a length is not the genus, or an entry is not finite and real.
    pub fn with_characteristic(&self, a: impl Into<Matrix>, b: impl Into<Matrix>) -> Result<Self> {
        Ok(Self { characteristic: checked_characteristic(a.into(), b.into(), self.genus())?, ..self.clone() })
    }

    /// The principal logarithm of θ, with the same methods for its values and its derivatives in z up to order 2. They do not
    /// overflow, so their `log_factor` is 0 and tolerances are on the values themselves. At a zero of θ they are unresolved.
    ///
    /// ```
    /// use thetasum::{Matrix, Options, RiemannTheta};
    /// let log = RiemannTheta::new("1000i".parse::<Matrix>()?)?.log();
    /// let crest = log.hessian(&"500i".parse()?, &Options::new())?[0][0].values()[0].value();
    /// assert!((crest[0] + std::f64::consts::PI.powi(2)).abs() < 1e-9);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    #[must_use]
    pub fn log(&self) -> Self {
        Self { is_logarithm: true, ..self.clone() }
    }

    /// The size of Ω.
    pub fn genus(&self) -> usize {
        self.omega.entries.len()
    }

    /// The function at each row of `z`. [`Options::abs_tol`] is on the oscillatory part; without it the
    /// values have all the digits that rounding allows where that is cheap, and an error of 1e-3 otherwise.
    ///
    /// # Errors
    /// If the points have the wrong length or are not finite, or Im Ω is not positive definite.
    pub fn evaluate(&self, z: &Matrix, options: &Options) -> Result<RiemannValues> {
        self.derivative(z, &Matrix::default(), options)
    }

    /// The derivative in z along each row of `directions` in turn, so that their number is its order.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate), and if the directions have the wrong length.
    pub fn derivative(&self, z: &Matrix, directions: &Matrix, options: &Options) -> Result<RiemannValues> {
        Ok(self.derivatives(z, std::slice::from_ref(directions), options)?.swap_remove(0))
    }

    /// The g first partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn gradient(&self, z: &Matrix, options: &Options) -> Result<Vec<RiemannValues>> {
        self.derivatives(z, &(0..self.genus()).map(|i| self.axes(&[i])).collect::<Vec<_>>(), options)
    }

    /// The g × g second partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn hessian(&self, z: &Matrix, options: &Options) -> Result<Vec<Vec<RiemannValues>>> {
        self.second_derivatives(z, Extra::None, options)
    }

    /// The g × g derivatives in Ω: the symmetric G with `dθ = Σ G_jk dΩ_jk`, summed over all j and k. By the heat
    /// equation it is the Hessian over 4πi.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn omega_gradient(&self, z: &Matrix, options: &Options) -> Result<Vec<Vec<RiemannValues>>> {
        self.second_derivatives(z, Extra::InOmega, options)
    }

    /// The function for all 4ᵍ half-integer characteristics, in place of this one's own, and its derivative
    /// along each row of `directions` if there are any. Each point has 4ᵍ values in a row, in FLINT's order:
    /// the index has the bits of 2a and then those of 2b, highest first.
    ///
    /// ```
    /// use thetasum::{Matrix, Options, RiemannTheta};
    /// let theta = RiemannTheta::new("i".parse::<Matrix>()?)?;
    /// let all = theta.characteristics(&[0].into(), &Matrix::default(), &Options::new().digits(30))?;
    /// assert_eq!(all.precise()[0].real(), "1.08643481121330801457531612151");
    /// assert_eq!(all.precise()[3].real(), "0");
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative), and past genus 10.
    pub fn characteristics(
        &self,
        z: &Matrix,
        directions: &Matrix,
        options: &Options,
    ) -> Result<RiemannValues> {
        Ok(self.ask(z, std::slice::from_ref(directions), Extra::AllCharacteristics, options)?.swap_remove(0))
    }

    /// [`derivative`](Self::derivative) in constant memory: `sink` gets the values a piece at a time, and may break off. The
    /// answer holds no values, and has the status of the least sure piece.
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative), and if the rows cannot be read.
    pub fn derivative_each<'a>(
        &self,
        z: impl Into<Rows<'a>>,
        directions: &Matrix,
        options: &Options,
        sink: impl FnMut(&RiemannValues) -> ControlFlow<()> + Send,
    ) -> Result<RiemannValues> {
        self.ask_each(z.into(), directions, Extra::None, options, sink)
    }

    /// The same for [`characteristics`](Self::characteristics).
    ///
    /// # Errors
    /// As for that, and if the rows cannot be read.
    pub fn characteristics_each<'a>(
        &self,
        z: impl Into<Rows<'a>>,
        directions: &Matrix,
        options: &Options,
        sink: impl FnMut(&RiemannValues) -> ControlFlow<()> + Send,
    ) -> Result<RiemannValues> {
        self.ask_each(z.into(), directions, Extra::AllCharacteristics, options, sink)
    }

    fn second_derivatives(
        &self,
        z: &Matrix,
        extra: Extra,
        options: &Options,
    ) -> Result<Vec<Vec<RiemannValues>>> {
        let g = self.genus();
        let all =
            self.ask(z, &Vec::from_iter((0..g * g).map(|k| self.axes(&[k / g, k % g]))), extra, options)?;
        Ok(all.chunks(g).map(<[_]>::to_vec).collect())
    }

    fn axes(&self, axes: &[usize]) -> Matrix {
        Entries::from_iter(axes.iter().flat_map(|&i| (0..self.genus()).map(move |j| u8::from(i == j))))
            .into_matrix(axes.len(), self.genus())
    }

    /// Several derivatives from one pass. Each request is as for [`derivative`](Self::derivative); an empty
    /// matrix asks for the function itself.
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative).
    pub fn derivatives(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        self.ask(z, requests, Extra::None, options)
    }
}

impl fmt::Debug for RiemannTheta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RiemannTheta").field("genus", &self.genus()).finish_non_exhaustive()
    }
}
