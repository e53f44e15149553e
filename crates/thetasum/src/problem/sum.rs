//! One sum over a whole lattice, and its place in a reduced basis.

use std::borrow::Cow;
use std::f64::consts::PI;
use std::sync::Arc;

use dashu_base::UnsignedAbs;
use dashu_int::IBig;

use super::{Problem, Target};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::Lattice;
use crate::lattice::embed::Embedding;
use crate::lattice::exact::ExactDistances;
use crate::lattice::form::Block;
use crate::lattice::image::Image;
use crate::lattice::locate::{Located, exact_turns};
use crate::lattice::reduced::Reduced;
use crate::numeric::allowance;
use crate::numeric::digest::Digest;
use crate::numeric::integer::{self, Rationals, bit_length};
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;

/// `Σ exp(-scale |u - center|² + i ⟨phase, u⟩)` over the lattice, with a center or a phase but not both.
#[derive(Clone)]
pub struct Sum {
    pub lattice: Lattice,
    pub scale: Wide,
    /// `None` stands for zero.
    pub center: Option<Arc<Matrix>>,
    pub phase: Option<Arc<Matrix>>,
    pub target: Target,
    /// How the user's points come from this lattice's, unless they are the same.
    pub image: Option<Arc<Image>>,
}

/// A center less its nearest integers, or a phase in turns, for a sum over integer vectors.
#[derive(Clone)]
pub enum Offset {
    Center(Vec<f64>),
    Phase(Vec<f64>),
}

impl Sum {
    /// The sum about the origin.
    pub fn new(lattice: &Lattice, scale: Wide, target: Target) -> Self {
        Self { lattice: lattice.clone(), scale, center: None, phase: None, target, image: None }
    }

    pub fn with_target(&self, target: Target) -> Self {
        Self { target, ..self.clone() }
    }

    pub fn with_scale(&self, scale: Wide) -> Self {
        Self { scale, ..self.clone() }
    }

    pub fn about(&self, center: Matrix) -> Self {
        Self { center: (!center.is_zero()).then(|| Arc::new(center)), ..self.centered() }
    }

    /// About a center as the user gives it.
    pub fn about_given(&self, center: &Matrix) -> Result<Self> {
        Ok(self.about(
            self.image.as_ref().map_or_else(|| Ok(center.clone()), |image| image.pull_center(center))?,
        ))
    }

    /// Points of this lattice as the user sees them.
    pub fn shown<'a>(&self, points: &'a Matrix) -> Cow<'a, Matrix> {
        self.image.as_ref().map_or(Cow::Borrowed(points), |image| Cow::Owned(image.push(points)))
    }

    /// From a map into this lattice, the map to the user's points.
    pub fn showing(&self, embedding: Embedding, control: &Control) -> Result<Embedding> {
        match &self.image {
            Some(image) => image.embedding().after(&embedding, control),
            None => Ok(embedding),
        }
    }

    /// Without a center or a phase.
    pub fn centered(&self) -> Self {
        Self { center: None, phase: None, ..self.clone() }
    }

    /// What is known from the signs of the terms alone.
    pub fn trivial_bounds(&self) -> Interval {
        let is_centered = self.center.is_none() && self.phase.is_none();
        let is_twisted = if self.target.is_dual() { self.center.is_some() } else { self.phase.is_some() };
        let least = f64::from(is_centered && !self.target.omits_origin())
            - f64::from(is_twisted && self.target.omits_origin());
        Interval::new(least, least.max(0.0), Wide::INFINITY)
    }

    /// The weight of the origin, or of the dual origin for a dual target.
    pub fn origin_weight(&self, control: &Control) -> Result<Interval> {
        let Some(center) = self.center.as_ref().filter(|_| !self.target.is_dual()) else {
            return Ok(Interval::exact(1.0));
        };
        let dist2 = self.lattice.norm2(center, control)? * self.scale;
        // A distance past the largest double leaves a lower bound of zero, but an upper bound that is positive.
        let finite = |dist2: Wide| dist2.to_f64().min(f64::MAX);
        Ok(Interval::from_logs(-dist2.upper.to_f64(), -finite(dist2.value), -finite(dist2.lower)))
    }

    /// The covolume over the Gaussian's integral.
    pub fn inverse_volume(&self, control: &Control) -> Result<Interval> {
        let of_block = |block: &Block| {
            let square: Wide =
                block.form.primal.gs_norms2.iter().map(|&gs_norm2| gs_norm2 * self.scale / PI).product();
            Interval::exact(square.sqrt()).widened(block.form.rounding.allowance(0.0))
        };
        Ok(self
            .lattice
            .reduced(control)?
            .blocks
            .iter()
            .map(of_block)
            .fold(Interval::exact(1.0), |all, own| all * own))
    }

    /// The center or phase for the lattice `Zⁿ / denominator`, and the whole part taken off the center.
    pub fn offset(&self, denominator: &IBig) -> Result<(Offset, Vec<IBig>)> {
        let n = self.lattice.ambient_dimension();
        let Some(vector) = self.center.as_ref().or(self.phase.as_ref()) else {
            return Ok((Offset::Phase(vec![0.0; n]), vec![IBig::ZERO; n]));
        };
        if self.phase.is_none()
            && denominator.is_one()
            && !vector.exceeds_doubles()
            && !vector.has_typed_decimals()
        {
            // The difference of a double and its nearest integer is exact.
            let (whole, rest) =
                vector.values().iter().map(|y| (Wide::from(y.round()).round(), y - y.round())).unzip();
            return Ok((Offset::Center(rest), whole));
        }
        let Rationals { numerators, denominator: own } = vector.to_rational_vector()?;
        if self.phase.is_some() {
            let turns = exact_turns(&numerators.rows[0], &(own * denominator.unsigned_abs()));
            return Ok((Offset::Phase(turns), vec![IBig::ZERO; n]));
        }
        let (whole, rest) =
            numerators.rows[0].iter().map(|entry| integer::split(&(entry * denominator), &own)).unzip();
        Ok((Offset::Center(rest), whole))
    }

    /// The same for Zⁿ and a sum without a phase.
    pub fn split_center(&self) -> Result<(Vec<f64>, Vec<IBig>)> {
        let (Offset::Center(rest) | Offset::Phase(rest), whole) = self.offset(&IBig::ONE)?;
        Ok((rest, whole))
    }

    /// A fingerprint, which tells whether two answers are of one sum. Saved answers hold it, so it must not change.
    pub fn digest(&self) -> Digest {
        let vectors =
            self.lattice.digest().with_matrix(self.center.as_deref()).with_matrix(self.phase.as_deref());
        vectors.with_text(&self.digest_ending())
    }

    /// What a digest takes in after the numbers.
    pub fn digest_ending(&self) -> String {
        format!(
            "{} {:?} {}",
            self.lattice.definition().summary(),
            Some(self.scale.ln()),
            self.target.omits_origin()
        )
    }

    pub fn place(&self, reduced: Arc<Reduced>) -> Result<Placed> {
        let turns = self.phase.as_ref().map(|phase| reduced.turns(phase)).transpose()?;
        let harmless = Wide::from(allowance::CERTAIN) / self.scale;
        let located = reduced.locate(self.center.as_deref())?.require_lost_below(harmless)?;
        Ok(Placed { sum: self.clone(), located, reduced, turns })
    }

    /// The same for a question about distances, to which no part of the center is too small to matter.
    pub fn place_exactly(&self, reduced: Arc<Reduced>) -> Result<Placed> {
        let located = reduced.locate(self.center.as_deref())?.require_lost_below(Wide::ZERO)?;
        Ok(Placed { sum: self.clone(), located, reduced, turns: None })
    }
}

