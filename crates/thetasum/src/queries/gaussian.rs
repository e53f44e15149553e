//! A lattice with a width and a center: the weights that every question is about.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::lattice::Lattice;
use crate::numeric::digits::rough;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::problem::{Sum, Target};

/// The weights `exp(-scale |u - center|²)` on the points u of a lattice. It is made by
/// [`Lattice::gaussian`], with scale 1 and center 0.
///
/// ```
/// use thetasum::{Lattice, Options};
/// let lattice = Lattice::from_basis([[7, 5], [12, 5]])?;
/// let gaussian = lattice.gaussian().sigma(1.5).center([2.5, 2.5])?;
/// println!("{}", gaussian.theta(&Options::new().rel_tol(1e-9))?);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Gaussian {
    pub(crate) lattice: Lattice,
    width: Width,
    /// `None` stands for zero.
    pub(crate) center: Option<Arc<Matrix>>,
    pub(crate) phase: Option<Arc<Matrix>>,
    pub(crate) nonzero: bool,
}

#[derive(Clone, Debug)]
enum Width {
    Scale(Number),
    Sigma(Number),
    Cryptographic(Number),
}

impl Lattice {
    /// The weights `exp(-|u|²)`, to be given a width and a center and then asked a question.
    pub fn gaussian(&self) -> Gaussian {
        Gaussian {
            lattice: self.clone(),
            width: Width::Scale(1.into()),
            center: None,
            phase: None,
            nonzero: false,
        }
    }
}

impl Gaussian {
    /// The lattice that carries the weights.
    pub fn lattice(&self) -> &Lattice {
        &self.lattice
    }

    /// The weight `exp(-scale r²)`, as in the paper. A width that is not positive is refused by the next question.
    pub fn scale(self, scale: impl Into<Number>) -> Self {
        Self { width: Width::Scale(scale.into()), ..self }
    }

    /// The weight `exp(-r² / 2σ²)`, as in statistics.
    pub fn sigma(self, sigma: impl Into<Number>) -> Self {
        Self { width: Width::Sigma(sigma.into()), ..self }
    }

    /// The weight `exp(-π r² / s²)`, as in cryptography.
    pub fn width(self, width: impl Into<Number>) -> Self {
        Self { width: Width::Cryptographic(width.into()), ..self }
    }

    pub(crate) fn without_vectors(&self) -> Self {
        Self { center: None, phase: None, ..self.clone() }
    }

    /// Sets the center: in coefficients for a form, and in space for a basis, a kernel or a name.
    ///
    /// # Errors
    /// If its length is wrong, an entry is not finite and real, or a phase is set.
    pub fn center(self, center: impl Into<Matrix>) -> Result<Self> {
        Ok(Self { center: self.vector("the center", center.into(), &self.phase)?, ..self })
    }

    /// Gives each term the factor `exp(i ⟨phase, u⟩)`: the paper's sum (1.1.3).
    ///
    /// # Errors
    /// If its length is wrong, an entry is not finite and real, or a center is set.
    pub fn phase(self, phase: impl Into<Matrix>) -> Result<Self> {
        Ok(Self { phase: self.vector("the phase", phase.into(), &self.center)?, ..self })
    }

    /// Leaves the origin's term out of sums, which keep their relative accuracy however small the rest is.
    pub fn nonzero(self) -> Self {
        Self { nonzero: true, ..self }
    }

    fn vector(&self, name: &str, vector: Matrix, rival: &Option<Arc<Matrix>>) -> Result<Option<Arc<Matrix>>> {
        vector.require_length(name, self.lattice.ambient_dimension())?;
        vector.require_real(name)?;
        if rival.is_some() && !vector.is_zero() {
            return Err(Error::invalid("a sum has a center or a phase, but not both"));
        }
        Ok((!vector.is_zero()).then(|| Arc::new(vector)))
    }

    /// The scale as a fraction, and whether that is to be multiplied by π. The width must have been checked.
    pub(crate) fn exact_scale(&self) -> (RBig, bool) {
        match &self.width {
            Width::Scale(scale) => (scale.to_rational(), false),
            Width::Sigma(sigma) => (RBig::ONE / (sigma.to_rational().sqr() * RBig::from(2)), false),
            Width::Cryptographic(width) => (RBig::ONE / width.to_rational().sqr(), true),
        }
    }

    /// The sum of these weights.
    pub(crate) fn sum(&self) -> Result<Sum> {
        let inverse_square = |value: Wide| Wide::ONE / (value * value);
        let scale = match &self.width {
            Width::Scale(scale) => scale.positive("the scale")?,
            Width::Sigma(sigma) => inverse_square(sigma.positive("sigma")?) * 0.5,
            Width::Cryptographic(width) => inverse_square(width.positive("the width")?) * PI,
        };
        let target = if self.nonzero { Target::Nonzero } else { Target::Sum };
        Ok(Sum {
            lattice: self.lattice.clone(),
            scale,
            center: self.center.clone(),
            phase: self.phase.clone(),
            target,
        })
    }

    /// Refuses what only sums have, for a question about the points.
    pub(crate) fn require_distribution(&self, question: &str) -> Result<()> {
        if self.phase.is_some() || self.nonzero {
            return Err(Error::invalid(format!(
                "{question} takes a center, but neither `phase` nor `nonzero`"
            )));
        }
        Ok(())
    }

    /// Runs a question, after checking the width.
    pub(crate) fn ask<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Sum, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        let sum = self.sum()?;
        self.lattice.ask(options, |control| work(&sum, control))
    }
}

impl Lattice {
    /// Runs a question, and says so if averaging the input's asymmetry could matter to it.
    pub(crate) fn ask<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Control) -> Result<T> + Send,
    ) -> Result<T> {
        Control::run(options, self.ambient_dimension(), |control| {
            note_asymmetry(self.definition().title(), self.asymmetry(), self.ambient_dimension(), control);
            work(control)
        })
    }
}

pub(super) fn note_asymmetry(title: &str, asymmetry: f64, dimension: usize, control: &Control) {
    let options = &control.options;
    // A relative change in the form moves the logarithm of a sum by about that times the dimension.
    if asymmetry > 1e-14
        && asymmetry * dimension as f64
            > options.rel_tol.or(options.tol).or(options.tv).unwrap_or(1e-11) / 10.0
    {
        control.note(format!("{title} is not quite symmetric (by up to {} of its diagonal), so it was averaged with its transpose", rough(asymmetry)));
    }
}
