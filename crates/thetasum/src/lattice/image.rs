//! A coset, or weights that are not round, as a plain lattice with a map to the user's points.

use std::sync::Arc;

use dashu_base::UnsignedAbs;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::MatRef;

use super::code::reshaped::BasisOnGrid;
use super::congruence::Equations;
use super::embed::{Axes, Embedding};
use super::locate::{products, scaled_root};
use super::reduced::{Frame, Reduced};
use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::integer::{Integers, Rationals, add_multiple};
use crate::numeric::inverse::{adjugate, scaled_inverse};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;
use crate::numeric::tiled::Tiled;

/// The point x of `lattice` stands for `origin + x B`.
pub struct Image {
    pub lattice: Lattice,
    origin: Vec<IBig>,
    /// `None` where B is the identity.
    basis: Option<Arc<Basis>>,
}

/// The user's reduced basis, in whose coefficients an ellipsoid is a form.
struct Basis {
    reduced: Arc<Reduced>,
    /// The dual of its integer rows.
    dual: Rationals,
}

fn exact_matrix(numerators: &Integers, factor: &RBig) -> Matrix {
    let entries = numerators.rows.iter().flatten().map(|entry| Number::exact(factor * entry));
    Entries::from_iter(entries).into_matrix(numerators.len(), numerators.columns)
}

fn about_shape(error: Error) -> Error {
    Error::new(error.kind(), error.to_string().replace("the covariance matrix", "the ellipsoid"))
}

/// One solution of `A x = syndrome`.
fn solution(lattice: &Lattice, syndrome: &Matrix, control: &Control) -> Result<Vec<IBig>> {
    let (Some(given), Some(equations)) = (lattice.definition().matrix(), lattice.equations()?) else {
        return Ok(Vec::new());
    };
    let Rationals { numerators, denominator } = syndrome.to_rationals()?;
    let own = given.to_rationals()?.denominator;
    let extended = |(row, right): (&Vec<IBig>, IBig)| {
        row.iter().map(|entry| entry * &denominator).chain([-right * &own]).collect()
    };
    let rows = equations.rows.rows.iter().zip(numerators.rows.concat()).map(extended).collect();
    let system = Equations {
        rows: Integers { rows, columns: given.columns() + 1 },
        modulus: equations.modulus.clone(),
    };
    system
        .ending_in_one(control)?
        .ok_or_else(|| Error::invalid("the equations have no integer solution for this syndrome"))
}

/// The dual of a reduced basis's integer rows.
fn dual(lattice: &Lattice, reduced: &Reduced, rows: &Integers, control: &Control) -> Result<Rationals> {
    if let Some(modulus) = lattice.equations()?.and_then(|own| own.modulus.as_ref())
        && let Some(inverse) = scaled_inverse(rows, modulus, control)?
    {
        return Ok(Rationals { numerators: inverse.transposed(), denominator: modulus.unsigned_abs() });
    }
    let (inverse, determinant) =
        adjugate(&reduced.exact_gram(lattice.definition(), control)?.integers, control)?;
    Ok(Rationals { numerators: inverse.times(rows, control)?, denominator: determinant.unsigned_abs() })
}

/// The form of an ellipsoid on a lattice's coefficients.
fn reshaped(lattice: &Lattice, shape: &Matrix, control: &Control) -> Result<(Lattice, Option<Arc<Basis>>)> {
    let n = lattice.ambient_dimension();
    if lattice.definition().is_form() {
        return Err(Error::invalid(
            "`ellipsoid` is for a lattice in space; on Zⁿ, give it as `from_covariance`",
        ));
    } else if (shape.rows(), shape.columns()) != (n, n) {
        return Err(Error::invalid(format!(
            "the ellipsoid must be {n} x {n}, but it is {} x {}",
            shape.rows(),
            shape.columns()
        )));
    }
    let own = Lattice::new(Definition::Covariance(shape.clone())).map_err(about_shape)?;
    own.reduced(control).map_err(about_shape)?;
    let equations = lattice.equations()?;
    if equations.is_some_and(|equations| equations.rows.len() == 0) {
        return Ok((own, None));
    }
    let reduced = lattice.reduced(control)?;
    let Frame::Space { rows, .. } = &reduced.frame else { return Ok((own, None)) };
    let shape = own.definition().exact_form(control)?;
    let tiled = Tiled::of(&shape).filter(|_| rows.len() == n);
    let code = tiled.is_some().then(|| lattice.code(control)).transpose()?.flatten();
    let on_grid = code.as_ref().map(|code| BasisOnGrid::new(code, &reduced, control)).transpose()?.flatten();
    let dual = on_grid
        .as_ref()
        .and_then(BasisOnGrid::dual)
        .map_or_else(|| dual(lattice, &reduced, rows, control), Ok)?;
    let between =
        |rows: &Integers, middle: &Integers| rows.times(middle, control)?.times(&rows.transposed(), control);
    let definition = if rows.len() == n {
        let factor =
            RBig::from_parts(IBig::ONE, dual.denominator.sqr() * &shape.denominator) / reduced.space_unit();
        Definition::Covariance(exact_matrix(&between(&dual.numerators, &shape.numerators)?, &factor))
    } else {
        let (inverse, determinant) = adjugate(&shape.numerators, control)?;
        let factor = reduced.space_unit() * &shape.denominator / (determinant * 2u8);
        Definition::Gram(exact_matrix(&between(rows, &inverse)?, &factor))
    };
    let code = on_grid.zip(tiled).map(|(own, shape)| own.reweighted(&shape, control)).transpose()?.flatten();
    Ok((Lattice::with_code(definition, code)?, Some(Arc::new(Basis { reduced, dual }))))
}

