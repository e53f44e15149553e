use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use thetasum::{ErrorKind, Matrix, Number, Shape};

fn read(text: &str, shape: Shape) -> String {
    Matrix::from_bytes(text.as_bytes(), shape)
        .map_or_else(|error| format!("error: {error}"), |matrix| matrix.to_string())
}

#[track_caller]
fn assert_all(texts: &[&str], shape: Shape, holds: impl Fn(&str) -> bool) {
    let wrong: Vec<_> =
        texts.iter().map(|text| (text, read(text, shape))).filter(|(_, found)| !holds(found)).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn tables_as_people_save_them() {
    let texts = [
        "2 -0.5\n-0.5 3",
        "  2.000e+00\t-5.000e-01 \r\n\r\n -5.000e-01\t3.000e+00\r\n",
        "2,-0.5\r-0.5,3\r",
        "\u{feff}2;\u{2212}0,5\n\u{2212}0,5;3\n;\n",
        "sep=;\n2;-0,5;\n-0,5;3;\n",
        "2 -0,5\n-0,5 3",
        "\"2\",\"-0,5\"\n\"-0,5\",\"3\"",
        "# comment\n% another\n2 -1/2 # first\n-1/2 3\n// end",
        "Gram matrix (2x2), saved 2024\n\nx,y\n2, -0.5\n,\n-0.5, 3",
        "The form of lattice 7\n2 -0.5\n-0.5 3",
        ",a,b\na,2,-0.5\nb,-0.5,3",
        ",0,1\n0,2,-0.5\n1,-0.5,3",
        "\tfirst axis\tsecond axis\nrow 1\t2\t-0.5\nrow 2\t-0.5\t3",
        "id,x,y\n1,2,-0.5\n2,-0.5,3",
        "     0    1\n0  2.0 -0.5\n1 -0.5  3.0",
        "\"V1\" \"V2\"\n\"1\" 2 -0.5\n\"2\" -0.5 3",
        ",i,j\ni,2,-0.5\nj,-0.5,3",
        "i,j\n2,-0.5\n-0.5,3",
        ",2,-0.5\n,-0.5,3",
        "| a | b |\n|---|---|\n| 2 | -0.5 |\n| -0.5 | 3 |",
        "```\n2 -0.5\n-0.5 3\n```",
        "A =\n\n   1.0e+03 *\n\n    0.0020   -0.0005\n   -0.0005    0.0030\n",
        "2×2 Matrix{Float64}:\n  2.0  -0.5\n -0.5   3.0",
        "2.0D+00 -5.0D-01\n-.5d0 +3.",
        "2, -0.5;\n-0.5, 3;",
        "2 -0.5; -0.5 3",
    ];
    for shape in [Shape::Any, Shape::Square] {
        assert_all(&texts, shape, |found| found == "2 -0.5\n-0.5 3");
    }
    assert_all(
        &["0,1\n2,-0.5\n-0.5,3", "Table 1\n2 -0.5\n-0.5 3", "2,-0.5;-0.5,3", "k,x,y\n1,2,-0.5\n2,-0.5,3"],
        Shape::Square,
        |found| found == "2 -0.5\n-0.5 3",
    );
}

#[test]
fn a_first_column_of_times_is_an_index() {
    let times = [
        "2026-01-31",
        "2026-01-31 09:30:00",
        "2026-01-31T09:30:00.250Z",
        "2026-01-31 09:30:00+01:00",
        "\"2026-01-31 09:30:00\"",
        "2026/01/31",
        "2026/01/31 09:30:00.000",
        "1/31/2026 9:30 AM",
        "31.01.2026",
        "31-Jan-2026 09:30:00",
        "2026-01",
        "09:30:00",
        "0 days 00:00:01",
    ];
    for (time, mark) in times.iter().flat_map(|time| [",", ";", "\t", " "].map(|mark| (time, mark))) {
        let rows = format!("{time}|2|-0.5\n{time}|-0.5|3");
        for header in ["", "|x|y\n", "time|x|y\n", "when|0|1\n"] {
            let text = format!("{header}{rows}").replace('|', mark);
            for shape in [Shape::Any, Shape::Square] {
                assert_all(&[&text], shape, |found| found == "2 -0.5\n-0.5 3");
            }
        }
    }
    let others = ["date,time,x\n2026-01-31,09:30,2", "timestamp,x\n1767225600,2", "09:30 2"];
    assert_all(&others, Shape::Any, |found| found == "2");
    assert_all(&["time,x\n5,2"], Shape::Any, |found| found == "5 2");
    let refused = ["1,2\n3,2026/01/31", "2026-01-31,1\n5,2", "2026-01-31,1\ntotal,1", "a,1\n1:2:9,2"];
    assert_all(&refused, Shape::Any, |found| found.starts_with("error: line"));
}

#[test]
fn printouts_of_other_systems() {
    let texts = [
        "[[2 -0.5]\n[-0.5 3]\n]",
        "[   2 -1/2]\n[-1/2    3]",
        "array([[ 2. , -0.5],\n       [-0.5,  3. ]], dtype=float32)",
        "np.array([[np.float64(2.0), Fraction(-1, 2)], [-0.5, 3]], dtype=object)",
        "[\n  [\n    2,\n    \"-1/2\"\n  ],\n  [\n    -5e-1,\n    3\n  ]\n]",
        "{\"name\": \"a, b\", \"gram\": [[2, -0.5], [-0.5, 3]], \"n\": 2}",
        "%1 = [2, -5.0 E-1; -1/2, 3]",
        "%2 = \n[2 -1/2]\n\n[-1/2 3]",
        "Mat([2, -1/2; -1/2, 3])",
        "A = [2 -.5; -.5 3];",
        "[2 -.5\n-.5 3]",
        "Rational{Int64}[2//1 -1//2; -1//2 3//1]",
        "(* form *)\n{{2, -5.*^-1}, {-0.5`15.95, 3.``20}}",
        "Out[3]= {{2, -5.`20.*^-1},\n {-1/2, 3}}",
        "G := Matrix(RationalField(), 2, 2, [ RationalField() | 2, -1/2, -1/2, 3 ]);",
        "matrix(QQ, 2, [2, -1/2, -1/2, 3])",
        "Matrix([[2, -1/2], [-1/2, 3]])",
        "[(2, -1/2), (-1/2, 3)]",
        "(2, -0.5)\n(-0.5, 3)",
        "%%MatrixMarket matrix array real general\n% comment\n2 2\n2\n-0.5\n-0.5\n3\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n2\n-5E-1\n3\n",
        "%%matrixmarket MATRIX coordinate real symmetric\n2 2 3\n2 2 3\n2 1 -.5\n1 1 2\n",
        "%NAME\nexample\n%DIMENSION\n2\n%GRAM\n2 0\n2\n-0.5 3\n%LAST_LINE\n",
    ];
    assert_all(&texts, Shape::Any, |found| found == "2 -0.5\n-0.5 3");
    assert_all(&["Mat(2)", "2", "[[2]]", "array(2.)", "2^1", "{{2.`20}}"], Shape::Any, |found| found == "2");
    assert_eq!(
        read("%%MatrixMarket matrix array integer general\n2 3\n1\n2\n3\n4\n5\n6", Shape::Any),
        "1 3 5\n2 4 6"
    );
}

#[test]
fn vectors_in_a_row_or_a_column() {
    let texts = [
        "-0.5,1/3",
        "-0.5\n1/3\n",
        "[-0.5, 1/3]~",
        "[-0.5; 1/3]",
        "(-1/2, 1/3)",
        "vector(QQ, [-1/2, 1/3])",
        "center\n-0.5\n1/3",
        ",0\n0,-0.5\n1,1/3",
        "[[-0.5]\n [1/3]]",
        "-0,5;1/3",
    ];
    assert_all(&texts, Shape::Vector, |found| found.replace('\n', " ") == "-0.5 1/3");
    let wrapped = format!("[{}\n {}]", ["0.12345678"; 6].join(" "), ["0.12345678"; 6].join(" "));
    assert_eq!(Matrix::from_bytes(wrapped.as_bytes(), Shape::Vector).unwrap().rows(), 1);
}

#[test]
fn complex_numbers_in_every_spelling() {
    let texts = [
        "1-2i 0.5i",
        "1 - 2j, 0.5j",
        "[1.0 - 2.0*I       0.500*I]",
        "[-2*I + 1 1/2*I]",
        "{1 - 2 I, I/2}",
        "{1. - 2.*I, (1*I)/2}",
        "ComplexF64[1.0 - 2.0im 0.0 + 0.5im]",
        " (1.000e+00-2.000e+00j)  (0.000e+00+5.000e-01j)",
        "(1+-2j),(0+0.5j)",
        "[[1. -2.j  0. +0.5j]]",
        "[(1-2j), 0.5j]",
        "   1.0000 - 2.0000i   0.0000 + 0.5000i",
        "%%MatrixMarket matrix array complex general\n1 2\n1 -2\n0 0.5",
    ];
    assert_all(&texts, Shape::Any, |found| found == "1-2j 0+0.5j");
    assert_all(&["[1 -2i]", "1 -2i"], Shape::Any, |found| found == "1+0j 0-2j");
}

#[test]
fn a_call_is_a_number_or_is_refused_and_is_never_a_row() {
    let texts = [
        "{Complex[0.5,2],Complex[3,0]}",
        "{Complex[Rational[1, 2], 2], 3}",
        "List[Complex[0.5, 2], 3]",
        "[Complex[0.5, 2], Complex[3, 0]]",
        "(complex(0.5, 2), complex(3, 0))",
        "[Complex(0.5, 2) ComplexF64(3, 0)]",
        "Complex[0.5 + 2.0im, 3]",
        "{0.5 + 2 I, 3} // N // MatrixForm",
    ];
    assert_all(&texts, Shape::Any, |found| found == "0.5+2j 3+0j");
    assert_all(&["Complex[1, 2]", "complex(1, 2)"], Shape::Any, |found| found == "1+2j");
    let lists = ["List[List[1, 2], List[3, 4]]", "Any[Any[1, 2], Int64[3, 4]]"];
    assert_all(&lists, Shape::Any, |found| found == "1 2\n3 4");
    for name in ["Interval", "IntegerPart", "RealDigits", "ComplexExpand", "Floor", "AnyTrue", "f", "vector"]
    {
        for call in [format!("{name}[1,2]"), format!("{name}(1,2)")] {
            let lists = ["{}", "[]", "()"].map(|ends| format!("{}{call},{call}{}", &ends[..1], &ends[1..]));
            assert_all(&[&call, &lists[0], &lists[1], &lists[2]], Shape::Any, |found| {
                found.starts_with("error")
            });
        }
    }
    let refused = [
        "{Real[1, 2], Real[3, 4]}",
        "{Complex[1, 2, 3]}",
        "[Complex[1], Complex[2]]",
        "{Complex[1, 2 I]}",
        "{{1, 2}, {3, 4}} // Transpose",
        "Complex[1,2] 3\nComplex[4,5] 6",
        "Gamma[3] 1\nGamma[4] 2",
        "Complex[0.1,0.2]\n0.3,0.4",
        "f(0.1, 0.2)\n(0.3, 0.4)",
    ];
    assert_all(&refused, Shape::Any, |found| found.starts_with("error"));
}

#[test]
fn what_is_broken_or_ambiguous_is_refused_with_its_line() {
    let cases = [
        ("1 2\n3", "line 2: row 2 has 1 entry"),
        ("[[1 2]\n[3]]", "line 2: row 2 has 1 entry"),
        ("2,1\n1", "line 1"),
        ("1 2O\n3 4\n5 6", "line 1: '2O' is not a number"),
        ("approx 2.5,1\n3,4\n5,6", "line 1"),
        ("2.5 kg,1\n3,4\n5,6", "line 1"),
        ("NA,1\n3,4", "line 1"),
        ("1,,2\n3,4,5", "line 1: cell 2 is empty"),
        ("a,b,c\n1,2,\n3,4,", "line 2: cell 3 is empty"),
        ("1,(0.5)\n3,2", "negative"),
        ("1\t1,234\n2\t3", "thousands"),
        ("1.234;0,5\n2;3", "points and commas"),
        ("1\u{a0}234 5\n6 7 8", "thousands"),
        ("0,1,2,3\n1,0,0,0", "header"),
        ("1,2;3,4", "decimal marks or separators"),
        ("[1,5 2,5]", "commas and by spaces"),
        ("1 2\n3 4\ntotal", "line 3"),
        ("5% 1\n2 3", "line 1"),
        ("1 - 2", "sum"),
        ("1.0-100", "not a number"),
        ("1/0", "denominator"),
        ("2 nan\nnan 2", "finite"),
        ("[[2. 0. ... 0.]\n ...\n [0. 0. ... 2.]]", "abbreviated"),
        ("1 0 … 0\n⋮ ⋱\n0 0 … 1", "abbreviated"),
        ("[[1, 2], [3, 4]", "never closed"),
        ("[1 2\n3 4", "line 1"),
        ("[[1,2],[3,4]]\n[[5,6],[7,8]]", "more than one matrix"),
        ("[[1,2],3]", "outside the brackets"),
        ("diag([1, 2])", "line 1"),
        ("[sqrt(2), 1]", "not a number"),
        ("Matrix(GF(7), 1, 2, [1, 2])", "modulus"),
        ("Matrix(QQ, 2, 2, [1, 2, 3])", "do not fit"),
        ("(1.0,2.0) (3.0,4.0)\n(1.0,2.0) (3.0,4.0)", "ambiguous"),
        ("Columns 1 through 2\n1 2\nColumns 4 through 5\n3 4", "may be missing"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1", "cut off"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1", "line 3"),
        ("%GRAM\n3 0\n2\n1 2", "lower triangle"),
        ("%GRAM\n1 0\n2%", "line 3"),
        ("9^400 *\n200", "line 1"),
        ("1.0e+300 *\n1e300i", "finite"),
        ("[(1), 2, [3]]", "outside the brackets"),
        ("", "no numbers"),
        ("a,b\n", "no numbers"),
    ];
    for (text, cause) in cases {
        assert_all(&[text], Shape::Any, |found| found.starts_with("error") && found.contains(cause));
    }
}

#[test]
fn numbered_printouts_and_saved_variables() {
    let texts = [
        "> A\n     [,1] [,2]\n[1,]  2.0 -0.5\n[2,] -0.5  3.0",
        "        a    b\n[1,]  2.0 -0.5\n[2,] -0.5  3.0",
        "  [,1] [,2]\na  2.0 -0.5\nb -0.5  3.0",
        "     [,1]\n[1,]  2.0\n[2,] -0.5\n     [,2]\n[1,] -0.5\n[2,]  3.0",
        "A =\n\n  1.0e+01 *\n\n  Column 1\n\n  0.2\n -0.05\n\n  Column 2\n\n -0.05\n  0.3\n",
        " Columns 1 and 2:\n\n 2 -0.5\n -0.5 3",
        "ans = 1.0e+01 *\n 0.2 -0.05\n -0.05 0.3",
        "A =\n Common scale factor is 10\n 0.2 -0.05\n -0.05 0.3",
        "[   2|-1/2]\n[----+----]\n[-1/2|   3]",
        "{\"lattice\": {\"dim\": 2, \"meta\": {}, \"gram\": [[2, -0.5], [-0.5, 3]]}, \"name\": \"x\"}",
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 5\n1 1 1\n2 1 -.25\n1 1 1\n2 1 -.25\n2 2 3",
        "Contents\nNAME\nGRAM\nLAST_LINE\n\nNAME\nA2\nDIMENSION\n2\nGRAM\n2 0\n2\n-0.5 3\nDET\n5.75\n",
        "GRAM\n2 0\n2\n-0.5 3",
        "GRAM\n2 -0.5\n-0.5 3",
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 2 -0.5\n -0.5 3\n\n",
        "# name: A\n# type: sparse matrix\n# nnz: 4\n# rows: 2\n# columns: 2\n1 1 2\n2 1 -0.5\n1 2 -0.5\n2 2 3",
        "      a    b\n10  2.0 -0.5\n20 -0.5  3.0",
        "      0    1\n10  2.0 -0.5\n20 -0.5  3.0",
        "       a    b\nid\n7    2.0 -0.5\n300 -0.5  3.0",
        "id,a,b\n10,2,-0.5\n20,-0.5,3",
        "\"a\" \"b\"\n\"10\" 2 -0.5\n\"20\" -0.5 3",
    ];
    for shape in [Shape::Any, Shape::Square] {
        assert_all(&texts, shape, |found| found == "2 -0.5\n-0.5 3");
    }
    let wrapped = |start: u32| (start..start + 18).map(|k| k.to_string()).collect::<Vec<_>>().join(" ");
    let cases = [
        ("# name: B\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n2\n3\n", "2 0\n0 3"),
        ("# name: r\n# type: double_range\n# base, limit, increment\n1 8 3\n", "1 4 7"),
        ("# name: B\n# type: int32 matrix\n# ndims: 2\n 2 3\n1\n2\n3\n4\n5\n6", "1 3 5\n2 4 6"),
        ("# name: z\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,-2) (0,0.5)", "1-2j 0+0.5j"),
        ("%%MatrixMarket matrix array unsigned-integer symmetric\n2 2\n2\n1\n3\n", "2 1\n1 3"),
        (
            "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 1\n1 3 5\n2 1 1",
            "0 2 5\n2 0 0\n5 0 0",
        ),
        ("[1] 0.5 2.0\n[3] 7.0", "0.5 2 7"),
        ("3    0.5\n7    2.0\ndtype: float64", "0.5\n2"),
        ("[2.0;;]", "2"),
        ("[1; 2;;]", "1\n2"),
        ("[0.5 + 0.7 * I]", "0.5+0.7j"),
        ("[1, 0.1 -0.2*I;0.1 -0.2*I, 1*I]", "1+0j 0.1-0.2j\n0.1-0.2j 0+1j"),
        ("[  I|2]", "0+1j 2+0j"),
        ("[0.1+0.2i; 0.3]'", "0.1-0.2j 0.3+0j"),
        ("[0.1+0.2i; 0.3].'", "0.1+0.2j 0.3+0j"),
        ("1+i/3", "1+1/3*j"),
        (&format!("[{}\n {}]", wrapped(100), wrapped(118)), &format!("{} {}", wrapped(100), wrapped(118))),
    ];
    for (text, meaning) in cases {
        assert_all(&[text], Shape::Any, |found| found == meaning);
    }
    let entry = "%BASIS\n2 3\n1 -1 0\n0 1 -1\n%GRAM\n2 0\n2\n-1 2\n";
    assert_eq!(read(entry, Shape::Basis), "1 -1 0\n0 1 -1");
    assert_eq!(read(entry, Shape::Square), "2 -1\n-1 2");
    assert!(read("%GRAM\n2 0\n2\n-1 2\n", Shape::Basis).contains("no basis"));
}

#[test]
fn no_number_is_dropped_as_a_title_a_label_or_a_comment() {
    let cases = [
        ("1,3,0\n#SPILL!,1,0\n0,0,1", "line 2"),
        ("1;3\n#WERT!;1\n0;1", "line 2"),
        ("1\n#NV\n2", "line 2"),
        ("1\t3\n#####\t1\n0\t1", "line 2"),
        ("Err:502,1\nErr:502,2", "line 1"),
        ("sqrt(2) 1\nsqrt(3) 2", "line 1"),
        ("pi,1,0\npi/2,2,1", "line 1"),
        ("√2 1\n√3 2", "line 1"),
        ("$5,1\n$6,2", "line 1"),
        ("ans = 2 1\n1 3", "first row"),
        ("Covariance (x 1e-3)\n2 1\n1 3", "factor"),
        ("A = 1/2 *\n[2 1]\n[1 3]", "factor"),
        ("matrix(Integers(257), [[1,5,25,125]])", "modulus"),
        ("Matrix(IntegerRing(257), 1, 2, [1, 5])", "modulus"),
        ("[ GF(7) | 1, 2 ]", "modulus"),
        ("R := Integers(257);\nMatrix(R, 1, 2, [1, 5])", "modulus"),
        ("Matrix over Ring of integers modulo 7\n[1 2]", "modulus"),
        ("[[1, 5]] % 257", "modulus"),
        ("{\"lattice\":{\"basis\":[[7,5],[12,5]]},\"center\":[0.5,0.25]}", "several arrays"),
        ("{\"modulus\": 257, \"rows\": [[1, 5]]}", "modulus"),
        ("{\"basis\": [[1, 5]], \"denominator\": 2}", "factor"),
        ("# name: A\n# type: scalar\n2\n\n# name: B\n# type: scalar\n3", "several arrays: 'A', 'B'"),
        ("(0.1,0.2) (0.3,0.0)", "ambiguous"),
        ("re,im\n0.1,0.2\n0.3,0", "imaginary parts"),
        ("[1 2]'\n[3 4]'", "transposed"),
        ("     [,1]\n[1,]    2\n[3,]    1", "may be missing"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1", "mirror image"),
        ("%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 1\n1 3 1\n3 1 1", "mirror image"),
    ];
    for (text, cause) in cases {
        assert_all(&[text], Shape::Any, |found| found.starts_with("error") && found.contains(cause));
    }
}

#[test]
fn what_could_mean_something_else_has_a_note() {
    let notes = |text: &str| text.parse::<Matrix>().unwrap().notes().join("\n");
    for (text, doubt) in [
        ("0,1\n7,5\n12,5", "header"),
        ("0,7,5\n1,12,5", "index"),
        ("a b\n10 2 1\n20 1 3", "index"),
        ("(0.1,0.2)\n(0.3,0.0)", "complex"),
        ("# entries modulo 257\n1 5", "modulus"),
        ("Run with sigma 1.5\n1 5\n2 3", "title"),
    ] {
        assert!(notes(text).contains(doubt), "{text}");
    }
    for text in ["7,5\n12,5", "a,b\n7,5\n12,5", "[[0,1],[1,0]]", "# 2 x 2\nA =\n7 5 1\n12 5 1"] {
        assert_eq!(notes(text), "", "{text}");
    }
}

#[test]
fn limits_are_refused_as_such() {
    let texts = [
        "1e999999999999".into(),
        "[".repeat(1_000_000),
        "9".repeat(100_001),
        "1e99999 ".repeat(100_000),
        "9^999999".into(),
    ];
    for text in texts
        .into_iter()
        .chain(["%%MatrixMarket matrix coordinate real general\n900000000 900000000 1\n1 1 2".into()])
    {
        assert_eq!(text.parse::<Matrix>().unwrap_err().kind(), ErrorKind::Limit);
    }
}

fn npy(descr: &str, is_fortran: bool, shape: &str, data: Vec<u8>) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if is_fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), &data].concat()
}

