//! A reduced basis: its factored blocks, and the exact record of how it relates to what the user gave.

use std::sync::{Arc, OnceLock};

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::Mat;

use super::definition::{Definition, transposed_in_range};
use super::embed::Axes;
use super::form::{Block, Form, Triangular, factor_blocks};
use super::generators::{Generators, congruent};
use super::light::{self, Light};
use super::lll_float::indefinite;
use super::rounded::{Combinations, Multiple, first_dependent_row};
use super::{bkz, reduce};
use crate::call::control::Control;
use crate::call::error::{Error, ErrorKind, Result};
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::inverse::adjugate;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, largest};

pub struct Reduced {
    pub blocks: Vec<Block>,
    pub rank: usize,
    pub frame: Frame,
    /// Whether the basis differs from the one given.
    pub changed: bool,
    /// For the first basis that is found from a user's generators: its vectors as combinations of those.
    pub history: Option<Integers>,
    exact_gram: OnceLock<ExactGram>,
    axes: OnceLock<Arc<Axes>>,
}

/// A Gram matrix as integers times a factor.
pub struct ExactGram {
    pub integers: Integers,
    pub unit: RBig,
}

/// The space in which the user sees centers and points.
pub enum Frame {
    /// Coefficients, which reduction has left alone.
    Identity,
    /// Coefficients. `rows` is the reduced basis in them, and `dual_rows` its inverse transpose.
    Coefficients { rows: Integers, dual_rows: Integers },
    /// Euclidean space, in which the reduced basis is `rows / (denominator √radicand)`.
    Space { rows: Integers, denominator: UBig, radicand: UBig },
}

impl Frame {
    pub fn rows(&self) -> Option<&Integers> {
        match self {
            Self::Identity => None,
            Self::Coefficients { rows, .. } | Self::Space { rows, .. } => Some(rows),
        }
    }
}

impl Reduced {
    pub fn new(definition: &Definition, control: &Control) -> Result<Self> {
        control.stage("reducing the basis", 0.0);
        let reduced = if definition.is_form() {
            Self::of_form(definition, control)
        } else {
            Self::of_basis(definition, control)
        };
        reduced.map_err(|error| match error.kind() {
            ErrorKind::Invalid => Error::invalid(format!("{} {error}", definition.title())),
            _ => error,
        })
    }

    fn of_form(definition: &Definition, control: &Control) -> Result<Self> {
        let (gram, unit) = definition.float_gram(control)?;
        let in_range = (0..gram.nrows()).all(|i| gram[(i, i)] > 1e-100);
        let columns = match definition {
            Definition::Factor(factor, _) => {
                let (columns, size) = transposed_in_range(factor);
                Some(columns * (size / unit.sqrt()).to_f64())
            }
            _ => None,
        };
        let blocks = factor_blocks(gram, unit, columns.as_ref().map(Mat::as_ref), control)?;
        let skew =
            blocks.as_ref().map_or(f64::INFINITY, |all| largest(all.iter().map(|block| block.form.skew)));
        if let Some(blocks) = blocks.filter(|blocks| is_final(blocks)) {
            return Ok(Self::assemble(definition, blocks, Frame::Identity, false));
        }
        // Rounded entries that are singular to within their rounding describe no lattice in particular.
        let is_rounded = !definition.is_factor() && definition.matrix().is_some_and(|m| !m.is_exact());
        if in_range && skew > 0.25 / UNIT_ROUNDOFF && is_rounded {
            return Err(indefinite(&definition.float_gram(control)?.0, unit, control));
        }
        if let Some(reduced) = Self::in_machine_numbers(definition, control)? {
            return Ok(reduced);
        }
        let mut generators = form_generators(definition, control)?;
        let blocks = reduce::reduce(&mut generators, control)?;
        Ok(Self::from_generators(definition, generators, blocks, UBig::ONE))
    }

    /// In machine numbers, if they give a reduced basis and an accurate factor.
    fn in_machine_numbers(definition: &Definition, control: &Control) -> Result<Option<Self>> {
        let (Definition::Gram(matrix) | Definition::Covariance(matrix)) = definition else { return Ok(None) };
        /// A larger form is seldom left with so little rounding as a kept basis needs.
        const MOST_DIMENSION: usize = 256;
        let light = (!matrix.exceeds_doubles() && matrix.rows() <= MOST_DIMENSION)
            .then(|| Light::new(matrix.values(), matrix.rows(), light::THOROUGH, control))
            .transpose()?
            .flatten();
        let Some(light) = light.filter(|light| light.rounding <= 16.0 * UNIT_ROUNDOFF) else {
            return Ok(None);
        };
        let gram = Mat::from_fn(matrix.rows(), matrix.rows(), |i, j| light.gram.row(i.max(j))[i.min(j)]);
        let Some(mut blocks) =
            factor_blocks(gram, Wide::ONE, None, control)?.filter(|blocks| is_final(blocks))
        else {
            return Ok(None);
        };
        blocks.iter_mut().for_each(|block| block.form.rounding.coupling += light.rounding);
        let [rows, dual_rows] =
            [light.columns.view().transpose(), light.dual_rows.view()].map(Integers::from_floats);
        let generators =
            Generators { rows, dual_rows: Some(dual_rows), gram: None, unit: Wide::ONE, history: None };
        Ok(Some(Self::from_generators(definition, generators, blocks, UBig::ONE)))
    }

