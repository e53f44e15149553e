//! Writing tables.

use std::io::{self, BufWriter, Stdout, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use thetasum::Matrix;

use crate::Failure;
use crate::file::Output;

/// Endings that promise a format which is not written, each with the way to get near it.
const UNWRITTEN: [(&[&str], &str); 3] = [
    (&["gz", "tgz", "bz2", "xz", "zst", "lz4", "zip", "7z", "tar"], "pipe --output - into the compressor"),
    (&["json", "jsonl", "ndjson"], "redirect the output of --json"),
    (
        &[
            "npz", "mat", "mtx", "h5", "hdf5", "hdf", "nc", "parquet", "feather", "arrow", "pkl", "pickle",
            "pt", "rds", "rdata", "jld2", "sobj", "xlsx", "xls", "ods", "bin",
        ],
        "name a .npy, .csv or .txt file",
    ),
];

/// Refuses a name whose ending would belie a table.
pub fn require_writable_format(path: &Path) -> Result<(), Failure> {
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match UNWRITTEN.iter().find(|(endings, _)| endings.contains(&ending.as_str())) {
        Some((_, advice)) => Err(Failure(format!("--output does not write .{ending} files; {advice}"))),
        None => Ok(()),
    }
}

/// How rows are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Plain,
    Csv,
    /// With NumPy's name for the type of an entry.
    Npy(&'static str),
}

impl Format {
    /// By the file's ending. `npy_type` is used if that is `.npy`.
    pub fn of(path: &Path, npy_type: &'static str) -> Self {
        match path.extension().map(|ending| ending.to_ascii_lowercase()) {
            Some(ending) if ending == "npy" => Self::Npy(npy_type),
            Some(ending) if ending == "csv" => Self::Csv,
            _ => Self::Plain,
        }
    }

    /// The same for lattice points.
    pub fn of_points(path: &Path, is_integer: bool, fits_i64: bool) -> Result<Self, Failure> {
        match Self::of(path, if is_integer { "<i8" } else { "<f8" }) {
            Self::Npy("<i8") if !fits_i64 => Err(Failure(format!(
                "cannot write {}: the points may not fit 64-bit integers; a .csv file keeps them exact",
                path.display()
            ))),
            format => Ok(format),
        }
    }

    /// Writes the rows of a matrix.
    pub fn write_rows(self, rows: &Matrix, out: &mut dyn Write) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(8 * rows.values().len());
        let columns = rows.columns();
        for (row, values) in rows.values().chunks(columns.max(1)).enumerate() {
            for (column, &value) in values.iter().enumerate() {
                let is_whole = value.abs() < 9e15 && value == (value as i64) as f64;
                let exact = || rows.get(row, column).unwrap_or(value.into());
                match self {
                    Self::Npy("<i8") if is_whole => bytes.extend((value as i64).to_le_bytes()),
                    Self::Npy("<i8") if value.is_nan() => {
                        return Err(io::Error::other(
                            "some draws are missing, which an array of integers cannot show",
                        ));
                    }
                    Self::Npy("<i8") => bytes
                        .extend(exact().to_string().parse::<i64>().map_err(io::Error::other)?.to_le_bytes()),
                    Self::Npy(_) => bytes.extend(value.to_le_bytes()),
                    _ => {
                        bytes.extend((column > 0).then_some(if self == Self::Plain { b' ' } else { b',' }));
                        if is_whole {
                            bytes.extend(itoa::Buffer::new().format(value as i64).as_bytes());
                        } else {
                            write!(bytes, "{}", exact())?;
                        }
                    }
                }
            }
            bytes.extend((!matches!(self, Self::Npy(_))).then_some(b'\n'));
        }
        out.write_all(&bytes)
    }

    /// Writes the header of a `.npy` file. Its length is fixed, so that the number of rows can be corrected.
    pub fn write_header(self, rows: usize, columns: usize, out: &mut dyn Write) -> io::Result<()> {
        let Self::Npy(name) = self else { return Ok(()) };
        out.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
        writeln!(
            out,
            "{:117}",
            format!("{{'descr': '{name}', 'fortran_order': False, 'shape': ({rows}, {columns}), }}")
        )
    }

    /// Puts the true number of rows in the header, after a run whose length was not known or that ended early.
    pub fn correct_header(self, rows: usize, columns: usize, output: &mut Output) -> io::Result<()> {
        if matches!(self, Self::Npy(_)) {
            output.rewind()?;
        }
        self.write_header(rows, columns, &mut output.file)
    }
}

/// Standard output with a buffer that never holds anything back for long.
#[derive(Clone)]
pub struct Flowing(Arc<Mutex<BufWriter<Stdout>>>);

impl Flowing {
    pub fn new() -> Self {
        let shared = Arc::new(Mutex::new(BufWriter::with_capacity(1 << 16, io::stdout())));
        let weak = Arc::downgrade(&shared);
        // An error here comes up again at the next write.
        std::thread::spawn(move || {
            while weak.upgrade().is_some_and(|shared| Self(shared).flush().is_ok()) {
                std::thread::sleep(Duration::from_millis(100));
            }
        });
        Self(shared)
    }
}

impl Write for Flowing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).flush()
    }
}