#[test]
fn npy_in_either_order_and_byte_order_and_text_in_utf16() {
    let read = |bytes: Vec<u8>| {
        Matrix::from_bytes(&bytes, Shape::Any)
            .map_or_else(|error| error.to_string(), |matrix| matrix.to_string())
    };
    assert_eq!(
        read(npy(">i2", true, "(2, 3)", [1i16, -2, 3, 4, 5, 6].map(i16::to_be_bytes).concat())),
        "1 3 5\n-2 4 6"
    );
    assert_eq!(read(npy("<u8", false, "(1,)", u64::MAX.to_le_bytes().to_vec())), u64::MAX.to_string());
    assert_eq!(read(npy("<c8", false, "()", [1.5f32, -2.0].map(f32::to_le_bytes).concat())), "1.5-2j");
    assert_eq!(read(npy("<f2", false, "(1,)", vec![0x00, 0xbe])), "-1.5");
    assert!(read(npy("|O", false, "(1,)", vec![0x80, 4])).contains("pickle"));
    assert!(read(npy("<f8", false, "(2, 2)", vec![0; 24])).contains("cut off"));
    assert!(read(npy("<f8", false, "(900000000, 900000000)", vec![])).contains("limit"));
    for (mark, to_bytes) in [
        ("\u{feff}", u16::to_le_bytes as fn(u16) -> [u8; 2]),
        ("\u{feff}", u16::to_be_bytes),
        ("", u16::to_le_bytes),
        ("", u16::to_be_bytes),
    ] {
        assert_eq!(
            read(format!("{mark}1\t2\r\n3\t4").encode_utf16().flat_map(to_bytes).collect()),
            "1 2\n3 4"
        );
    }
    assert_eq!(read(b"L\xe4nge;b\n1;2".to_vec()), "1 2");
}