    fn of_basis(definition: &Definition, control: &Control) -> Result<Self> {
        let (Rationals { numerators, mut denominator }, unit) = definition.exact_basis(control)?;
        let start = if matches!(definition, Definition::Basis(_)) {
            Generators::recorded
        } else {
            Generators::of_basis
        };
        let mut generators = start(numerators, (&unit).into());
        let is_independent = generators.len() <= generators.rows.columns;
        let rough = if is_independent { reduce::factor_roughly(&generators, control)? } else { None };
        if let Some(blocks) = rough.filter(|blocks| is_final(blocks)) {
            return Ok(Self {
                changed: false,
                ..Self::from_generators(definition, generators, blocks, denominator)
            });
        }
        if let Some(matrix) = definition.matrix().filter(|matrix| !matrix.is_exact())
            && let Some(row) = first_dependent_row(matrix)
        {
            let mut history = None;
            let mut basis_of = |whole: Integers| {
                let mut own = Generators::recorded(whole, Wide::ONE);
                reduce::reduce(&mut own, control)?;
                history = own.history;
                Ok::<_, Error>(own.rows)
            };
            let found = if let Some(multiple) = Multiple::of(matrix) {
                multiple.exact_steps().after_in_common(&basis_of(multiple.integers())?)
            } else if let Some(own) = Combinations::of(matrix.view()) {
                own.times_vectors(&basis_of(Integers::from_floats(own.whole.as_ref()))?, control)?
            } else {
                return Err(Error::invalid(format!(
                    "has dependent rows that generate no lattice: to within rounding, row {} lies in the span of those \
                     before it, but is no combination of them with small fractions",
                    row + 1
                )));
            };
            let rows = found.numerators;
            denominator = found.denominator;
            generators =
                Generators { history, ..Generators::of_basis(rows, Wide::ONE / denominator.sqr().as_ibig()) };
        }
        let given = generators.rows.clone();
        let blocks = reduce::reduce(&mut generators, control)?;
        Ok(Self {
            changed: generators.rows != given,
            ..Self::from_generators(definition, generators, blocks, denominator)
        })
    }

    /// The same lattice with a BKZ-reduced basis.
    pub fn improved(&self, definition: &Definition, block_size: usize, control: &Control) -> Result<Self> {
        let (mut generators, denominator) = match &self.frame {
            Frame::Space { rows, denominator, .. } => {
                (Generators::of_basis(rows.clone(), (&self.space_unit()).into()), denominator.clone())
            }
            Frame::Identity => (form_generators(definition, control)?, UBig::ONE),
            Frame::Coefficients { rows, dual_rows } => {
                let (rows, dual_rows) =
                    if definition.is_covariance() { (dual_rows, rows) } else { (rows, dual_rows) };
                let given = definition.exact_form(control)?;
                let gram = Some(congruent(rows, &given.numerators, control)?);
                let unit = Wide::ONE / given.denominator.as_ibig();
                (
                    Generators {
                        rows: rows.clone(),
                        dual_rows: Some(dual_rows.clone()),
                        gram,
                        unit,
                        history: None,
                    },
                    UBig::ONE,
                )
            }
        };
        let groups = generators.orthogonal_groups(control)?;
        generators.in_parts(&groups, control, |part| bkz::reduce(part, block_size, control))?;
        let blocks = reduce::reduce(&mut generators, control)?;
        Ok(Self::from_generators(definition, generators, blocks, denominator))
    }

    fn from_generators(
        definition: &Definition,
        generators: Generators,
        blocks: Vec<Block>,
        denominator: UBig,
    ) -> Self {
        let Generators { rows, dual_rows, history, .. } = generators;
        let frame = match dual_rows {
            None => Frame::Space { rows, denominator, radicand: definition.radicand() },
            Some(_) if rows == Integers::identity(rows.len()) => Frame::Identity,
            // A covariance is the form of the dual lattice, so it is the dual basis that was reduced.
            Some(dual_rows) if definition.is_covariance() => {
                Frame::Coefficients { rows: dual_rows, dual_rows: rows }
            }
            Some(dual_rows) => Frame::Coefficients { rows, dual_rows },
        };
        let changed = !matches!(frame, Frame::Identity);
        Self { history, ..Self::assemble(definition, blocks, frame, changed) }
    }

