//! A lattice with a width and a center: the weights that every question is about.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::control::Control;
use crate::digits::rough;
use crate::error::{Error, Result};
use crate::lattice::exact::ExactDistances;
use crate::lattice::form::Block;
use crate::lattice::locate::Located;
use crate::lattice::reduced::Reduced;
use crate::lattice::{Lattice, bkz_cost};
use crate::matrix::Matrix;
use crate::number::Number;
use crate::numeric::integer::bit_length;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, largest};
use crate::options::Options;
use crate::problem::Problem;

/// The block size of the BKZ that sums and samplers use.
const BLOCK_SIZE: usize = 20;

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
    /// Whether sums over blocks are divided by the Gaussian's volume, which makes them sums over the dual lattice.
    pub(crate) over_volume: bool,
}

#[derive(Clone, Debug)]
enum Width {
    Scale(Number),
    Sigma(Number),
    Cryptographic(Number),
    /// A scale that a search has reached.
    Derived(Wide),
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
            over_volume: false,
        }
    }
}

impl Gaussian {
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

    pub(crate) fn at_scale(&self, scale: Wide) -> Self {
        Self { width: Width::Derived(scale), ..self.clone() }
    }

    /// The sum over the dual lattice.
    pub(crate) fn over_volume(&self) -> Self {
        Self { over_volume: true, ..self.clone() }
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

    /// The t of `exp(-t r²)`.
    pub(crate) fn resolved_scale(&self) -> Result<Wide> {
        let inverse_square = |value: Wide| Wide::ONE / (value * value);
        Ok(match &self.width {
            Width::Scale(scale) => scale.positive("the scale")?,
            Width::Sigma(sigma) => inverse_square(sigma.positive("sigma")?) * 0.5,
            Width::Cryptographic(width) => inverse_square(width.positive("the width")?) * PI,
            Width::Derived(scale) => *scale,
        })
    }

    /// Refuses what only sums have, for a question about the points.
    pub(crate) fn require_distribution(&self, question: &str) -> Result<()> {
        if self.phase.is_some() || self.nonzero {
            return Err(Error::invalid(format!(
                "{question} takes a center, but neither a phase nor nonzero"
            )));
        }
        Ok(())
    }

    /// Runs a question, after checking the width.
    pub(crate) fn ask<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Control) -> Result<T> + Send,
    ) -> Result<T> {
        self.resolved_scale()?;
        self.lattice.ask(options, work)
    }

    /// The weights in terms of one reduced basis.
    pub(crate) fn place<'a>(&self, reduced: &'a Reduced) -> Result<Placed<'a>> {
        let turns = self.phase.as_ref().map(|phase| reduced.turns(phase)).transpose()?;
        Ok(Placed {
            reduced,
            scale: self.resolved_scale()?,
            located: reduced.locate(self.center.as_deref())?,
            turns,
            gaussian: Box::new(self.clone()),
        })
    }
}

impl Lattice {
    /// Runs a question, and says so if averaging the input's asymmetry could matter to it.
    pub(crate) fn ask<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Control) -> Result<T> + Send,
    ) -> Result<T> {
        Control::run(options, |control| {
            // A relative change in the form moves the logarithm of a sum by about that times the dimension.
            let effect = self.asymmetry() * self.ambient_dimension() as f64;
            if effect > options.rel_tol.or(options.tol).or(options.tv).unwrap_or(1e-11) / 10.0
                && self.asymmetry() > 1e-14
            {
                let (title, asymmetry) = (self.definition().title(), rough(self.asymmetry()));
                control.note(format!("{title} is not quite symmetric (by up to {asymmetry} of its diagonal), so it was averaged with its transpose"));
            }
            work(control)
        })
    }

    /// A BKZ-reduced basis, if this one is skewed and that takes a small part of `work`.
    pub(crate) fn worth_improving(
        &self,
        reduced: &Reduced,
        work: f64,
        control: &Control,
    ) -> Result<Option<Arc<Reduced>>> {
        let skew = largest(
            reduced.blocks.iter().filter(|block| block.members.len() >= 16).map(|block| block.form.skew),
        );
        let pays = skew > 4.0 && bkz_cost(reduced.rank, BLOCK_SIZE) < (work / 4.0).min(5e9);
        pays.then(|| self.improved(BLOCK_SIZE, control)).transpose()
    }
}

