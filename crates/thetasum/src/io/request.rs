//! What is asked of a reader, and what it gives back.

use crate::call::error::{Error, Result};
use crate::numeric::matrix::{MOST_ENTRIES, Matrix, Placed, SparseMatrix};

/// This much of an input shows its format and its encoding.
pub(super) const START_BYTES: usize = 4096;
/// A message lists no more names than this.
const MOST_LISTED: usize = 20;

/// What the reader may assume. It only settles layouts that are otherwise ambiguous, such as whether a
/// first row of `0,1,2` is a header; a matrix of another shape is still returned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// Any matrix.
    #[default]
    Any,
    /// A square matrix.
    Square,
    /// One row or one column.
    Vector,
    /// Vectors that generate a lattice. A catalogue entry gives its basis, and not its Gram matrix.
    Basis,
}

/// What a decimal of 16 to 25 digits stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Decimals {
    /// The double that was printed so.
    #[default]
    Printed,
    Exact,
}

#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    pub shape: Shape,
    pub decimals: Decimals,
    /// Which of several arrays is meant.
    pub name: Option<&'a str>,
    /// The dimension from which a real square matrix that is stored sparse stays so.
    pub least_sparse: Option<usize>,
}

pub enum Stored {
    Dense(Matrix),
    Sparse(SparseMatrix),
}

impl Stored {
    pub fn into_dense(self) -> Result<Matrix> {
        match self {
            Self::Dense(matrix) => Ok(matrix),
            Self::Sparse(matrix) => matrix.to_dense(),
        }
    }
}

impl From<Shape> for Request<'_> {
    fn from(shape: Shape) -> Self {
        Self { shape, ..Self::default() }
    }
}

impl Request<'_> {
    /// The matrix of this size whose entries `fill` places.
    pub fn assemble(
        self,
        (rows, columns): (usize, usize),
        is_complex: bool,
        fill: impl FnOnce(&mut Placed) -> Result<()>,
    ) -> Result<Stored> {
        let stays_sparse =
            rows == columns && !is_complex && self.least_sparse.is_some_and(|least| rows >= least);
        if !stays_sparse {
            checked_size(rows as f64, columns as f64)?;
        }
        let mut placed = Placed::default();
        fill(&mut placed)?;
        match stays_sparse {
            true => placed.into_sparse(rows).map(Stored::Sparse),
            false if rows * columns == 0 => Err(empty()),
            false => placed.into_matrix(rows, columns).map(Stored::Dense),
        }
    }

    /// The index of the array that is meant.
    pub fn choose(self, names: &[impl AsRef<str>]) -> Result<usize> {
        let listed = || {
            let shown = names.iter().take(MOST_LISTED).map(|name| quoted(name.as_ref()));
            shown.chain((names.len() > MOST_LISTED).then(|| "...".into())).collect::<Vec<_>>().join(", ")
        };
        let mut fitting =
            (0..names.len()).filter(|&k| self.name.is_none_or(|name| name == names[k].as_ref()));
        Err(Error::format(match (fitting.next(), fitting.next(), self.name) {
            (Some(only), None, _) => return Ok(only),
            _ if names.is_empty() => "the file holds no array of numbers".into(),
            (None, _, Some(name)) => {
                format!("there is no array {}; the file holds {}", quoted(name), listed())
            }
            (.., Some(name)) => format!("the file holds several arrays that are named {}", quoted(name)),
            _ => format!("the file holds several arrays: {}; pick one with FILE:NAME", listed()),
        }))
    }

    /// For a format that holds one matrix.
    pub fn require_no_name(self) -> Result<()> {
        self.name.map_or(Ok(()), |name| {
            Err(Error::format(format!("there is no array {}; this kind of file names none", quoted(name))))
        })
    }
}

/// Refuses a shape past the limit, before anything is allocated for it.
pub fn checked_size(rows: f64, columns: f64) -> Result<(usize, usize)> {
    if rows.max(1.0) * columns.max(1.0) > MOST_ENTRIES as f64 {
        return Err(Error::limit(format!(
            "a {rows} x {columns} matrix is past the limit of {MOST_ENTRIES} entries"
        )));
    }
    Ok((rows as usize, columns as usize))
}

pub fn empty() -> Error {
    Error::format("the input is empty: there are no numbers in it")
}

/// A piece of the input for a message.
pub fn quoted(text: &str) -> String {
    let short: String = text.trim().chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("'{short}{}'", if short.len() < text.trim().len() { " ..." } else { "" })
}
