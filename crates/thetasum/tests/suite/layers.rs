//! The layers of `docs/architecture.md` use only those below them.

use std::path::Path;

const LAYERS: [&str; 8] = ["call", "numeric", "io", "lattice", "problem", "methods", "plan", "queries"];

fn sources(folder: &Path) -> Vec<(String, String)> {
    let read = |path: &Path| match path.is_dir() {
        true => sources(path),
        false => vec![(path.display().to_string(), std::fs::read_to_string(path).unwrap())],
    };
    folder.read_dir().unwrap().flat_map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn no_layer_uses_a_higher_one() {
    for (height, layer) in LAYERS.iter().enumerate() {
        let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer));
        assert!(!files.is_empty());
        for (name, text) in files {
            assert!(
                name.ends_with("threads.rs") || !text.contains("rayon"),
                "{name} goes round the call's own pool"
            );
            for higher in &LAYERS[height + 1..] {
                assert!(!text.contains(&format!("crate::{higher}::")), "{name} uses {higher}");
            }
        }
    }
}
