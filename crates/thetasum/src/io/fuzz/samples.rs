//! Random files of every format, and damage to them.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::numeric::matrix::Matrix;

type Rng<'a> = &'a mut ChaCha8Rng;

pub struct Sample {
    pub bytes: Vec<u8>,
    /// The length of a row.
    pub length: usize,
    /// What an intact file holds.
    pub truth: Option<Matrix>,
    pub has_one_fault: bool,
}

const SPLINTERS: [&str; 44] = [
    "0",
    "1",
    "25",
    "-",
    "+",
    ".",
    ",",
    ",,",
    ";",
    " ",
    "\t",
    "\n",
    "\r",
    "\r\n",
    "[",
    "]",
    "{",
    "}",
    "(",
    ")",
    "e",
    "D",
    "/",
    "*",
    "^",
    "i",
    "\"",
    "#",
    "%",
    "é",
    "\u{a0}",
    "\u{2212}",
    "\\\n",
    "|",
    "=",
    ":",
    "abc",
    "\0",
    "nan",
    "1,234",
    "2026-01-31",
    "\ndtype: float64\n",
    "Complex[1,2]",
    "1e400",
];

/// Texts that are read whole, each with rows of two.
const OTHER_TEXTS: [&str; 14] = [
    "A = [\n2 1\n1 3\n4 5\n];\n",
    "{{Complex[2, 1], Rational[1, 2]},\n {1.5`20*^-3, 3}} // MatrixForm\n",
    "matrix(QQ, 2, [2, -1/2, -1/2, 3])",
    "     [,1] [,2]\n[1,]  2.0 -0.5\n[2,] -0.5  3.0\n",
    "A =\n 1.0e+01 *\n Column 1\n 0.2\n 0.1\n Column 2\n 0.1\n 0.3\n",
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n2 2 3\n2 1 -.5\n1 1 2\n",
    "%NAME\nA2\n%GRAM\n2 0\n2\n-1 2\n%LAST_LINE\n",
    "# name: Q\n# type: matrix\n# rows: 1\n# columns: 2\n 2 1\n\n# name: b\n# type: scalar\n3\n",
    r#"[{"time":"2026-01-31","x":2,"y":0.5},{"time":"2026-02-01","y":3,"x":0.5}]"#,
    "{\"x\":2,\"y\":0.5}\n{\"x\":0.5,\"y\":3}\n",
    r#"{"x":{"0":2,"1":0.5},"y":{"0":0.5,"1":3}}"#,
    r#"{"columns":["x","y"],"index":[0,1],"data":[[2,0.5],[0.5,3]]}"#,
    r#"{"schema":{"primaryKey":["index"]},"data":[{"index":0,"x":2,"y":0.5}]}"#,
    r#"{"s":{"Q":[[2,1],[1,3]],"n":2},"Q":[1,2]}"#,
];

pub fn pick<T: Copy>(rng: Rng<'_>, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

pub fn any(rng: Rng<'_>) -> Sample {
    let (rows, length) = (rng.random_range(5..60), rng.random_range(1..5));
    // Eighths from 2 up are exact, and never count the rows or the columns.
    let mut entry = || f64::from(rng.random_range(16..800)) / pick(rng, &[8.0, -8.0]);
    let values: Vec<f64> = (0..rows * length).map(|_| entry()).collect();
    let matrix = Matrix::from_values(rows, length, values).unwrap();
    let is_damaged = rng.random_bool(0.6);
    let mut sample = Sample { bytes: Vec::new(), length, truth: None, has_one_fault: false };
    let damage = |bytes: Vec<u8>, rng: Rng<'_>| if is_damaged { damaged(bytes, rng) } else { bytes };
    let mut is_known = !is_damaged;
    sample.bytes = match rng.random_range(0..12) {
        0 => damage(array(&matrix, rng), rng),
        1 => npz(&matrix, is_damaged, rng),
        2 => mat(&matrix, is_damaged, rng),
        3 => {
            (sample.length, is_known) = (2, false);
            damage(pick(rng, &OTHER_TEXTS).into(), rng)
        }
        4 | 5 => {
            (sample.has_one_fault, is_known) = (true, false);
            table(&matrix, true, rng)
        }
        _ => damage(table(&matrix, false, rng), rng),
    };
    sample.truth = is_known.then_some(matrix);
    if rng.random_bool(0.1) {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&sample.bytes).unwrap();
        sample.bytes = packer.finish().unwrap();
    }
    if is_damaged && !sample.has_one_fault && rng.random_bool(0.2) {
        sample.bytes = damaged(sample.bytes, rng);
    }
    sample
}

