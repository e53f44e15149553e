//! The header that is checked in is the one that the source gives.

use std::path::Path;

#[test]
fn the_header_is_up_to_date() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(folder.join("src/lib.rs")).generate().unwrap();
    let path = folder.join("include/thetasum.h");
    if std::env::var_os("THETASUM_WRITE_HEADER").is_some() {
        bindings.write_to_file(&path);
    }
    let mut text = Vec::new();
    bindings.write(&mut text);
    assert!(std::fs::read(path).unwrap() == text, "run this test with THETASUM_WRITE_HEADER=1");
}
