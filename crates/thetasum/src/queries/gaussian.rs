//! A lattice with a width and a center: the weights that every question is about.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::lattice::image::Image;
use crate::lattice::{Definition, Lattice};
use crate::methods::digits::exact_sum::ExactSum;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::print::rough;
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
    /// The right side of the equations, unless it is zero.
    syndrome: Option<Arc<Matrix>>,
}

#[derive(Clone, Debug, PartialEq)]
enum Width {
    Scale(Number),
    Sigma(Number),
    Cryptographic(Number),
    Ellipsoid(Arc<Matrix>),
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
            syndrome: None,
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

    /// The weight `exp(-(u - center)ᵀ S⁻¹ (u - center) / 2)` for a lattice in space, in place of a width. Squared
    /// distances are then half of that quadratic form.
    pub fn ellipsoid(self, shape: impl Into<Matrix>) -> Self {
        Self { width: Width::Ellipsoid(Arc::new(shape.into())), ..self }
    }

    /// Moves the weights from the kernel `A x = 0` to its coset `A x = syndrome`. A question is refused if there is
    /// no solution.
    ///
    /// # Errors
    /// Unless the lattice is a kernel, and the syndrome has an exact number for each equation.
    pub fn syndrome(self, syndrome: impl Into<Matrix>) -> Result<Self> {
        let syndrome: Matrix = syndrome.into();
        let Definition::Kernel(equations, modulus) = self.lattice.definition() else {
            return Err(Error::invalid("`syndrome` needs a lattice that is given by `kernel`"));
        };
        syndrome.require_length("the syndrome", equations.rows())?;
        syndrome.require_real("the syndrome")?;
        if !(syndrome.is_integer() || modulus.is_none() && syndrome.is_exact()) {
            return Err(Error::invalid(
                "the syndrome must hold integers, or without a modulus exact fractions",
            ));
        }
        Ok(Self { syndrome: (!syndrome.is_zero()).then(|| Arc::new(syndrome)), ..self })
    }

    /// Whether two Gaussians differ at most in their center and their round width.
    pub(crate) fn is_comparable(&self, other: &Self) -> bool {
        let is_round = |own: &Self| !matches!(own.width, Width::Ellipsoid(_));
        self.lattice.definition() == other.lattice.definition()
            && self.syndrome == other.syndrome
            && (self.width == other.width || is_round(self) && is_round(other))
    }

    /// The name of a part that holds rounded values, so that squared distances are not known exactly.
    pub(crate) fn rounded_part(&self) -> Option<&'static str> {
        match (&self.width, &self.center) {
            _ if !self.lattice.is_exact() => Some(self.lattice.definition().title()),
            (Width::Ellipsoid(shape), _) if !shape.is_exact() => Some("the ellipsoid"),
            (_, Some(center)) if !center.is_exact() => Some("the center"),
            _ => None,
        }
    }

    /// For a question that compares distances exactly: a center of short decimals stands for those, as a radius does.
    pub(crate) fn with_decimal_center(&self) -> Self {
        let typed = |center: &Arc<Matrix>| {
            let mut center = Matrix::clone(center);
            center.from_text = true;
            Arc::new(center)
        };
        Self { center: self.center.as_ref().map(typed), ..self.clone() }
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

    /// A sum of this Gaussian, with the scale as it was given.
    pub(crate) fn exact(&self, sum: &Sum) -> ExactSum {
        let (fraction, has_pi) = match &self.width {
            Width::Ellipsoid(_) => (RBig::ONE, false),
            Width::Scale(scale) => (scale.to_rational(), false),
            Width::Sigma(sigma) => (RBig::ONE / (sigma.to_rational().sqr() * RBig::from(2)), false),
            Width::Cryptographic(width) => (RBig::ONE / width.to_rational().sqr(), true),
        };
        ExactSum { sum: sum.clone(), fraction, has_pi }
    }

    /// The sum of these weights. For a coset or an ellipsoid it is over a plain lattice, with the way back.
    pub(crate) fn sum(&self, control: &Control) -> Result<Sum> {
        self.placed(self.unplaced_sum(control)?)
    }

    /// A sum with no center and no phase, given those of this Gaussian.
    pub(crate) fn placed(&self, sum: Sum) -> Result<Sum> {
        let Some(image) = &sum.image else {
            return Ok(Sum { center: self.center.clone(), phase: self.phase.clone(), ..sum });
        };
        let phase = self.phase.as_ref().map(|phase| image.pull_phase(phase).map(Arc::new)).transpose()?;
        let zeros = || Arc::new(vec![0; self.lattice.ambient_dimension()].into());
        Ok(Sum { phase, ..sum.about_given(&self.center.clone().unwrap_or_else(zeros))? })
    }

    /// The sum with no center and no phase. A batch brings its own.
    fn unplaced_sum(&self, control: &Control) -> Result<Sum> {
        let inverse_square = |value: Wide| Wide::ONE / (value * value);
        let scale = match &self.width {
            Width::Ellipsoid(_) => Wide::ONE,
            Width::Scale(scale) => scale.positive("the scale")?,
            Width::Sigma(sigma) => inverse_square(sigma.positive("sigma")?) * 0.5,
            Width::Cryptographic(width) => inverse_square(width.positive("the width")?) * PI,
        };
        let target = if self.nonzero { Target::Nonzero } else { Target::Sum };
        let plain = Sum::new(&self.lattice, scale, target);
        let shape = if let Width::Ellipsoid(shape) = &self.width { Some(shape) } else { None };
        if shape.is_none() && self.syndrome.is_none() {
            return Ok(plain);
        }
        let image = Arc::new(Image::new(&self.lattice, self.syndrome.as_ref(), shape, control)?);
        // A coset has no origin to leave out.
        let target = if image.is_coset() { Target::Sum } else { target };
        Ok(Sum { lattice: image.lattice.clone(), image: Some(image), target, ..plain })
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
        self.lattice.ask(options, |control| work(&self.sum(control)?, control))
    }

    /// The same for a question that has no center, or brings its own. The origin need not be in a coset's span.
    pub(crate) fn ask_about_any_center<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Sum, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        self.lattice.ask(options, |control| work(&self.unplaced_sum(control)?, control))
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