impl Image {
    pub fn new(
        lattice: &Lattice,
        syndrome: Option<&Arc<Matrix>>,
        shape: Option<&Arc<Matrix>>,
        control: &Control,
    ) -> Result<Self> {
        let origin = match syndrome {
            Some(syndrome) => {
                lattice.memo().get(syndrome.clone(), || solution(lattice, syndrome, control))?.to_vec()
            }
            None => vec![IBig::ZERO; lattice.ambient_dimension()],
        };
        let own = shape
            .map(|shape| lattice.memo().get(shape.clone(), || reshaped(lattice, shape, control)))
            .transpose()?;
        let (lattice, basis) = own.map_or((lattice.clone(), None), |own| own.as_ref().clone());
        Ok(Self { lattice, origin, basis })
    }

    pub fn is_coset(&self) -> bool {
        !self.origin.iter().all(IBig::is_zero)
    }

    pub fn embedding(&self) -> Embedding {
        Embedding::new(self.origin.clone(), self.axes())
    }

    fn axes(&self) -> Arc<Axes> {
        self.basis.as_ref().map_or_else(Arc::default, |basis| basis.reduced.axes().clone())
    }

    /// The integer rows of B, and the divisor of those to some hundred bits beyond `bits`.
    fn rows(&self, bits: usize) -> Option<(&Integers, RBig)> {
        let Frame::Space { rows, denominator, radicand } = &self.basis.as_ref()?.reduced.frame else {
            return None;
        };
        let (root, shift) = scaled_root(radicand, bits + 256);
        Some((rows, RBig::from_parts((root * denominator).into(), UBig::ONE << shift)))
    }

    pub fn pull_center(&self, center: &Matrix) -> Result<Matrix> {
        let Rationals { mut numerators, denominator } = center.to_rational_vector()?;
        add_multiple(&mut numerators.rows[0], &-IBig::from(denominator.clone()), &self.origin);
        let factor = RBig::from_parts(IBig::ONE, denominator);
        let (Some(basis), Some((rows, divisor))) = (&self.basis, self.rows(numerators.bits())) else {
            return Ok(exact_matrix(&numerators, &factor));
        };
        let coefficients = products(&basis.dual.numerators, &numerators.rows[0]);
        let scaled = numerators.rows[0].iter().map(|entry| entry * &basis.dual.denominator);
        if !scaled.eq(rows.combination(&coefficients)) {
            return Err(Error::invalid(
                "with `ellipsoid`, the center must lie exactly in the span of the lattice",
            ));
        }
        let coefficients = Integers { columns: coefficients.len(), rows: vec![coefficients] };
        Ok(exact_matrix(&coefficients, &(factor * divisor / &basis.dual.denominator)))
    }

    /// A point that may be in the lattice. One whose coordinates are not whole may be off by their rounding.
    pub fn pull_point(&self, point: &Matrix) -> Option<Matrix> {
        const ROUNDED: f64 = 1e-9;
        let pulled = self.pull_center(point).ok()?;
        let is_near =
            !self.axes().is_integer() && pulled.values().iter().all(|x| (x - x.round()).abs() < ROUNDED);
        Some(if is_near { pulled.values().iter().map(|x| x.round()).collect() } else { pulled })
    }

    pub fn pull_phase(&self, phase: &Matrix) -> Result<Matrix> {
        if self.is_coset() {
            return Err(Error::invalid(
                "a sum over a coset with a phase is not real, so `syndrome` takes no `phase`",
            ));
        }
        let Rationals { numerators, denominator } = phase.to_rational_vector()?;
        let Some((rows, divisor)) = self.rows(numerators.bits()) else { return Ok(phase.clone()) };
        let angles = Integers { rows: vec![products(rows, &numerators.rows[0])], columns: rows.len() };
        Ok(exact_matrix(&angles, &(RBig::ONE / (divisor * denominator))))
    }

    /// The user's points for some rows of whole numbers. Rows that are not known stay so.
    pub fn push(&self, points: &Matrix) -> Matrix {
        let embedding = self.embedding();
        let columns = MatRef::from_column_major_slice(points.values(), points.columns(), points.rows());
        let entries = if points.values().is_empty() {
            Entries::default()
        } else if points.values().iter().any(|entry| entry.is_nan()) {
            embedding.approximate(columns).into()
        } else if points.exceeds_doubles() {
            let mut entries = Entries::default();
            for row in 0..points.rows() {
                let whole: Vec<IBig> =
                    (0..points.columns()).map(|j| points.at(row, j).to_rational().round()).collect();
                let mut point = self.rows(0).map_or_else(|| whole.clone(), |own| own.0.combination(&whole));
                add_multiple(&mut point, &IBig::ONE, &self.origin);
                entries.append(&Embedding::new(point, self.axes()).point(&vec![0.0; whole.len()]));
            }
            entries
        } else {
            embedding.points(columns)
        };
        entries.into_matrix(points.rows() * usize::from(points.columns() > 0), self.origin.len())
    }
}