/// A point of a block, with the logarithm of its weight over the largest.
pub struct Weighted {
    pub point: Vec<f64>,
    pub log_weight: f64,
}

/// A sum in terms of one reduced basis.
pub struct Placed {
    pub sum: Sum,
    pub reduced: Arc<Reduced>,
    pub located: Located,
    turns: Option<Vec<f64>>,
}

impl Placed {
    /// The sum over each block. For [`Target::Nonzero`] the center must be near the origin.
    pub fn problems(&self, target: Target, control: &Control) -> Result<Vec<Problem>> {
        let Located { whole, rest, .. } = &self.located;
        let entry = |(whole, rest): (&IBig, &f64)| {
            if target == Target::Nonzero { Wide::from(whole).to_f64() + rest } else { *rest }
        };
        let center: Vec<f64> = whole.iter().zip(rest).map(entry).collect();
        let problem = |block: &Block| {
            let problem = match &self.turns {
                Some(turns) => Problem::phased(&block.form, self.sum.scale, &block.pick(turns), target),
                None => {
                    Problem::shifted(&block.form, self.sum.scale, block.pick(&center)).with_target(target)
                }
            };
            if target.omits_origin() { problem } else { problem.fix_certain_levels() }.settled(control)
        };
        self.reduced.blocks.iter().map(problem).collect()
    }

    /// The law of one block as a short table, if the Gaussian is so narrow that a few points have all its
    /// weight. Their weights come from exact distances where rounding would be above `tolerance`.
    pub fn narrow_law(
        &self,
        block: &Block,
        problem: &Problem,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Vec<Weighted>>> {
        let Some(points) = problem.shortlist(tolerance.min(allowance::CERTAIN), control)? else {
            return Ok(None);
        };
        if let [point] = points.as_slice() {
            return Ok(Some(vec![Weighted { point: point.clone(), log_weight: 0.0 }]));
        } else if problem.allowance() <= tolerance {
            return Ok(None);
        }
        let bits = self.sum.scale.exponent().max(0.0) as usize
            + self.located.whole.iter().map(bit_length).max().unwrap_or(0);
        let distances = ExactDistances::new(
            self.sum.lattice.definition(),
            &self.reduced,
            self.sum.center.as_deref(),
            bits,
            control,
        )?;
        if !self.reduced.splits_exactly(distances.gram) {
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
            log_weight: -(self.sum.scale * &(norm2 - least)).to_f64().min(1e4),
        };
        Ok(Some(points.into_iter().zip(&norms).map(weighted).collect()))
    }

    /// The factor that every weight has because the center lies off the lattice's span. A dual target has none.
    pub fn off_span_factor(&self) -> Interval {
        let dist2 =
            if self.sum.target.is_dual() { 0.0 } else { (self.sum.scale * self.located.off_span).to_f64() };
        if !dist2.is_finite() {
            return Interval::new(0.0, 0.0, Wide::exp(f64::MIN));
        }
        let cell = (self.reduced.gs_norms2().sum::<Wide>() * self.sum.scale).sqrt().to_f64().min(1e300);
        Interval::exact(Wide::exp(-dist2)).widened(allowance::off_span(self.reduced.rank, dist2, cell))
    }
}
