//! From arguments to the library's types.

use std::io::Cursor;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use thetasum::{Definition, ErrorKind, Gaussian, Lattice, Matrix, Number, RandomKernel, Rows, Shape, Source};

use crate::Failure;
use crate::args::{BatchArgs, CenterArgs, LatticeArgs, TermArgs, WidthArgs};
use crate::session::Session;

/// Reads the value of `--flag`: a file, `-` for standard input, or a literal.
pub fn matrix(flag: &str, argument: &str, shape: Shape, session: &Session) -> Result<Matrix, Failure> {
    let matrix = read(flag, argument, shape, session)?;
    matrix.notes().iter().for_each(|note| session.say(format_args!("note: --{flag}: {note}")));
    Ok(matrix)
}

fn claim_stdin(flag: &str) -> Result<(), Failure> {
    static HAS_READ_STDIN: AtomicBool = AtomicBool::new(false);
    if HAS_READ_STDIN.swap(true, Relaxed) {
        return Err(Failure(format!("--{flag}: only one argument can be read from standard input")));
    }
    Ok(())
}

impl BatchArgs {
    /// The centers, if some were given.
    pub fn read(&self, length: usize, session: &Session) -> Result<Option<Rows<'static>>, Failure> {
        self.centers.as_ref().map(|argument| rows("centers", argument, length, session)).transpose()
    }
}

/// Vectors of this length. A long file is read while it is used.
pub fn rows(flag: &str, argument: &str, length: usize, session: &Session) -> Result<Rows<'static>, Failure> {
    let rows = read_with(flag, argument, |origin| origin.open(session)?.rows(length))?;
    rows.notes().iter().for_each(|note| session.say(format_args!("note: --{flag}: {note}")));
    Ok(rows)
}

fn read(flag: &str, argument: &str, shape: Shape, session: &Session) -> Result<Matrix, Failure> {
    read_with(flag, argument, |origin| origin.open(session)?.matrix(shape))
}

/// A Gram matrix, which stays sparse if it is given so.
fn gram(argument: &str, session: &Session) -> Result<Definition, Failure> {
    let definition =
        read_with("gram", argument, |origin| Definition::gram_from_source(origin.open(session)?))?;
    definition.notes().iter().for_each(|note| session.say(format_args!("note: --gram: {note}")));
    Ok(definition)
}

/// What an argument stands for.
enum Origin<'a> {
    Stdin,
    Literal(&'a str),
    File(&'a str),
}

impl Origin<'_> {
    fn open(self, session: &Session) -> thetasum::Result<Source> {
        let source = match self {
            Self::Stdin => Source::from_reader(std::io::stdin()),
            Self::Literal(text) => Source::from_reader(Cursor::new(text.to_owned())),
            Self::File(path) => Source::open(path)?,
        };
        Ok(if session.is_exact { source.exactly() } else { source })
    }
}