/// A point of a block, with the logarithm of its weight over the largest.
pub(crate) struct Weighted {
    pub point: Vec<f64>,
    pub log_weight: f64,
}

pub(crate) struct Placed<'a> {
    gaussian: Box<Gaussian>,
    pub reduced: &'a Reduced,
    pub scale: Wide,
    pub located: Located,
    turns: Option<Vec<f64>>,
}

impl<'a> Placed<'a> {
    /// The sum over each block, without its origin if `nonzero`. The center must then be near the origin.
    pub fn problems(&self, nonzero: bool, control: &Control) -> Result<Vec<Problem<'a>>> {
        let Located { whole, rest, .. } = &self.located;
        let center: Vec<f64> = whole
            .iter()
            .zip(rest)
            .map(|(whole, rest)| if nonzero { Wide::from(whole).to_f64() + rest } else { *rest })
            .collect();
        let problem = |block: &'a Block| match &self.turns {
            Some(turns) => Problem::phased(&block.form, self.scale, &block.pick(turns)),
            None if self.gaussian.over_volume => {
                Problem::shifted(&block.form, self.scale, block.pick(rest)).over_volume()
            }
            None => Problem::shifted(&block.form, self.scale, block.pick(&center)),
        };
        let fixed = |block| if nonzero { problem(block) } else { problem(block).fix_certain_levels() };
        self.reduced.blocks.iter().map(|block| fixed(block).settled(nonzero, control)).collect()
    }

    /// The law of one block as a short table, if the Gaussian is so narrow that a few points have all its
    /// weight. Their weights come from exact distances where rounding would be above `tolerance`.
    pub fn narrow_law(
        &self,
        block: &Block,
        problem: &Problem<'_>,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Vec<Weighted>>> {
        let Some(points) = problem.shortlist(control)? else { return Ok(None) };
        if let [point] = points.as_slice() {
            return Ok(Some(vec![Weighted { point: point.clone(), log_weight: 0.0 }]));
        } else if problem.allowance() <= tolerance {
            return Ok(None);
        }
        let bits = self.scale.exponent().max(0.0) as usize
            + self.located.whole.iter().map(bit_length).max().unwrap_or(0);
        let distances = ExactDistances::new(
            self.gaussian.lattice.definition(),
            self.reduced,
            self.gaussian.center.as_deref(),
            bits,
            control,
        )?;
        if !self.reduced.splits_exactly(&distances.gram) {
            return Ok(None);
        }
        let distance = |point: &Vec<f64>| {
            let mut coefficients = self.located.whole.clone();
            for ((&i, x), shift) in block.members.iter().zip(point).zip(&problem.shift) {
                coefficients[i] += Wide::from(x + shift).round();
            }
            control.check().map(|()| distances.at(&coefficients))
        };
        let norms = points.iter().map(distance).collect::<Result<Vec<_>>>()?;
        let Some(least) = norms.iter().min() else { return Ok(None) };
        let weighted = |(point, norm2)| Weighted {
            point,
            log_weight: -(self.scale * &(norm2 - least)).to_f64().min(1e4),
        };
        Ok(Some(points.into_iter().zip(&norms).map(weighted).collect()))
    }

    /// The energy that every point has because the center lies off the lattice's span.
    pub fn off_span_energy(&self) -> f64 {
        (self.scale * self.located.off_span).to_f64()
    }

    /// The factor that this gives every weight.
    pub fn off_span_factor(&self) -> Interval {
        let (energy, rank) = (self.off_span_energy(), self.reduced.rank as f64);
        if !energy.is_finite() {
            return Interval::new(0.0, 0.0, Wide::exp(f64::MIN));
        }
        // The part off the span is the difference of two vectors, each as long as a cell.
        let pivots = self.reduced.blocks.iter().flat_map(|block| &block.form.primal.pivots);
        let cell = (pivots.copied().sum::<Wide>() * self.scale).sqrt().to_f64().min(1e300);
        Interval::exact(Wide::exp(-energy))
            .widened(4.0 * UNIT_ROUNDOFF * (2.0 + rank.sqrt()) * (energy + cell * energy.sqrt()))
    }
}