#[test]
fn json_objects_are_matched_by_their_keys() {
    let texts = [
        r#"[{"x":2,"y":-0.5},{"y":"3","x":1}]"#,
        "{\"id\":7,\"x\":2,\"y\":-0.5}\n{\"id\":9,\"x\":1,\"y\":3}\n",
        r#"{"x":{"0":2,"1":1},"y":{"1":3,"0":-0.5}}"#,
        r#"{"0":{"x":2,"y":-0.5},"1":{"x":1,"y":3}}"#,
        r#"{"columns":["x","y"],"index":[5,6],"data":[[2,-0.5],[1,3]]}"#,
    ];
    assert_all(&texts, Shape::Any, |found| found == "2 -0.5\n1 3");
    for (text, cause) in [
        ("{\"x\":2,\"y\":1}\n{\"x\":1,\"z\":3}", "line 2: this JSON object has other keys"),
        (r#"[{"x":2,"x":1}]"#, "twice"),
        (r#"[{"x":"sqrt(2)","y":1}]"#, "not a number"),
        (r#"[{"re":2,"im":1},{"re":1,"im":0}]"#, "imaginary parts"),
        (r#"{"x":[2,1],"y":[1,3]}"#, "several arrays: 'x', 'y'"),
    ] {
        assert_all(&[text], Shape::Any, |found| found.starts_with("error") && found.contains(cause));
    }
}

#[test]
fn a_legacy_byte_in_a_comment_spoils_no_sign_elsewhere() {
    let bytes = [&b"# caf\xe9\n"[..], "1 \u{2212}2\n".as_bytes()].concat();
    assert_eq!(Matrix::from_bytes(&bytes, Shape::Any).unwrap().values(), [1.0, -2.0]);
}

#[test]
fn gzip_is_unpacked_member_after_member_and_verified() {
    // From `printf '1 2\n' | gzip -n`.
    let member =
        b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\x33\x54\x30\xe2\x02\x00\x57\xbb\x3b\x5c\x04\x00\x00\x00";
    assert_eq!(Matrix::from_bytes(&member.repeat(2), Shape::Any), Ok([[1, 2], [1, 2]].into()));
    let mut altered = *member;
    altered[member.len() - 5] ^= 1;
    for broken in [&altered[..], &member[..member.len() - 1], &member[..2]] {
        assert!(
            Matrix::from_bytes(broken, Shape::Any).unwrap_err().to_string().contains("broken or cut off")
        );
    }
}

fn number() -> impl Strategy<Value = Number> {
    prop_oneof![
        proptest::num::f64::NORMAL.prop_map(Number::from),
        (-1000i32..1000).prop_map(Number::from),
        "-?[1-9][0-9]{0,700}(/[1-9][0-9]{0,30})?".prop_map(|text| text.parse().unwrap()),
    ]
}

const PIECES: [&str; 52] = [
    "# name: A\n# type: sparse matrix\n# rows: 2\n# columns: 2\n",
    "# name: A\n# type: range\n",
    "Column 1\n",
    "[1,] ",
    "[1] ",
    "%BASIS\n",
    "{\"a\":",
    "dtype: ",
    "1",
    "0",
    "25",
    "-",
    "+",
    ".",
    ",",
    ";",
    " ",
    "\t",
    "\n",
    "\r",
    "[",
    "]",
    "{",
    "}",
    "(",
    ")",
    "e",
    "E",
    "/",
    "*",
    "^",
    "i",
    "j",
    "\"",
    "#",
    "%",
    "`",
    "é",
    "\u{a0}",
    "\\",
    "|",
    "=",
    "~",
    "'",
    ":",
    "Matrix(",
    "abc",
    "%GRAM\n",
    "%%MatrixMarket matrix coordinate real symmetric\n",
    "Fraction(",
    "\0",
    "(*",
];

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_layout_reads_back(columns in 1..5usize, numbers in prop::collection::vec(number(), 16), layout in 0..6usize) {
        let matrix = Matrix::new(3, columns, numbers.into_iter().take(3 * columns)).unwrap();
        let (open, cell, row, close) = [("", " ", "\n", ""), ("", "\t", "\r\n", "\r\n"), ("[[", ", ", "],\n [", "]]"), ("[", " ", "; ", "]"), ("{{", ",", "},{", "}}"), ("[[", " ", "]\n[", "]\n]")][layout];
        let text = format!("{open}{}{close}", matrix.to_string().lines().map(|line| line.replace(' ', cell)).collect::<Vec<_>>().join(row));
        prop_assert_eq!(text.parse::<Matrix>().unwrap(), matrix);
    }

    #[test]
    fn any_bytes_give_a_finite_matrix_or_one_line_of_refusal(bytes in prop::collection::vec(any::<u8>(), 0..60), pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..25)) {
        for (input, shape) in [(bytes.clone(), Shape::Any), ([b"\x93NUMPY\x01\x00", &bytes[..]].concat(), Shape::Any), (pieces.concat().into(), Shape::Square), (pieces.concat().into(), Shape::Vector)] {
            match Matrix::from_bytes(&input, shape) {
                Ok(matrix) => prop_assert_eq!(matrix.to_string().parse::<Matrix>().unwrap(), matrix),
                Err(error) => prop_assert!(!error.to_string().contains('\n')),
            }
        }
    }
}