fn read_with<T>(
    flag: &str,
    argument: &str,
    read: impl Fn(Origin<'_>) -> thetasum::Result<T>,
) -> Result<T, Failure> {
    let about = |error: thetasum::Error| Failure(format!("--{flag}: {error}"));
    if argument == "-" {
        claim_stdin(flag)?;
        return read(Origin::Stdin).map_err(|error| Failure(format!("--{flag}: standard input: {error}")));
    }
    // A file that happens to be named like a number does not hide the number.
    read(Origin::Literal(argument)).or_else(|error| {
        if Source::file_of(Path::new(argument)).is_some() {
            return read(Origin::File(argument)).map_err(about);
        }
        let is_name =
            argument.chars().any(char::is_alphabetic) && !argument.contains([',', ';', '[', '{', '(', '\n']);
        if is_name
            && !matches!(error.kind(), ErrorKind::Limit | ErrorKind::Memory)
            && !error.to_string().contains("finite")
        {
            Err(Failure(format!(
                "--{flag}: there is no file {argument:?}, and it is not a list of numbers either"
            )))
        } else {
            Err(about(error))
        }
    })
}

/// Reads the value of `--flag` as one real number.
pub fn number(flag: &str, argument: &str) -> Result<Number, Failure> {
    argument.parse().map_err(|error| Failure(format!("--{flag}: {error}")))
}

/// The same for a number that defines the sum, which may have to be exact.
pub fn parameter(flag: &str, argument: &str, session: &Session) -> Result<Number, Failure> {
    let plain = number(flag, argument)?;
    let exact =
        session.is_exact.then(|| read(flag, &format!("[{argument}]"), Shape::Any, session)).transpose()?;
    Ok(exact.and_then(|matrix| matrix.get(0, 0)).unwrap_or(plain))
}

pub fn optional_number(flag: &str, argument: Option<&String>) -> Result<Option<Number>, Failure> {
    argument.map(|argument| number(flag, argument)).transpose()
}

/// An option that the library takes as a double.
pub fn real(flag: &str, argument: &Option<String>) -> Result<Option<f64>, Failure> {
    Ok(optional_number(flag, argument.as_ref())?.map(|number| number.to_f64()))
}

impl LatticeArgs {
    /// The lattice, for a question that has no weights.
    pub fn read(&self, session: &Session) -> Result<Lattice, Failure> {
        if self.syndrome.is_some() {
            return Err(Failure(
                "this question is about the lattice itself, so it takes no --syndrome".into(),
            ));
        }
        self.lattice(session)
    }

    /// The weights on the lattice or on its coset.
    pub fn gaussian(&self, session: &Session) -> Result<Gaussian, Failure> {
        let gaussian = self.lattice(session)?.gaussian();
        let Some(syndrome) = &self.syndrome else { return Ok(gaussian) };
        Ok(gaussian.syndrome(matrix("syndrome", syndrome, Shape::Vector, session)?)?)
    }

    /// The family of --random-kernel, if that is given.
    pub fn family(&self) -> Result<Option<RandomKernel>, Failure> {
        let (Some(shape), Some(modulus)) = (&self.random_kernel, &self.modulus) else { return Ok(None) };
        let sizes = shape
            .split_once([',', 'x'])
            .and_then(|(m, n)| Some((m.trim().parse().ok()?, n.trim().parse().ok()?)));
        let (m, n) = sizes.ok_or_else(|| {
            Failure(format!("--random-kernel needs two whole numbers M,N, but it is {shape:?}"))
        })?;
        Ok(Some(RandomKernel::new(m, n, number("modulus", modulus)?)?))
    }

    fn lattice(&self, session: &Session) -> Result<Lattice, Failure> {
        if self.random_kernel.is_some() {
            return Err(Failure("--random-kernel is for theta, smoothing and short-vectors alone".into()));
        }
        let definition = if let Some(argument) = &self.gram {
            gram(argument, session)?
        } else if let Some(covariance) = &self.covariance {
            Definition::Covariance(matrix("covariance", covariance, Shape::Square, session)?)
        } else if let (Some(factor), Some(diagonal)) = (&self.factor, &self.diagonal) {
            let factor = matrix("factor", factor, Shape::Any, session)?;
            if diagonal.parse::<Number>().is_ok() {
                Definition::Factor(factor, parameter("diagonal", diagonal, session)?)
            } else {
                Definition::DiagonalFactor(factor, matrix("diagonal", diagonal, Shape::Vector, session)?)
            }
        } else if let Some(basis) = &self.basis {
            let basis = matrix("basis", basis, Shape::Basis, session)?;
            Definition::Basis(if self.columns { basis.transposed() } else { basis })
        } else if let Some(kernel) = &self.kernel {
            // One equation saved as a column is still one equation: in one unknown there is nothing to solve.
            let equations = matrix("kernel", kernel, Shape::Any, session)?;
            let is_column = equations.columns() == 1 && equations.rows() > 1;
            if is_column {
                session.say(format_args!(
                    "note: --kernel has one column, which is read as one equation in {} unknowns",
                    equations.rows()
                ));
            }
            let equations = if is_column { equations.transposed() } else { equations };
            Definition::Kernel(equations, optional_number("modulus", self.modulus.as_ref())?)
        } else {
            Definition::Named(self.lattice.clone().unwrap_or_default())
        };
        Ok(Lattice::new(definition)?)
    }
}

impl WidthArgs {
    pub fn apply(&self, gaussian: Gaussian, session: &Session) -> Result<Gaussian, Failure> {
        Ok(match (&self.scale, &self.sigma, &self.width) {
            (Some(scale), ..) => gaussian.scale(parameter("scale", scale, session)?),
            (_, Some(sigma), _) => gaussian.sigma(parameter("sigma", sigma, session)?),
            (.., Some(width)) => gaussian.width(parameter("width", width, session)?),
            _ => match &self.ellipsoid {
                Some(shape) => gaussian.ellipsoid(matrix("ellipsoid", shape, Shape::Square, session)?),
                None => gaussian,
            },
        })
    }

    pub fn apply_to_family(&self, family: RandomKernel) -> Result<RandomKernel, Failure> {
        Ok(match (&self.scale, &self.sigma, &self.width) {
            (Some(scale), ..) => family.scale(number("scale", scale)?),
            (_, Some(sigma), _) => family.sigma(number("sigma", sigma)?),
            (.., Some(width)) => family.width(number("width", width)?),
            _ if self.ellipsoid.is_some() => {
                return Err(Failure("--random-kernel takes no --ellipsoid".into()));
            }
            _ => family,
        })
    }
}

impl CenterArgs {
    pub fn apply(&self, gaussian: Gaussian, session: &Session) -> Result<Gaussian, Failure> {
        let Some(center) = &self.center else { return Ok(gaussian) };
        Ok(gaussian.center(matrix("center", center, Shape::Vector, session)?)?)
    }
}

impl TermArgs {
    pub fn apply(&self, gaussian: Gaussian, session: &Session) -> Result<Gaussian, Failure> {
        let gaussian =
            self.center.apply(if self.nonzero { gaussian.nonzero() } else { gaussian }, session)?;
        let Some(phase) = &self.phase else { return Ok(gaussian) };
        Ok(gaussian.phase(matrix("phase", phase, Shape::Vector, session)?)?)
    }
}