fn damaged(mut bytes: Vec<u8>, rng: Rng<'_>) -> Vec<u8> {
    for _ in 0..rng.random_range(1..4) {
        // Headers are at the start.
        let reach = pick(rng, &[usize::MAX, usize::MAX, 220, 30]).min(bytes.len());
        let at = rng.random_range(0..=reach);
        let end = |count: usize| bytes.len().min(at + count);
        let (end, new) = match rng.random_range(0..12) {
            0 => (bytes.len(), Vec::new()),
            1 | 2 => (end(rng.random_range(1..9)), Vec::new()),
            3 | 4 => (end(1), vec![rng.random()]),
            5 | 6 => (end(1), vec![pick(rng, &[0, 1, 2, 5, 14, 127, 255])]),
            7 => (at, bytes[at..end(rng.random_range(1..40))].to_vec()),
            _ => (end(rng.random_range(0..2)), pick(rng, &SPLINTERS).into()),
        };
        bytes.splice(at..end, new);
    }
    bytes
}

/// With `has_fault`, one row below the first few is spoilt.
fn table(matrix: &Matrix, has_fault: bool, rng: Rng<'_>) -> Vec<u8> {
    let columns = matrix.columns();
    let mark = pick(rng, &[",", ",", ", ", ";", "\t", " "]);
    let has_commas = mark == ";" && columns > 1 && rng.random();
    let index = rng.random_range(0..6);
    let names = ["x", "y", "z", "w"][..columns].join(mark);
    let mut lines = vec![pick(rng, &["", "", "# saved by a program", "Centers of the run"]).to_owned()];
    lines.push(match index {
        0 if mark != " " => format!("{mark}{names}"),
        0 => format!("id {names}"),
        1 => format!("time{mark}{names}"),
        2 => format!("name{mark}{names}"),
        3 => names,
        _ => String::new(),
    });
    let faulty = has_fault.then(|| rng.random_range(4..matrix.rows()));
    for (row, values) in matrix.values().chunks(columns).enumerate() {
        let mut cells = match index {
            0 => vec![row.to_string()],
            1 => vec![format!("2026-01-31 09:30:{row:02}")],
            2 => vec![format!("site{row}")],
            _ => Vec::new(),
        };
        cells.extend(values.iter().map(|value| match rng.random_range(0..12) {
            0 => format!("{}/8", 8.0 * value),
            1 => format!("{}D-3", 1000.0 * value),
            2 if !has_commas => format!("\"{value}\""),
            _ if has_commas => value.to_string().replace('.', ","),
            _ => value.to_string(),
        }));
        if faulty == Some(row) {
            let fault = pick(rng, &["", "7", "nan", "2O", "1/0", "#REF!", "2026/01/31"]);
            cells.insert(cells.len() - usize::from(cells.len() > 1), fault.into());
        }
        lines.push(cells.join(mark) + if rng.random_bool(0.03) { " # checked" } else { "" });
        lines.extend(rng.random_bool(0.05).then(|| pick(rng, &["", "# next day", "% 2 more"]).to_owned()));
    }
    lines.extend(rng.random_bool(0.7).then(String::new));
    lines.join(pick(rng, &["\n", "\n", "\r\n", "\r"])).into()
}

fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn integers(values: impl IntoIterator<Item = usize>) -> Vec<u8> {
    values.into_iter().flat_map(|value| (value as u32).to_le_bytes()).collect()
}