    fn assemble(definition: &Definition, mut blocks: Vec<Block>, frame: Frame, changed: bool) -> Self {
        if definition.is_covariance() {
            let invert = |Block { members, form }| Block {
                members: members.into_iter().rev().collect(),
                form: form.into_precision(),
            };
            blocks = blocks.into_iter().map(invert).collect();
        }
        Self {
            rank: blocks.iter().map(|block| block.members.len()).sum(),
            blocks,
            frame,
            changed,
            history: None,
            exact_gram: OnceLock::new(),
            axes: OnceLock::new(),
        }
    }

    /// In space: the squared length that (1, 0, ..., 0) stands for among the rows. Otherwise 1.
    pub fn space_unit(&self) -> RBig {
        match &self.frame {
            Frame::Space { denominator, radicand, .. } => {
                RBig::from_parts(IBig::ONE, denominator.sqr() * radicand)
            }
            _ => RBig::ONE,
        }
    }

    /// All blocks as one, for questions that do not split.
    pub fn merged(&self, control: &Control) -> Result<Block> {
        if let [block] = self.blocks.as_slice() {
            return Ok(block.clone());
        }
        let mut upper = Mat::zeros(self.rank, self.rank);
        let mut start = 0;
        for block in &self.blocks {
            let size = block.members.len();
            upper.submatrix_mut(start, start, size, size).copy_from(block.form.primal.upper.as_dyn());
            start += size;
        }
        let gs_norms2 = self.gs_norms2().collect();
        let mut form = Form::new(
            Triangular::new(upper, gs_norms2),
            self.blocks.iter().all(|block| block.form.rounding.is_precise),
            control,
        )?;
        form.rounding.coupling = self.coupling();
        Ok(Block { members: self.blocks.iter().flat_map(|block| block.members.clone()).collect(), form })
    }

    /// The GS norms of all blocks.
    pub fn gs_norms2(&self) -> impl Iterator<Item = Wide> {
        self.blocks.iter().flat_map(|block| &block.form.primal.gs_norms2).copied()
    }

    /// The allowance for the relative error of a squared distance.
    pub fn relative_rounding(&self) -> f64 {
        largest(self.blocks.iter().map(|block| block.form.rounding.relative())).max(0.0)
    }

    /// Whether a large block is so far from orthogonal that BKZ could improve it.
    pub fn is_skewed(&self) -> bool {
        self.blocks.iter().any(|block| block.members.len() >= 16 && block.form.skew > 4.0)
    }

    /// The largest coupling between blocks that was dropped.
    pub fn coupling(&self) -> f64 {
        largest(self.blocks.iter().map(|block| block.form.rounding.coupling)).max(0.0)
    }

    /// Whether the blocks are orthogonal exactly, and not just to within rounding, given the exact Gram matrix.
    pub fn splits_exactly(&self, gram: &Integers) -> bool {
        let links = |row: &Vec<IBig>| row.iter().filter(|entry| !entry.is_zero()).count();
        self.blocks.iter().all(|block| {
            let inner = |i: usize| block.members.iter().filter(|&&j| !gram.rows[i][j].is_zero()).count();
            block.members.iter().all(|&i| inner(i) == links(&gram.rows[i]))
        })
    }

    /// The volume of a fundamental cell: the paper's det Λ.
    pub fn covolume(&self) -> Wide {
        self.gs_norms2().product::<Wide>().sqrt()
    }

    pub fn axes(&self) -> &Arc<Axes> {
        self.axes.get_or_init(|| Arc::new(Axes::new(&self.frame)))
    }

    /// The Gram matrix of the reduced basis, exactly.
    pub fn exact_gram(&self, definition: &Definition, control: &Control) -> Result<&ExactGram> {
        if let Some(known) = self.exact_gram.get() {
            return Ok(known);
        }
        let (integers, unit) = self.compute_gram(definition, control)?;
        Ok(self.exact_gram.get_or_init(|| ExactGram { integers, unit }))
    }

    fn compute_gram(&self, definition: &Definition, control: &Control) -> Result<(Integers, RBig)> {
        if let Frame::Space { rows, .. } = &self.frame {
            return Ok((rows.times(&rows.transposed(), control)?, self.space_unit()));
        }
        let Rationals { mut numerators, denominator } = definition.exact_form(control)?;
        let mut unit = RBig::from_parts(IBig::ONE, denominator);
        if definition.is_covariance() {
            let (adjugate, determinant) = adjugate(&numerators, control)?;
            (numerators, unit) = (adjugate, RBig::ONE / (unit * determinant * IBig::from(2)));
        }
        Ok((
            self.frame.rows().map_or(Ok(numerators.clone()), |rows| congruent(rows, &numerators, control))?,
            unit,
        ))
    }
}

fn is_final(blocks: &[Block]) -> bool {
    blocks.iter().all(|block| block.form.is_accurate() && block.form.needs_no_reduction())
}

fn form_generators(definition: &Definition, control: &Control) -> Result<Generators> {
    let form = definition.exact_form(control)?;
    Ok(Generators::of_form(form.numerators, Wide::ONE / form.denominator.as_ibig()))
}