fn npy(descr: &str, order: &str, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let shape: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

fn array(matrix: &Matrix, rng: Rng<'_>) -> Vec<u8> {
    let shape = [matrix.rows(), matrix.columns()];
    match rng.random() {
        true => npy("<f8", "True", &shape, &doubles(matrix.transposed().values())),
        false => npy("<f8", "False", &shape, &doubles(matrix.values())),
    }
}

/// Damage is done inside, where no checksum finds it.
fn npz(matrix: &Matrix, is_damaged: bool, rng: Rng<'_>) -> Vec<u8> {
    let (rows, columns, count) = (matrix.rows(), matrix.columns(), matrix.values().len());
    let list = |values: Vec<usize>| npy("<i4", "False", &[values.len()], &integers(values));
    let data = |shape: &[usize]| ("data", npy("<f8", "False", shape, &doubles(matrix.values())));
    let across = list((0..count).map(|k| k % columns).collect());
    let layout = pick(rng, &["csr", "coo", "bsr", "dia", ""]);
    let mut members = match layout {
        "csr" => vec![
            data(&[count]),
            ("indices", across),
            ("indptr", list((0..=count).step_by(columns).collect())),
        ],
        "coo" => {
            vec![data(&[count]), ("col", across), ("row", list((0..count).map(|k| k / columns).collect()))]
        }
        "bsr" => vec![data(&[1, rows, columns]), ("indices", list(vec![0])), ("indptr", list(vec![0, 1]))],
        "dia" if is_damaged => vec![data(&[rows, columns]), ("offsets", list((0..rows).collect()))],
        _ => vec![("Q", array(matrix, rng))],
    };
    if members.len() > 1 {
        members.extend([
            ("format", npy("|S3", "False", &[], layout.as_bytes())),
            ("shape", list(vec![rows, columns])),
        ]);
    }
    let victim = is_damaged.then(|| rng.random_range(0..members.len()));
    let method =
        pick(rng, &[CompressionMethod::Stored, CompressionMethod::Stored, CompressionMethod::Deflated]);
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (index, (name, bytes)) in members.into_iter().enumerate() {
        archive
            .start_file(format!("{name}.npy"), SimpleFileOptions::default().compression_method(method))
            .unwrap();
        archive.write_all(&if victim == Some(index) { damaged(bytes, rng) } else { bytes }).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Dense or sparse, perhaps in a structure, perhaps compressed.
fn mat(matrix: &Matrix, is_damaged: bool, rng: Rng<'_>) -> Vec<u8> {
    let element = |kind: usize, content: &[u8]| {
        [&integers([kind, content.len()]), content, &[0; 7][..content.len().wrapping_neg() % 8]].concat()
    };
    let variable = |class: usize, size: [usize; 2], name: &[u8], rest: &[Vec<u8>]| {
        let head = [element(6, &integers([class, 0])), element(5, &integers(size)), element(1, name)];
        element(14, &[head.concat(), rest.concat()].concat())
    };
    let (rows, columns, count) = (matrix.rows(), matrix.columns(), matrix.values().len());
    let values = element(9, &doubles(matrix.transposed().values()));
    let places = [integers((0..count).map(|k| k % rows)), integers((0..=count).step_by(rows))];
    let mut bytes = match rng.random() {
        true => variable(6, [rows, columns], b"Q", &[values]),
        false => {
            variable(5, [rows, columns], b"Q", &[element(5, &places[0]), element(5, &places[1]), values])
        }
    };
    if rng.random_bool(0.3) {
        bytes = variable(2, [1, 1], b"s", &[element(5, &integers([2])), element(1, b"Q\0"), bytes]);
    }
    bytes = if is_damaged { damaged(bytes, rng) } else { bytes };
    if rng.random_bool(0.3) {
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&bytes).unwrap();
        let packed = packer.finish().unwrap();
        bytes = [integers([15, packed.len()]), packed].concat();
    }
    [format!("{:124}\0\x01IM", "MATLAB 5.0 MAT-file").into_bytes(), bytes].concat()
}
